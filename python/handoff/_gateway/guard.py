"""Who may ask: tokens, and what a browser says of the page that made a request."""

import ipaddress
from collections.abc import Iterable, Mapping
from urllib.parse import urlsplit

from handoff._core.host import Url, tokens_in
from handoff._runtime.access import one_text
from handoff._runtime.metrics import bears_token


class Refused(Exception):
    """A request gets this status. `facts` go into the answer beside the message."""

    def __init__(self, status: int, message: str, **facts: object) -> None:
        super().__init__(message)
        self.status = status
        self.facts = facts


class Guard:
    """`hosts` are the names, beside its address, under which the gateway may be reached."""

    def __init__(self, address: Url, tokens: Iterable[str], hosts: Iterable[str]) -> None:
        self._is_loopback = address.is_loopback
        self._hosts = {host.lower() for host in (address.host, "localhost", *hosts)}
        self.reload(tokens)

    def reload(self, tokens: Iterable[str]) -> None:
        self._tokens = tokens_in(one_text(tokens))

    def admit(self, headers: Mapping[str, str]) -> None:
        if self._tokens:
            if not bears_token(headers.get("authorization", "").encode("latin-1"), self._tokens):
                raise Refused(401, "give a client token, as in Authorization: Bearer TOKEN")
        # Any site can make its own name lead to loopback, and its pages would then be let in.
        elif self._is_loopback and not self._is_own(headers.get("host", "localhost")):
            raise Refused(403, "the Host is not this gateway's: name it with --allow-host")

    def admit_write(self, headers: Mapping[str, str]) -> None:
        """A browser sends a form or a simple POST anywhere, without asking first."""
        host, origin = headers.get("host", ""), headers.get("origin")
        is_same = origin is None or (origin.partition("://")[2] == host and self._is_own(host))
        if not is_same or headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            raise Refused(403, "another site's page may not write")

    def _is_own(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._hosts or bool(ipaddress.ip_address(name))
        except ValueError:
            return False
