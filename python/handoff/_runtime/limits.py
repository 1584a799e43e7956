"""What a networked node puts up with."""

from dataclasses import dataclass

from handoff._core import host

_DEFAULT = host.DEFAULT_LIMITS


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Limits on connections. Times are in seconds.

    Attributes:
        max_connections: Of clients. At the limit an idle client makes way for a new one.
        hello_timeout: From the start of a connection to the other side's hello, TLS included.
        silence_timeout: A connection whose requests go unanswered for this long is made anew.
    """

    max_connections: int = _DEFAULT["max_connections"]
    hello_timeout: float = _DEFAULT["hello_timeout"]
    silence_timeout: float = _DEFAULT["silence_timeout"]

    def __post_init__(self) -> None:
        host.check_limits(self)
