#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/node/options.hpp>
#include <optional>

namespace handoff {

/// What a caller has learnt of the way to a peer, as from the hellos of a connection.
struct Route {
  /// It delivers all that is sent, or ends, as TCP does. No retry is then early.
  bool reliable = false;
  /// How many tries of an exchange were lost before one was answered.
  std::uint32_t lost = 0;
  std::optional<Duration> round_trip{};
};

namespace detail {

/// When to ask one peer again without backing off, because silence probably means a lost message.
///
/// Silence alone cannot tell a lost message from a slow or dead peer. So a retry carries a *stamp*,
/// which its reply echoes. If that is the first reply, the tries before were lost, and this earns
/// later requests some *early* retries. A slow peer answers the first try and a dead one answers
/// none, so neither earns any. Early retries are at least a round trip apart, so they never load a
/// peer more than a node that is answered at once may.
class Pace {
 public:
  /// The time of a retry, in microseconds that wrap around. 0 is for a first try.
  using Stamp = std::uint32_t;

  void learn(const Route& route) {
    reliable_ = route.reliable;
    if (route.round_trip) measure(*route.round_trip);
    if (route.lost > 0) lost(route.lost);
  }

  /// The next request is a first try.
  void restart() {
    tries_ = 0;
    due_ = Time::max();
  }

  /// For a request that is written now. The frames of a large one must be the same at each try.
  [[nodiscard]] Stamp stamp(Time now, const Tuning& tuning) const {
    if (tries_ == 0 || !applies(tuning)) return 0;
    return std::max(static_cast<Stamp>(now.count()), Stamp{1});
  }

  /// `stretch` is the jitter, a factor of 1 or more.
  void sent(std::size_t bytes, double stretch, Time now, const Tuning& tuning) {
    if (tries_ == 0) first_at_ = now;
    tries_ = std::min(tries_ + 1, max_early + 1);
    large_request_ = bytes > std::min(max_bytes, tuning.frame_bytes);
    due_ = Time::max();
    if (static_cast<float>(tries_) > early_ || !applies(tuning)) return;
    // The longer the silence, the likelier it is that the peer is slow after all.
    const bool quick = tries_ <= max_quick && mean_ > Duration{0};
    const Duration wait =
        std::max(quick ? tuning.least_retry() : tuning.retry_min, mean_ + (2 * deviation_));
    due_ = now + std::chrono::duration_cast<Duration>(wait * stretch);
  }

  /// A reply of this size has come, with this echo.
  void answered(Stamp echo, std::size_t bytes, Time now) {
    if (tries_ == 0) return;
    const Duration waited = now - first_at_;
    const Duration trip = echo == 0 ? waited : Duration(static_cast<Stamp>(now.count()) - echo);
    if (trip > waited) return;  // it answers an earlier request
    large_reply_ = bytes > max_bytes;
    if (!large_request_ && !large_reply_) measure(trip);
    if (echo == 0) {
      early_ *= decay;
    } else {
      lost(tries_ - 1);
    }
    restart();
  }

  /// When an early retry is due, or Time::max().
  [[nodiscard]] Time due() const { return due_; }

 private:
  static constexpr std::uint32_t max_early = 24;   // for one request
  static constexpr std::uint32_t max_quick = 3;    // of those, the ones that may beat retry_min
  static constexpr std::size_t max_bytes = 16384;  // a longer packet may just be slow to arrive
  static constexpr float decay = 15.0F / 16;

  [[nodiscard]] bool applies(const Tuning& tuning) const {
    return !reliable_ && !large_request_ && !large_reply_ &&
           tuning.least_retry() < tuning.retry_max;
  }

  /// Several times the run of losses that was seen: a silence beyond that is hardly bad luck.
  void lost(std::uint32_t tries) {
    early_ = std::max(early_, std::min<float>(4 * (static_cast<float>(tries) + 1), max_early));
  }

  /// As TCP smooths its round trip, in RFC 6298.
  void measure(Duration trip) {
    if (mean_ == Duration{0}) {
      mean_ = std::max(trip, Duration{1});
      deviation_ = trip / 4;
      return;
    }
    deviation_ += (std::chrono::abs(trip - mean_) - deviation_) / 4;
    mean_ += (trip - mean_) / 8;
  }

  Time first_at_{};  // of the unanswered request
  Time due_ = Time::max();
  Duration mean_{0};  // 0 until a round trip is measured
  Duration deviation_{0};
  std::uint32_t tries_ = 0;  // of the unanswered request
  float early_ = 0;          // how many early retries a request may have
  bool reliable_ = false;
  bool large_request_ = false;
  bool large_reply_ = false;
};

}  // namespace detail
}  // namespace handoff
