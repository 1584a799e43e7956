"""An operator's command to retire a server."""

import math
import time
from collections.abc import Callable, Mapping
from ssl import SSLContext
from typing import Any

from handoff._errors import ServerRefused
from handoff._runtime.access import Access, Tokens
from handoff._runtime.commands import PARKED_SLOTS, ask

_POLL_SECONDS = 0.1
_ANSWER_SECONDS = 10


def drain(
    url: str,
    *,
    abandon_idle: bool = False,
    token: Tokens | None = None,
    ssl: SSLContext | None = None,
    insecure: bool = False,
    nats: Mapping[str, Any] | None = None,
    timeout: float = math.inf,
) -> dict[str, Any]:
    """Retire a server for good, and return its last status. `token` is the peer token.

    With `abandon_idle` it does not wait for parked slots, or for clients that are not connected.
    The status counts those in ``forgotten_slots``. Each may cost one token, whose client gets
    `InDoubt` if it returns.

    Raises:
        TimeoutError: It says what the drain waits for, which goes on.
        AccessDenied, ConnectionError, ServerRefused: The server refused, or is out of reach.
    """
    access = Access(token=token, ssl=ssl, insecure=insecure, nats=nats)
    draining = Drain(url, access, abandon_idle=abandon_idle, timeout=timeout)
    return draining.wait(draining.begin(), lambda text: None)


class Drain:
    def __init__(self, url: str, access: Access, *, abandon_idle: bool, timeout: float) -> None:
        self._url = url
        self._access = access
        self._abandon_idle = abandon_idle
        self._deadline = time.monotonic() + timeout
        self._patience = min(timeout, _ANSWER_SECONDS)

    def begin(self) -> dict[str, Any]:
        return self._ask("abandon_idle" if self._abandon_idle else "drain")

    def wait(self, status: dict[str, Any], progress: Callable[[str], None]) -> dict[str, Any]:
        trouble = None
        while status["phase"] != "retired":
            waiting = f"waiting for {trouble or _awaited(status, self._abandon_idle)}"
            if time.monotonic() >= self._deadline:
                raise TimeoutError(f"{status['id']} has not drained, and is {waiting}")
            progress(f"{status['id']} is {waiting}")
            time.sleep(_POLL_SECONDS)
            try:
                latest = self._ask("status")
                # A client may have vanished since.
                if self._abandon_idle and latest["slots"] and latest["id"] == status["id"]:
                    latest = self.begin()
            except (TimeoutError, ServerRefused) as error:
                trouble = f"an answer ({error})"
                continue
            except ConnectionError as error:
                raise ConnectionError(
                    f"{status['id']} went away before it said that it had drained ({error}). "
                    "Unless its log says so, start it again"
                ) from None
            if latest["id"] != status["id"]:
                raise ServerRefused(f"{self._url} is now {latest['id']}, not {status['id']}")
            status, trouble = latest, None
        return status

    def _ask(self, verb: str) -> dict[str, Any]:
        return ask(self._url, self._access, verb, timeout=self._patience, as_operator=True)


def _awaited(status: dict[str, Any], abandon_idle: bool) -> str:
    parts = [f"{name}: {status[name]}" for name in ("slots", "tokens", "notices") if status[name]]
    if parked := status.get("awaited_parked"):
        parts.append(f"parked slots: {parked}")
    if status["pending_keys"]:
        parts.append(f"the handoff of {status['pending_text']}")
    if idle := [name for name in status["idle_clients"] if name != PARKED_SLOTS]:
        parts.append(f"idle clients, to forget if they are gone: {' '.join(idle)}")
    if away := [peer["id"] for peer in status["peers"] if not peer["connected"]]:
        parts.append(f"peers that are not connected: {' '.join(away)}")
    if "awaited_parked" in status and (parked or idle) and not abandon_idle:
        parts.append("`drain --abandon-idle` gives up parked and idle slots, at most a token each")
    return "; ".join(parts) or "its peers to acknowledge"
