#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/algebra/expiring.hpp>
#include <handoff/node/storage/durable_state.hpp>
#include <map>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

/// Whether a batch takes out of the store what a window has expired.
enum class Expired : std::uint8_t {
  nothing,
  perhaps,  ///< it may take out values that expire elsewhere or later, or a client's keys
  some,
};

namespace detail {

/// Keeps expired leaves out of a node's rows, at a cost that follows their number.
///
/// Each root's entry has its own heads, and that of an idle or a lost root never moves. So at a
/// root a leaf has expired when `val` lacks it. The root then moves the heads of `own`. It must not
/// move those of another root, which would take that for a rollback, so it only drops the leaf.
template <HandoffMonoid M>
class Expiry {
  using V = Value<M>;

 public:
  /// A client hears of no erasure, so with `keys_pass` all that it hands off counts as expired.
  Expiry(const M& monoid, bool durable, bool keys_pass)
      : active_(durable && handoff::expires(monoid)), keys_pass_(keys_pass) {}

  /// `part` is about to be combined into `whole`, which is `val` at a root and `own` elsewhere.
  void note(const M& monoid, const V& whole, const V& part) {
    if (!ExpiringMonoid<M> || !active_) return;
    LeafWalk walk([this](std::string_view path) { dropped_.emplace_back(path); });
    handoff::expiring(monoid, whole, part, walk);
  }

  /// Before each batch. A root that has sealed must leave `own` as its peers have it.
  void run(State<M>& state, DirtyRows& dirty, bool sealed) {
    if (!ExpiringMonoid<M> || !active_) return;
    const M& monoid = state.monoid;
    for (const auto& [root, paths] :
         handoff::is_keyed(monoid) ? touch_leaves(state, dirty) : check_whole(state, dirty)) {
      const V heads = part_at(monoid, state.val, paths);
      if (root != state.id) {
        V& entry = state.roots.at(root);
        handoff::drop_expired(monoid, entry, heads);
        if (!handoff::is_keyed(monoid)) dirty.touch_root(root, {});
        if (handoff::is_zero(monoid, entry)) state.roots.erase(root);
      } else if (!sealed) {
        const std::vector<std::string> moved = leaf_paths(monoid, heads);
        add_safely(monoid, state.own, heads);
        for (const std::string& path : moved) dirty.touch_own(path);
      }
    }
    dropped_ = {};
    seen_ = dirty.leaves().end();
  }

  /// About the batch that follows run().
  Expired verdict(const State<M>& state, const std::vector<Row>& rows) {
    if (!active_ && !keys_pass_) return Expired::nothing;
    if (std::exchange(found_, false)) return Expired::some;
    const bool by_leaves = handoff::is_keyed(state.monoid);
    const auto drops_a_value = [&](const Row& row) {
      const auto kind = static_cast<RowKind>(row.key.front());
      const bool is_leaf = kind == RowKind::own || kind == RowKind::root;
      if (!is_leaf && kind != RowKind::token && kind != RowKind::doubt) return false;
      return !by_leaves || (row.value.empty() && (state.tier > 0 || kind == RowKind::token));
    };
    return std::ranges::any_of(rows, drops_a_value) ? Expired::perhaps : Expired::nothing;
  }

 private:
  /// For each root, the paths of the leaves that its entry has and `val` has expired.
  using Stale = std::map<Id, std::vector<std::string>>;

  /// Marks the rows of expired leaves.
  Stale touch_leaves(const State<M>& state, DirtyRows& dirty) {
    Stale stale;
    const auto check = [&](const std::string& text) {
      const RowKey key(text);
      if (leaf_at(state.monoid, state.tier == 0 ? state.val : state.own, key.path)) return;
      dirty.touch_vanished(text);
      found_ = true;
      if (!stored_leaf(state, key)) return;
      stale[key.kind == RowKind::own ? state.id : key.first].emplace_back(key.path);
    };
    const auto check_if_stored = [&](const std::string& key) {
      if (dirty.leaves().contains(key)) check(key);
    };
    for (const std::string& path : dropped_) {
      check_if_stored(row_key(RowKind::own) + path);
      for (const auto& [root, entry] : state.roots) {
        check_if_stored(row_key(RowKind::root, root) + path);
      }
    }
    // A leaf may have expired before it came, or before this start.
    if (state.tier == 0) dirty.leaves().since(seen_, check);
    return stale;
  }

  /// The same where each value is one row, which has been marked already.
  Stale check_whole(const State<M>& state, const DirtyRows& dirty) {
    Stale stale;
    const auto check = [&](const Id& root, const V& entry) {
      LeafWalk walk([&](std::string_view path) { stale[root].emplace_back(path); });
      handoff::expiring(state.monoid, entry, state.val, walk);
    };
    if (state.tier == 0 && seen_ != dirty.leaves().end()) {
      check(state.id, state.own);
      for (const auto& [root, entry] : state.roots) check(root, entry);
    }
    found_ = found_ || !dropped_.empty() || !stale.empty();
    return stale;
  }

  bool active_;
  bool keys_pass_;
  bool found_ = false;
  std::vector<std::string> dropped_;  // paths, since the last run
  std::uint64_t seen_ = 0;            // how far the log of leaves was checked
};

}  // namespace detail
}  // namespace handoff
