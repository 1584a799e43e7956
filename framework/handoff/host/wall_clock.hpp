#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <handoff/algebra/timed.hpp>
#include <handoff/host/connections.hpp>
#include <handoff/node/node.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff {

/// Tells the date. It is called only for a TimedMonoid, such as a Window with a step.
using WallClock = std::function<WallTime()>;

namespace detail {

/// Passes a shell's wall clock on to its node.
///
/// What a root expires is gone for good, while to expire late does no harm. So when the wall clock
/// jumps ahead of the monotonic one, the node hears of it only if it is not soon put right.
class ClockWatch {
 public:
  static constexpr Duration least_jump = std::chrono::minutes(1);
  static constexpr Duration patience = std::chrono::minutes(5);

  /// Call this before the node takes messages or is polled.
  template <HandoffMonoid M>
  void tell(Node<M>& node, const WallClock& clock, Time now, std::vector<LogLine>& log) {
    if (!clock || !handoff::is_timed(node.monoid())) return;
    const WallTime wall = clock();
    if (node.tier() != 0 || believes(wall, now, log)) origin_ = wall - now;
    node.set_clock(origin_ + now);
  }

  /// When to tell the node again. That is never far off, since the wall clock may be set meanwhile.
  template <HandoffMonoid M>
  [[nodiscard]] Time deadline(const Node<M>& node, Time now) const {
    const std::optional<WallTime> next = node.next_tick();
    if (!next || !has_origin_) return Time::max();
    return std::min(*next, origin_ + now + least_jump) - origin_;
  }

 private:
  bool believes(WallTime wall, Time now, std::vector<LogLine>& log) {
    if (std::exchange(has_origin_, true) && wall > origin_ + now + least_jump) {
      if (jumped_at_ == Time::max()) {
        jumped_at_ = now;
        log.push_back({LogLine::Level::warning,
                       "the clock has jumped from " + show_time(origin_ + now) + " to " +
                           show_time(wall) + ". Unless it is put back, windows will follow it in " +
                           "5 minutes, and what then expires is gone for good"});
      }
      if (now - jumped_at_ < patience) return false;
    }
    jumped_at_ = Time::max();
    return true;
  }

  bool has_origin_ = false;
  WallTime origin_;  // the wall time at which the monotonic clock showed 0
  Time jumped_at_ = Time::max();
};

}  // namespace detail
}  // namespace handoff
