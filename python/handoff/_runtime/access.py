"""Credentials, and which addresses may be used with them."""

import contextlib
import dataclasses
import importlib.util
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from ssl import PROTOCOL_TLS_SERVER, SSLContext
from typing import Any, TypeAlias

from handoff._core.host import Url, tokens_in

# A text with one or more tokens, several such texts, or a file that holds one.
Tokens: TypeAlias = str | list[str] | tuple[str, ...] | os.PathLike[str]

_MAX_SECRET_BYTES = 1 << 16


@dataclass(frozen=True, kw_only=True, repr=False)
class Access:
    """How a node proves itself, and whom it trusts.

    Attributes:
        token: The clients' token.
        peer_token: The token of servers and operators.
        ssl: For connections that this side makes. Without it tls:// trusts the system's CAs.
        insecure: Allows addresses other than loopback without TLS or a token.
        nats: Further arguments of ``nats.connect``, such as credentials.
        tokens: Those that `token` held when this was made. The first is the one to present.
        peer_tokens: The same for `peer_token`.
    """

    token: Tokens | None = None
    peer_token: Tokens | None = None
    ssl: SSLContext | None = None
    insecure: bool = False
    nats: Mapping[str, Any] | None = None
    tokens: tuple[str, ...] = field(init=False)
    peer_tokens: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        for name in ("token", "peer_token"):
            given = getattr(self, name)
            tokens = _tokens(given, name)
            object.__setattr__(self, f"{name}s", tokens)
            # What can be read again: a file, even after a change of directory, but no pipe.
            is_file = isinstance(given, os.PathLike) and os.path.isfile(given)
            object.__setattr__(self, name, Path(given).absolute() if is_file else tokens or None)
        if not isinstance(self.ssl, SSLContext | None):
            raise TypeError(f"expected an ssl.SSLContext, not {type(self.ssl).__name__}")
        if self.ssl is not None and self.ssl.protocol == PROTOCOL_TLS_SERVER:
            raise ValueError("to connect takes a client's SSLContext, and this is a server's")
        if not isinstance(self.insecure, bool):
            raise TypeError(f"insecure must be True or False, not {type(self.insecure).__name__}")
        if not isinstance(self.nats, Mapping | None):
            raise TypeError(f"nats must be a mapping, not {type(self.nats).__name__}")

    def reloaded(self, **changes: Any) -> "Access":
        """Read the files of tokens again, and take each change that is not None."""
        given = {name: value for name, value in changes.items() if value is not None}
        return dataclasses.replace(self, **given)

    def checked(self, text: str, *, has_token: bool, listening: bool = False) -> Url:
        """Parse a URL, and raise ValueError unless it is safe to use."""
        url = Url(text)
        if url.port == 0 and (url.scheme == "nats" or not listening):
            raise ValueError(f"{url} cannot be reached: port 0 is only for listening")
        if url.scheme == "nats" and importlib.util.find_spec("nats") is None:
            raise ImportError("nats:// needs nats-py: pip install 'monoid-handoff[nats]'")
        tls = url.scheme == "tls" or (url.scheme == "nats" and self.ssl is not None)
        url.require_safe(tls, has_token, self.insecure)
        return url


def one_text(tokens: Iterable[str]) -> str:
    """Return the text in which the core finds just these tokens."""
    return "\nor\n".join(tokens)


def read_secret(path: str | os.PathLike[str]) -> str:
    """Return a file's text. See `secret_in`."""
    with open(path, "rb") as file:
        return secret_in(file.read(_MAX_SECRET_BYTES + 1), os.fspath(path))


def secret_in(data: bytes, source: str) -> str:
    """An empty secret is refused: it would let anyone in where a token was meant."""
    with contextlib.suppress(UnicodeDecodeError):
        if len(data) <= _MAX_SECRET_BYTES and (secret := data.decode("utf-8-sig").strip()):
            return secret
    raise ValueError(f"{source} must hold a secret, as UTF-8 text of at most 64 KiB")


def _tokens(given: object, name: str) -> tuple[str, ...]:
    if given is None:
        return ()
    if isinstance(given, os.PathLike):
        given = read_secret(given)
    tokens: list[str] = []
    for text in (given or [""]) if isinstance(given, list | tuple) else [given]:
        if not isinstance(text, str):
            raise TypeError(f"{name} must be a str, a list or a Path, not {type(text).__name__}")
        try:
            found = tokens_in(text)
        except ValueError:  # whose message would show the secret
            raise ValueError(f"{name} must be valid Unicode, and has a lone surrogate") from None
        if not found:
            raise ValueError(f"{name} is empty: leave it out to have none")
        tokens += found if len(found) > 1 else [text]  # see first_token in host/tokens.hpp
    return tuple(tokens)
