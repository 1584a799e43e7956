"""Credentials, and which addresses may be used with them."""

import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass
from ssl import PROTOCOL_TLS_SERVER, SSLContext
from typing import Any

from handoff._core.host import Url


@dataclass(frozen=True, kw_only=True, repr=False)
class Access:
    """How a node proves itself, and whom it trusts.

    Attributes:
        token: The clients' token.
        peer_token: The token of servers and operators.
        ssl: For connections that this side makes. Without it tls:// trusts the system's CAs.
        insecure: Allows addresses other than loopback without TLS or a token.
        nats: Further arguments of ``nats.connect``, such as credentials.
    """

    token: str | None = None
    peer_token: str | None = None
    ssl: SSLContext | None = None
    insecure: bool = False
    nats: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for name, token in (("token", self.token), ("peer_token", self.peer_token)):
            if not isinstance(token, str | None):
                raise TypeError(f"{name} must be a str, not {type(token).__name__}")
            if token == "":
                raise ValueError(f"{name} is empty: leave it out to have none")
        if not isinstance(self.ssl, SSLContext | None):
            raise TypeError(f"expected an ssl.SSLContext, not {type(self.ssl).__name__}")
        if self.ssl is not None and self.ssl.protocol == PROTOCOL_TLS_SERVER:
            raise ValueError("to connect takes a client's SSLContext, and this is a server's")
        if not isinstance(self.insecure, bool):
            raise TypeError(f"insecure must be True or False, not {type(self.insecure).__name__}")
        if not isinstance(self.nats, Mapping | None):
            raise TypeError(f"nats must be a mapping, not {type(self.nats).__name__}")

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
