#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cstddef>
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
  [[nodiscard]] WallTime next_tick() const { return std::min(next_step_, first_due_); }

  [[nodiscard]] bool is_due() const { return has_clock() && (behind_ || next_tick() <= *now_); }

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

  /// At a root: calls `add(tick)` for what is due, up to `work`, and `add` must write back. The
  /// cost follows the leaves that have changed and those that expire. Until the first call with
  /// `under_keys`, only the heads that are under no key move.
  void tick(State<M>& state, PackedValues<M>& packed, std::size_t work, const auto& add,
            bool under_keys = true) {
    if constexpr (TimedMonoid<M>) {
      if (!now_) return;
      const M& monoid = state.monoid;
      if (under_keys) schedule(state, packed, work, WallTime::min());
      if (next_step_ <= *now_) {
        // The heads that are under no key are few, so they move at every step.
        Retiming how{.goal = Goal::tick, .now = *now_};
        V heads = monoid.zero();
        handoff::retime(monoid, heads, how);
        packed.load(state, heads);
        if (!leq_by_leaves(monoid, heads, state.val)) add(heads);
        next_step_ = how.next_step;
      }
      if (first_due_ <= *now_) add_due_ticks(monoid, work, add);
      if (under_keys) schedule(state, packed, work, *now_ + std::chrono::milliseconds(1));
      behind_ = under_keys && follower_.is_behind(packed.store());
    }
  }

  /// For when leaves were removed, whose keys a tick would bring back.
  void restart() {
    ticks_.clear();
    follower_ = {};
    next_step_ = WallTime::min();
    first_due_ = WallTime::max();
  }

 private:
  static constexpr std::uint64_t sign_bit = std::uint64_t{1} << 63U;
  static constexpr std::size_t time_bytes = 1 + sizeof sign_bit;

  /// Sorts as the time does.
  static std::string key_of(WallTime due) {
    const auto count = static_cast<std::uint64_t>(due.time_since_epoch().count());
    return numbered_row_key(RowKind::block, count ^ sign_bit);
  }

  static WallTime time_of(std::string_view key) {
    const std::uint64_t count = RowKey(key.substr(0, time_bytes)).number() ^ sign_bit;
    return WallTime(WallTime::duration(static_cast<std::int64_t>(count)));
  }

  /// The innermost of a tick's heads that is over a leaf. It also has a record's other heads.
  static std::string head_over(const std::string& path, const std::vector<std::string>& heads) {
    const auto is_over = [&](const std::string& head) { return path.starts_with(head); };
    const auto found = std::find_if(heads.rbegin(), heads.rend(), is_over);
    return found == heads.rend() ? path : *found;
  }

  void add_due_ticks(const M& monoid, std::size_t work, const auto& add) {
    V heads = monoid.zero();
    LeafStore::Scan scan = ticks_.scan();
    for (std::size_t spent = 0; scan && spent < work && time_of(scan->path()) <= *now_;
         scan.next()) {
      scan->for_each_cell([&](const Cell& cell) {
        monoid.join(heads, PackedValues<M>::decode(monoid, *scan, cell));
      });
      spent += scan->body().size() + leaf_work;
    }
    add(handoff::retimed(monoid, std::move(heads), {.goal = Goal::tick, .now = *now_}));
    first_due_ = scan ? time_of(scan->path()) : WallTime::max();
    ticks_.erase(std::array{PathRange{{}, scan ? std::optional(scan->path()) : std::nullopt}});
  }

  /// By `val`, so that the entry of a root that is down expires too.
  void schedule(State<M>& state, PackedValues<M>& packed, std::size_t work, WallTime earliest) {
    const M& monoid = state.monoid;
    follower_.take(packed.store(), work, [&](const std::vector<std::string>& paths) {
      packed.load_stored(state, paths);
      std::map<std::string, V> ticks;
      for (const std::string& path : paths) {
        std::optional<V> leaf = leaf_at(monoid, state.val, path);
        if (!leaf) continue;
        Retiming found;
        handoff::retime(monoid, *leaf, found);
        if (found.next_expiry == WallTime::max()) continue;
        const WallTime due = std::max(found.next_expiry, earliest);
        V heads = handoff::retimed(monoid, *std::move(leaf), {.goal = Goal::tick, .now = due});
        const std::vector<std::string> places = leaf_paths(monoid, heads);
        if (places.empty()) continue;
        ticks.try_emplace(key_of(due) + head_over(path, places), std::move(heads));
      }
      std::vector<Edit> edits;
      edits.reserve(ticks.size());
      for (const auto& [key, heads] : ticks) {
        edits.push_back({key, 0, pack_leaf(handoff::encode_value(monoid, heads), key)});
      }
      ticks_.write(edits);
      if (!edits.empty()) first_due_ = std::min(first_due_, time_of(edits.front().path));
    });
  }

  std::optional<WallTime> now_;
  WallTime next_step_ = WallTime::min();
  LeafStore ticks_;  // by the time at which a leaf expires and the path of its head: that head
  WallTime first_due_ = WallTime::max();
  LogFollower follower_;
  bool behind_ = false;
  std::optional<WallTime> warned_;
};

}  // namespace handoff::detail
