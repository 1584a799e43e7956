#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <handoff/core/errors.hpp>
#include <handoff/core/id.hpp>
#include <vector>

namespace handoff {

using Duration = std::chrono::microseconds;

/// A reading of a monotonic clock. Its origin is arbitrary, and may differ at each start.
using Time = Duration;

/// The tier of every networked client. A server's is lower.
inline constexpr Tier client_tier = 127;

struct Peer {
  Id id;
  Tier tier = 0;

  friend bool operator==(const Peer&, const Peer&) = default;
};

/// How a node behaves. Timers decide only how soon things happen, never whether a count is right.
/// Give all nodes of a network the same byte limits.
struct Tuning {
  static constexpr Duration default_retry_min = std::chrono::milliseconds(250);

  /// The wait for a reply doubles from `retry_min` up to `retry_max`, unless loss explains it.
  Duration retry_min = default_retry_min;
  Duration retry_max = std::chrono::seconds(5);
  /// Each wait is stretched by up to this fraction, so that nodes do not retry in step.
  double jitter = 0.25;
  /// How long the chosen server may bring no progress before the next one is tried.
  Duration failover_after = std::chrono::milliseconds(1500);
  /// The least time between two requests to one peer. Updates made meanwhile share a token.
  Duration send_every{0};
  /// A tombstone lasts for one to two of these. Keep it far above a round trip.
  Duration epoch_period = std::chrono::seconds(60);

  /// The most that may wait here for a handoff, as encoded.
  std::size_t max_pending_bytes = std::size_t{64} << 20U;
  /// Reads, sync among roots and batches of cached tokens go in pages of about this size.
  std::size_t page_bytes = std::size_t{128} << 10U;
  /// No outgoing message is longer. A longer packet travels as several frames.
  std::size_t frame_bytes = std::size_t{512} << 10U;
  /// The most that the keys on the way to one value may take, with a byte more for each.
  /// Left at 0, it is any length for a bare node, and 4096 for a server or a client.
  std::size_t max_key_bytes = 0;

  /// A server parks a slot whose client has been silent for one to two of these. Keep it above the
  /// outages that clients live through, since a parked slot that gets no token stays for good.
  Duration park_after = std::chrono::minutes(10);
  /// Where messages are seen to get lost, a retry may follow a measured round trip, but no sooner
  /// than this. Left at 0, it is a quarter of the default `retry_min`, or else any other in full.
  Duration retry_early{0};

  /// No retry comes sooner than this.
  [[nodiscard]] Duration least_retry() const {
    if (retry_early > Duration{0}) return std::min(retry_early, retry_min);
    return retry_min == default_retry_min ? retry_min / 4 : retry_min;
  }

  /// The most that one step works on, where each leaf counts as 128 bytes more. A keyed value that
  /// is larger is handed off in several tokens, and a server keeps it packed.
  std::size_t slice_bytes = std::size_t{512} << 10U;

  /// A packet has at most three tokens, each of up to 1.5 times `max_pending_bytes`, a selection
  /// and their pages; the rest is slack.
  [[nodiscard]] std::size_t max_packet_bytes() const {
    return (6 * (max_pending_bytes + page_bytes)) + (std::size_t{1} << 20U);
  }

  void validate() const {
    using detail::require;
    constexpr Duration none{0};
    constexpr Duration longest = std::chrono::hours(24 * 365);
    require(none < retry_min && retry_min <= retry_max && retry_max <= longest,
            "retry_min must be above 0, and retry_max between it and a year");
    require(none <= retry_early && retry_early <= longest,
            "retry_early must be between 0 and a year");
    require(jitter >= 0 && jitter <= 1, "jitter must be between 0 and 1");
    require(none < failover_after && failover_after <= longest,
            "failover_after must be above 0 and at most a year");
    require(none <= send_every && send_every < failover_after,
            "send_every must be 0 or more, and below failover_after");
    require(none < epoch_period && epoch_period <= longest,
            "epoch_period must be above 0 and at most a year");
    require(none < park_after && park_after <= longest,
            "park_after must be above 0 and at most a year");
    require(page_bytes > 0 && page_bytes <= max_pending_bytes,
            "page_bytes must be above 0 and at most max_pending_bytes");
    require(max_pending_bytes <= (std::size_t{128} << 20U),
            "max_pending_bytes must be at most 128 MiB");
    require(slice_bytes > 0, "slice_bytes must be above 0");
    require(frame_bytes >= 512, "frame_bytes must be at least 512");
  }
};

struct NodeOptions {
  /// If the stored rows have an id, this must be that id, or empty.
  Id id{};
  Tier tier = 0;
  /// Every server that this one talks to: those of a lower tier, those of a higher tier that use
  /// it, the other servers of its own clients and, at a root, other roots. Never a client.
  std::vector<Peer> peers{};
  /// False gives no rows. Such a node must take a new id at each start.
  bool durable = true;
  /// Used when `id` is empty and the rows have no id, or have one that has retired. A client that
  /// is opened like this is always active, even if it had begun to retire.
  Id fresh_id{};
  Tuning tuning{};
  /// Says that peers list this node, so that it tells them when it retires even if none has called.
  bool serves = false;
  /// Says that no peer is of the first release, which refuses the packets that later ones added.
  /// Without it, a peer gets those only once it has sent one, or link() says that it takes them.
  bool extensions = false;
};

/// An update was refused, because what waits here would become too large to hand off.
struct TooMuchPending : Error {
  using Error::Error;
};

/// An update or a refresh was refused, because the node has begun to retire.
struct Retiring : Error {
  using Error::Error;
};

/// What was read had been neither watched nor refreshed.
struct NotFetched : Error {
  using Error::Error;
};

/// A store cannot be opened or written.
struct StoreError : Error {
  using Error::Error;
};

/// Stored rows belong to another node than the options describe.
struct StoreMismatch : StoreError {
  using StoreError::StoreError;
};

}  // namespace handoff
