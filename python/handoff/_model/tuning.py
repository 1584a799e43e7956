"""A node's timers and limits."""

from dataclasses import dataclass

from handoff._core import host, node

_DEFAULT = node.DEFAULT_TUNING


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """How a node behaves. Times are in seconds.

    Timers decide only how soon things happen, never whether a count is right. Give all nodes of a
    network the same byte limits.

    Attributes:
        retry_min: The first wait for a reply. It doubles with each retry, unless loss explains it.
        retry_max: The longest such wait.
        retry_early: Where messages are seen to get lost, a retry may follow a measured round trip,
            but no sooner than this. Left at 0, it is a quarter of the default `retry_min`, or else
            any other in full.
        jitter: Each wait is stretched by up to this fraction, so that nodes do not retry in step.
        failover_after: How long the chosen server may bring no progress before the next is tried.
        send_every: The least time between two requests to one peer.
        epoch_period: A tombstone lasts for one to two of these. Keep it far above a round trip.
        park_after: A server parks a slot whose client has been silent for one to two of these.
            Keep it above the outages that clients live through.
        max_pending_bytes: The most that may wait for a handoff, as encoded.
        max_key_bytes: The most that the keys on the way to one value may take, with a byte more
            for each. Left at 0, it is any length for a bare node, and 4096 for a server or client.
        page_bytes: Reads, sync among roots and cached tokens go in pages of about this size.
        frame_bytes: No outgoing message is longer.
        slice_bytes: The most that one step works on, where each leaf counts as 128 bytes more. A
            keyed value that is larger is handed off in several tokens, and a server packs it.
    """

    retry_min: float = _DEFAULT["retry_min"]
    retry_max: float = _DEFAULT["retry_max"]
    retry_early: float = _DEFAULT["retry_early"]
    jitter: float = _DEFAULT["jitter"]
    failover_after: float = _DEFAULT["failover_after"]
    send_every: float = _DEFAULT["send_every"]
    epoch_period: float = _DEFAULT["epoch_period"]
    park_after: float = _DEFAULT["park_after"]
    max_pending_bytes: int = _DEFAULT["max_pending_bytes"]
    max_key_bytes: int = _DEFAULT["max_key_bytes"]
    page_bytes: int = _DEFAULT["page_bytes"]
    frame_bytes: int = _DEFAULT["frame_bytes"]
    slice_bytes: int = _DEFAULT["slice_bytes"]

    def __post_init__(self) -> None:
        node.check_tuning(self)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Limits on connections. Times are in seconds.

    Attributes:
        max_connections: Of clients. At the limit an idle client makes way for a new one.
        hello_timeout: From the start of a connection to the other side's hello, TLS included.
        silence_timeout: A connection whose requests go unanswered for this long is made anew.
    """

    max_connections: int = host.DEFAULT_LIMITS["max_connections"]
    hello_timeout: float = host.DEFAULT_LIMITS["hello_timeout"]
    silence_timeout: float = host.DEFAULT_LIMITS["silence_timeout"]

    def __post_init__(self) -> None:
        host.check_limits(self)
