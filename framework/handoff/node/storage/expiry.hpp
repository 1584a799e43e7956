#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/expiring.hpp>
#include <handoff/core/lazy.hpp>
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

/// Takes expired leaves out of one store, a slice at a time, at a cost that follows their number.
/// It follows the log. When a head has changed, it goes through the leaves under it up to the first
/// that is live. Until then they do no harm, since a leaf is always loaded with its heads.
///
/// Each root's entry has its own heads, and that of an idle or a lost root never moves. So at a
/// root a leaf has expired when `val` lacks it. The root then moves the heads of `own`. It must not
/// move those of another root, which would take that for a rollback, so it only drops the leaf.
template <HandoffMonoid M>
class Expiry {
  using V = Value<M>;

 public:
  [[nodiscard]] bool has_work(const M& monoid, const PackedValues<M>& packed) const {
    return handoff::expires(monoid) && (follower_->is_behind(packed.store()) || !heads_->empty());
  }

  /// After a write_back(), and before the next. `live` is the member of the State that judges.
  void run(DurableState<M>& node, PackedValues<M>& packed, const V& live, std::size_t work) {
    const M& monoid = node.state.monoid;
    sweep_if_doubled(node.state, packed);
    if (!ExpiringMonoid<M> || !has_work(monoid, packed)) return;
    follower_.touch().take(packed.store(), work, [&](const std::vector<std::string>& paths) {
      if (!handoff::is_keyed(monoid)) {
        if (node.state.tier == 0) drop_from_entries(node, stale_parts(node.state));
        return;
      }
      packed.load_stored(node.state, paths);
      std::vector<std::string> gone;
      for (const std::string& path : paths) {
        const auto leaf = leaf_at(monoid, live, path);
        if (!leaf) gone.push_back(path);
        if (leaf && LeafFacts(monoid, *leaf, path).is_head) heads_.touch()[path] = path + '\0';
      }
      expire(node, packed, gone);
    });
    for (std::size_t spent = 0; spent < work && !heads_->empty();) {
      spent += sweep_under_head(node, packed, live, work - spent);
    }
  }

  /// Whether a leaf of a value that is not keyed has been dropped, since the last call.
  bool take_found() { return std::exchange(found_, false); }

  /// For such a value: `part` is about to be combined into `whole`.
  void note(const M& monoid, const V& whole, const V& part) {
    if (!ExpiringMonoid<M> || handoff::is_keyed(monoid) || !handoff::expires(monoid)) return;
    LeafWalk walk([this](std::string_view /*path*/) { found_ = true; });
    handoff::expiring(monoid, whole, part, walk);
  }

 private:
  /// For each root, the paths of the leaves that its entry has and `val` has expired.
  using Stale = std::map<Id, std::vector<std::string>>;

  /// A user's monoid may drop leaves without naming its heads. It is then kept whole.
  void sweep_if_doubled(const State<M>& state, PackedValues<M>& packed) {
    constexpr std::size_t slack = 16;
    swept_ = std::min(swept_, packed.store().size());
    if (packed.layout().is_separable() || packed.store().size() <= (2 * swept_) + slack) return;
    packed.sweep(state);
    swept_ = packed.store().size();
  }

  /// Returns the work that it did.
  std::size_t sweep_under_head(DurableState<M>& node, PackedValues<M>& packed, const V& live,
                               std::size_t work) {
    auto& [head, next] = *heads_.touch().begin();
    std::vector<std::string> gone;
    std::size_t spent = leaf_work;
    LeafStore::Scan scan = packed.store().scan(next);
    const auto is_gone = [&](const std::string& under) {
      if (!scan || !scan->path().starts_with(under)) return false;
      packed.load_stored(node.state, {scan->path()});
      return !leaf_at(node.state.monoid, live, scan->path());
    };
    bool more = is_gone(head);
    for (; more && (gone.empty() || spent < work); more = is_gone(head)) {
      gone.push_back(scan->path());
      spent += scan->body().size() + leaf_work;
      scan.next();
    }
    expire(node, packed, gone);
    if (more) {
      next = scan->path();
    } else {
      heads_.touch().erase(heads_->begin());
    }
    return spent;
  }

  /// A cell goes at the next write_back(), if its value lacks it by then.
  void expire(DurableState<M>& node, PackedValues<M>& packed,
              const std::vector<std::string>& gone) {
    if (gone.empty()) return;
    const State<M>& state = node.state;
    Stale stale;
    LeafStore::Scan scan = packed.store().scan(gone.front());
    for (const std::string& path : gone) {
      if (!scan.find(path)) continue;
      scan->for_each_cell([&](const Cell& cell) {
        packed.touch(cell.column, path);
        const V* whole = packed.find_value(state, cell.column);
        if (state.tier != 0 || whole == nullptr || !leaf_at(state.monoid, *whole, path)) return;
        stale[cell.column == 0 ? state.id : packed.roots()[cell.column - 1]].push_back(path);
      });
    }
    drop_from_entries(node, stale);
  }

  Stale stale_parts(const State<M>& state) {
    Stale stale;
    const auto check = [&](const Id& root, const V& entry) {
      LeafWalk walk([&](std::string_view path) { stale[root].emplace_back(path); });
      handoff::expiring(state.monoid, entry, state.val, walk);
    };
    check(state.id, state.own);
    for (const auto& [root, entry] : state.roots) check(root, entry);
    found_ = found_ || !stale.empty();
    return stale;
  }

  /// A root that has sealed must leave `own` as its peers have it.
  static void drop_from_entries(DurableState<M>& node, const Stale& stale) {
    State<M>& state = node.state;
    const M& monoid = state.monoid;
    for (const auto& [root, paths] : stale) {
      const V heads = part_at(monoid, state.val, paths);
      if (root != state.id) {
        handoff::drop_expired(monoid, state.roots.at(root), heads);
        if (!handoff::is_keyed(monoid)) node.touch_root(root, {});
      } else if (!node.retirement.has_sealed()) {
        const std::vector<std::string> moved = leaf_paths(monoid, heads);
        add_safely(monoid, state.own, heads);
        for (const std::string& path : moved) node.touch_own(path);
      }
    }
  }

  Lazy<LogFollower> follower_;
  Lazy<std::map<std::string, std::string>> heads_;  // that changed, and where each sweep goes on
  std::size_t swept_ = 0;
  bool found_ = false;
};

/// Whether a batch may take out a value that expires elsewhere or later.
inline bool drops_a_value(const std::vector<Row>& rows, bool keyed, Tier tier) {
  return std::ranges::any_of(rows, [&](const Row& row) {
    const auto kind = static_cast<RowKind>(row.key.front());
    const bool has_leaves = kind == RowKind::own || kind == RowKind::root || kind == RowKind::block;
    if (!has_leaves && kind != RowKind::token && kind != RowKind::doubt) return false;
    return !keyed || (row.value.empty() && (tier > 0 || kind == RowKind::token));
  });
}

}  // namespace detail
}  // namespace handoff
