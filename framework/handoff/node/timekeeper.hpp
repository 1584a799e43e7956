#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <handoff/algebra/timed.hpp>
#include <handoff/node/storage/durable_state.hpp>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// What a node that has a clock does for a TimedMonoid. Without a clock it does nothing.
///
/// A head expires everyone's data for good, so only a root's own clock may set one. Every node
/// strips the heads from what it takes in, and a root adds *ticks*, which are ordinary updates.
/// None of this is stored: a root that starts finds what is due in its leaves.
template <HandoffMonoid M>
class Timekeeper {
  using V = Value<M>;
  using Goal = Retiming::Goal;

 public:
  [[nodiscard]] bool has_clock() const { return TimedMonoid<M> && now_.has_value(); }

  void set_clock(WallTime now) { now_ = now; }

  /// When a root has its next tick to add, as of the last call of tick().
  [[nodiscard]] WallTime next_tick() const {
    return ticks_.empty() ? next_step_ : std::min(next_step_, ticks_.begin()->first);
  }

  [[nodiscard]] bool is_due() const { return has_clock() && next_tick() <= *now_; }

  /// Makes an update, or the value of a token for this node, fit to add to `own`. A sign of a
  /// wrong clock gives a warning, but at most one a minute.
  void take(const State<M>& state, V& x, const Id& source, std::vector<std::string>& warnings) {
    if (!now_) return;
    Retiming how{.goal = state.tier == 0 ? Goal::move : Goal::strip, .now = *now_};
    handoff::retime(state.monoid, x, how);
    const bool own = source == state.id;
    if (how.expired.empty() && (own || how.ahead.empty())) return;
    if (warned_ && std::chrono::abs(*now_ - *warned_) < std::chrono::minutes(1)) return;
    warned_ = now_;
    warnings.push_back("an update " + (own ? "added here" : "from " + source.quoted()) +
                       (how.expired.empty() ? " is counted, but a clock is wrong: " + how.ahead
                                            : " came too late to count: " + how.expired));
  }

  /// At a root: calls `add(tick)` for what is due. `log` has the leaves of `own` and of the other
  /// roots' entries. The cost follows the leaves that have changed and those that expire.
  /// Until the first call with `under_keys`, only the heads that are under no key move.
  void tick(const State<M>& state, const ChangeLog& log, const auto& add, bool under_keys = true) {
    if constexpr (TimedMonoid<M>) {
      if (!now_) return;
      const M& monoid = state.monoid;
      if (under_keys) schedule(state, log, WallTime::min());
      if (next_step_ <= *now_) {
        // The heads that are under no key are few, so they move at every step.
        Retiming how{.goal = Goal::tick, .now = *now_};
        V heads = monoid.zero();
        handoff::retime(monoid, heads, how);
        if (!leq_by_leaves(monoid, heads, state.val)) add(heads);
        next_step_ = how.next_step;
      }
      while (!ticks_.empty() && ticks_.begin()->first <= *now_) {
        add(handoff::retimed(monoid, ticks_.begin()->second, {.goal = Goal::tick, .now = *now_}));
        ticks_.erase(ticks_.begin());
      }
      if (under_keys) schedule(state, log, *now_ + std::chrono::milliseconds(1));
    }
  }

  /// For when leaves were removed, whose keys a tick would bring back.
  void restart() {
    ticks_.clear();
    seen_ = 0;
    next_step_ = WallTime::min();
  }

 private:
  void schedule(const State<M>& state, const ChangeLog& log, WallTime earliest) {
    log.since(seen_,
              [&](const std::string& text) { schedule_leaf(state, RowKey(text).path, earliest); });
    seen_ = log.end();
  }

  /// By `val`, so that the entry of a root that is down expires too.
  void schedule_leaf(const State<M>& state, std::string_view path, WallTime earliest) {
    const M& monoid = state.monoid;
    std::optional<V> leaf = leaf_at(monoid, state.val, path);
    if (!leaf) return;
    Retiming found;
    handoff::retime(monoid, *leaf, found);
    if (found.next_expiry == WallTime::max()) return;
    const WallTime due = std::max(found.next_expiry, earliest);
    V heads = handoff::retimed(monoid, std::move(*leaf), {.goal = Goal::tick, .now = due});
    if (V* others = lookup(ticks_, due)) {
      monoid.join(*others, heads);
    } else {
      ticks_.emplace(due, std::move(heads));
    }
  }

  std::optional<WallTime> now_;
  WallTime next_step_ = WallTime::min();
  std::map<WallTime, V> ticks_;  // each has the heads of the leaves that expire at that time
  std::uint64_t seen_ = 0;       // the position in the log up to which ticks_ is complete
  std::optional<WallTime> warned_;
};

}  // namespace handoff::detail
