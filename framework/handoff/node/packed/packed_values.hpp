#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/leaves.hpp>
#include <handoff/node/packed/selector.hpp>
#include <handoff/replica/state.hpp>
#include <iterator>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Which values of a State share a store, by column.
enum class Packing : std::uint8_t {
  entries,  ///< at a root: `own`, then each other root's entry. `val` is their sum
  own,      ///< above tier 0
  fetched,  ///< above tier 0: `val`, then `below`
};

/// A root's read.
template <HandoffMonoid M>
Value<M> sum_of_entries(const State<M>& state) {
  Value<M> total = state.own;
  for (const auto& [root, entry] : state.roots) state.monoid.plus(total, entry);
  return total;
}

/// Keeps values in a LeafStore, and lets the State's own members be a cache of it.
///
/// While the values are small the State has them *whole*. Otherwise it has only the leaves that
/// were loaded. So a step loads the leaves that it is about, lets the replica's code work as it
/// always does, and touches what may have changed. A poll writes those back, and trims the cache.
///
/// A value that is not keyed is always whole. The store then has none of its bytes, and is a log.
template <HandoffMonoid M>
class PackedValues {
  using V = Value<M>;

 public:
  /// Until it `tracks` its values, the store is empty and costs nothing.
  explicit PackedValues(Packing of) : of_(of) {}

  [[nodiscard]] bool tracks() const { return tracks_; }
  [[nodiscard]] bool is_whole() const { return whole_; }
  [[nodiscard]] bool is_pinned() const { return pinned_; }
  [[nodiscard]] bool has_unwritten_own() const { return own_touched_; }
  /// Up to date after write_back().
  [[nodiscard]] const LeafStore& store() const { return store_; }
  [[nodiscard]] const PathLayout& layout() const { return layout_; }
  /// Whose entries the columns from 1 on are.
  [[nodiscard]] const std::vector<Id>& roots() const { return roots_; }

  /// Takes over a store. The State must have none of its values yet.
  void open(State<M>& state, LeafStore store, std::vector<Id> roots, const PathLayout& layout) {
    store_ = std::move(store);
    roots_ = std::move(roots);
    layout_ = layout;
    tracks_ = true;
    whole_ = store_.empty();
    for (std::size_t column = 1; column < store_.columns().size(); ++column) {
      if (store_.columns()[column].cells > 0) value_in(state, column);
    }
  }

  /// Starts to track values that the State has whole: all their leaves or, after a throw, none.
  void track(const State<M>& state) {
    std::vector<Edit> all;
    const auto touch_all = [&](std::uint64_t column, const V& x) {
      for (std::string& path : leaf_paths(state.monoid, x)) {
        all.push_back({std::move(path), column, {}});
      }
    };
    touch_all(0, of_ == Packing::fetched ? state.val : state.own);
    if (of_ == Packing::fetched && handoff::is_keyed(state.monoid)) touch_all(1, state.below);
    for (const auto& [root, entry] : state.roots) touch_all(column_of(root), entry);
    own_touched_ = !all.empty() && all.front().column == 0;
    distinct_ = all.size();
    touched_ = std::move(all);
    tracks_ = true;
  }

  std::uint64_t column_of(const Id& root) {
    const auto index = static_cast<std::size_t>(std::ranges::find(roots_, root) - roots_.begin());
    if (index == roots_.size()) roots_.push_back(root);
    return index + 1;
  }

  /// Says that a leaf which is loaded may have changed.
  void touch(std::uint64_t column, std::string_view path) {
    if (!tracks_) return;
    own_touched_ = own_touched_ || column == 0;
    if (!touched_.empty() && touched_.back().column == column && touched_.back().path == path)
      return;
    touched_.push_back({std::string(path), column, {}});
    constexpr std::size_t slack = 1U << 16U;
    if (touched_.size() > (4 * distinct_) + slack) sort_touched();
  }

  /// Makes the State have what the store has at the leaves of `x`, and at their heads.
  void load(State<M>& state, const V& x) {
    if (whole_) return;
    std::vector<std::string> paths;
    LeafWalk walk([&](std::string_view path) {
      if (!loaded_.contains(path)) paths.emplace_back(path);
    });
    walk.visit_all_heads();
    handoff::leaves(state.monoid, x, walk);
    if (paths.empty()) return;
    sort_paths(paths);
    std::map<std::uint64_t, V> parts;
    LeafStore::Scan scan = store_.scan(paths.front());
    for (const std::string& path : paths) {
      if (scan.find(path)) gather(state.monoid, *scan, parts);
    }
    if (of_ == Packing::entries && !parts.empty()) {
      V total = state.monoid.zero();
      for (const auto& [column, part] : parts) state.monoid.plus(total, part);
      state.monoid.join(state.val, total);
    }
    for (const auto& [column, part] : parts) state.monoid.join(value_in(state, column), part);
    cached_work_ += paths.size() * leaf_work;
    for (std::string& path : paths) loaded_.emplace(std::move(path), true);
  }

  /// The same for stored leaves, by their paths in order.
  void load_stored(State<M>& state, const std::vector<std::string>& paths) {
    if (whole_ || paths.empty()) return;
    LeafStore::Scan scan = store_.scan(paths.front());
    for (const std::string& path : paths) {
      if (loaded_.contains(path) || !scan.find(path)) continue;
      // One by one, or a later head would drop a leaf before its own heads were seen.
      std::optional<V> leaf;
      scan->for_each_cell([&](const Cell& cell) {
        if (!leaf) leaf = decode(state.monoid, *scan, cell);
      });
      if (leaf) load(state, *leaf);
    }
  }

  void load_all(State<M>& state) {
    if (whole_) return;
    for (LeafStore::Scan scan = store_.scan(); scan; scan.next()) {
      scan->for_each_cell([&](const Cell& cell) {
        state.monoid.join(value_in(state, cell.column), decode(state.monoid, *scan, cell));
      });
    }
    if (of_ == Packing::entries) state.val = sum_of_entries(state);
    forget_cache(/*whole=*/true);
  }

  /// Keeps the values whole from now on, for a caller that holds references to them.
  void pin(State<M>& state) {
    load_all(state);
    pinned_ = true;
  }

  /// Loads the values again, if they are such as must be whole.
  void keep_whole(State<M>& state) {
    if (!whole_ && (pinned_ || !layout_.is_regular())) load_all(state);
  }

  /// If the monoid throws, the leaves stay touched. Returns how many leaves had vanished.
  std::size_t write_back(State<M>& state) {
    keep_whole(state);
    if (touched_.empty()) return 0;
    const M& monoid = state.monoid;
    const bool keyed = handoff::is_keyed(monoid);
    sort_touched();
    for (Edit& edit : touched_) {
      const V* whole = find_value(state, edit.column);
      edit.packed.clear();
      if (whole == nullptr) continue;
      if (!keyed) {
        if (!handoff::is_zero(monoid, *whole)) edit.packed.assign(1, '\0');
      } else if (const auto leaf = leaf_at(monoid, *whole, edit.path)) {
        layout_.learn(monoid, *leaf, edit.path);
        edit.packed = pack_leaf(handoff::encode_value(monoid, *leaf), edit.path);
        cached_work_ += edit.packed.size();
      }
    }
    const std::size_t vanished = store_.write(touched_, /*forced=*/!keyed);
    forget_touched();
    if (vanished > 0) drop_empty_entries(state);
    keep_whole(state);
    return vanished;
  }

  /// After write_back(): lets go of the cache, or loads it all, as the values' size asks.
  void trim(State<M>& state, std::size_t max_work) {
    if (!tracks_ || !handoff::is_keyed(state.monoid)) return;
    if (pinned_ || !layout_.is_regular() || store_.work() <= max_work) {
      load_all(state);
    } else if (whole_ || cached_work_ > max_work) {
      drop_cache(state);
    }
  }

  /// Touches the stored leaves that whole values no longer have.
  void sweep(const State<M>& state) {
    for (LeafStore::Scan scan = store_.scan(); scan; scan.next()) {
      scan->for_each_cell([&](const Cell& cell) {
        if (!leaf_in(state, *scan, cell)) touch(cell.column, scan->path());
      });
    }
  }

  /// Removes stored leaves, after write_back(), and drops the cache. If this throws, they all stay.
  void erase(State<M>& state, const std::vector<PathRange>& ranges) {
    drop_cache(state);
    store_.erase(ranges);
    whole_ = store_.empty();
    drop_empty_entries(state);
  }

  /// For when the caller has replaced the values by others, which the State has whole.
  void clear(bool go_on_tracking) {
    if (!std::exchange(tracks_, go_on_tracking && tracks_)) return;
    store_.clear();
    forget_touched();
    forget_cache(/*whole=*/true);
  }

  /// The paths of the selected keys' leaves, after write_back(). The layout must be regular.
  [[nodiscard]] std::vector<PathRange> ranges_of(const State<M>& state,
                                                 const Selection& selection) const {
    std::vector<PathRange> ranges;
    Selector<M> selector(state.monoid, layout_, selection, state.val);
    for (LeafStore::Scan scan = store_.scan(); scan; scan.pass(selector.alike())) {
      const auto leaf = [&] { return any_leaf(state, *scan); };
      if (selector.judge(scan->path(), leaf) == Selector<M>::Verdict::selected) {
        ranges.push_back(selector.alike());
      }
    }
    return ranges;
  }

  /// At most `most` of the selected keys, after write_back(). The layout must be regular. They are
  /// the next after `place`, which moves on, and is none both at the start and after the last.
  [[nodiscard]] Selection next_keys(const State<M>& state, const Selection& selection,
                                    std::optional<std::string>& place, std::size_t most) const {
    std::map<std::string, std::string> found;  // by step, since several maps may have a key
    Selector<M> selector(state.monoid, layout_, selection, state.val);
    for (LeafStore::Scan scan = store_.scan(); scan;) {
      const auto leaf = [&] { return any_leaf(state, *scan); };
      if (selector.judge(scan->path(), leaf) != Selector<M>::Verdict::selected) {
        scan.pass(selector.alike());
        continue;
      }
      auto [base, step, text] = selector.key_of(scan->path(), leaf);
      PathRange passed = PathRange::under(base + step);
      if (place && step <= *place) {
        if (passed.to) passed.to = std::max(*passed.to, base + *place);
      } else if (found.size() == most && step > found.rbegin()->first) {
        passed = PathRange::under(base);
      } else {
        found.emplace(std::move(step), std::move(text));
        if (found.size() > most) found.erase(std::prev(found.end()));
      }
      scan.pass(passed);
    }
    place = found.size() == most ? std::optional(found.rbegin()->first) : std::nullopt;
    Selection keys;
    for (auto& [step, text] : found) keys.keys.push_back(std::move(text));
    return keys;
  }

  /// The selected part of `val`, whatever is loaded.
  [[nodiscard]] V read(const State<M>& state, const Selection& selection) const {
    const M& monoid = state.monoid;
    V part = part_at(monoid, state.val, leaf_paths(monoid, state.val, &selection));
    Selector<M> selector(monoid, layout_, selection, state.val);
    for (LeafStore::Scan scan = store_.scan(); scan;) {
      const auto leaf = [&] { return val_leaf(state, *scan); };
      if (selector.judge(scan->path(), leaf) == Selector<M>::Verdict::passed) {
        scan.pass(selector.alike());
        continue;
      }
      for (; scan && !selector.alike().ends_by(scan->path()); scan.next()) {
        if (const std::optional<V> value = leaf()) monoid.join(part, *value);
      }
    }
    return part;
  }

  /// A stored cell's leaf. None if it has vanished from a whole value.
  [[nodiscard]] std::optional<V> leaf_in(const State<M>& state, const BlockReader& entry,
                                         const Cell& cell) const {
    if (!whole_) return decode(state.monoid, entry, cell);
    const V* whole = find_value(state, cell.column);
    return whole == nullptr ? std::nullopt : leaf_at(state.monoid, *whole, entry.path());
  }

  /// The leaf of `val` at a stored path.
  [[nodiscard]] std::optional<V> val_leaf(const State<M>& state, const BlockReader& entry) const {
    if (whole_) return leaf_at(state.monoid, state.val, entry.path());
    std::optional<V> total;
    entry.for_each_cell([&](const Cell& cell) {
      if (!total && (cell.column == 0 || of_ == Packing::entries)) {
        total = decode(state.monoid, entry, cell);
      } else if (of_ == Packing::entries) {
        state.monoid.plus(*total, decode(state.monoid, entry, cell));
      }
    });
    return total;
  }

  /// Whether the leaf of `val` at a stored path may have changed after a position.
  [[nodiscard]] bool val_changed(const BlockReader& entry, std::uint64_t since) const {
    bool changed = of_ == Packing::entries;
    entry.for_each_cell(
        [&](const Cell& cell) { changed = changed || (cell.column == 0 && cell.changed > since); });
    return changed;
  }

  [[nodiscard]] const V* find_value(const State<M>& state, std::uint64_t column) const {
    if (of_ == Packing::fetched) return column == 0 ? &state.val : &state.below;
    return column == 0 ? &state.own : lookup(state.roots, roots_[column - 1]);
  }

  static V decode(const M& monoid, const BlockReader& entry, const Cell& cell) {
    return handoff::decode_value(monoid, unpack_leaf(cell.packed, entry.path()));
  }

  void take_changes(const auto& visit) { store_.take_changes(visit); }

  void save(auto& archive) const {
    archive(tracks_, whole_, store_, roots_, touched_.size());
    for (const Edit& edit : touched_) archive(edit.column, edit.path);
  }

 private:
  V& value_in(State<M>& state, std::uint64_t column) const {
    if (of_ == Packing::fetched) return column == 0 ? state.val : state.below;
    if (column == 0) return state.own;
    if (V* entry = lookup(state.roots, roots_[column - 1])) return *entry;
    return state.roots.emplace(roots_[column - 1], state.monoid.zero()).first->second;
  }

  [[nodiscard]] std::optional<V> any_leaf(const State<M>& state, const BlockReader& entry) const {
    std::optional<V> leaf;
    entry.for_each_cell([&](const Cell& cell) {
      if (!leaf) leaf = decode(state.monoid, entry, cell);
    });
    return leaf;
  }

  void gather(const M& monoid, const BlockReader& entry, std::map<std::uint64_t, V>& parts) {
    cached_work_ += entry.body().size();
    entry.for_each_cell([&](const Cell& cell) {
      V leaf = decode(monoid, entry, cell);
      if (V* part = lookup(parts, cell.column)) {
        monoid.join(*part, leaf);
      } else {
        parts.emplace(cell.column, std::move(leaf));
      }
    });
  }

  void sort_touched() {
    const auto key = [](const Edit& edit) { return std::tie(edit.path, edit.column); };
    if (!std::ranges::is_sorted(touched_, {}, key)) std::ranges::sort(touched_, {}, key);
    const auto same = [&](const Edit& a, const Edit& b) { return key(a) == key(b); };
    touched_.erase(std::unique(touched_.begin(), touched_.end(), same), touched_.end());
    distinct_ = touched_.size();
  }

  void forget_touched() {
    constexpr std::size_t worth_keeping = 64;
    if (touched_.capacity() > worth_keeping) touched_ = decltype(touched_)();
    touched_.clear();
    distinct_ = 0;
    own_touched_ = false;
  }

  void forget_cache(bool whole) {
    if (!loaded_.empty()) loaded_ = decltype(loaded_)();
    cached_work_ = 0;
    whole_ = whole;
  }

  /// The other roots' ids stay in the State, with entries of zero.
  void drop_cache(State<M>& state) {
    const V zero = state.monoid.zero();
    forget_cache(/*whole=*/false);                 // first, since a copy may throw
    const auto drop = [&](V& x) { x = V(zero); };  // a move, since a copy may keep the memory
    if (of_ != Packing::fetched) drop(state.own);
    if (of_ != Packing::own) drop(state.val);
    if (of_ == Packing::fetched) drop(state.below);
    for (auto& [root, entry] : state.roots) drop(entry);
    whole_ = store_.empty();
  }

  void drop_empty_entries(State<M>& state) const {
    if (of_ != Packing::entries) return;
    for (std::size_t column = 1; column < store_.columns().size(); ++column) {
      if (store_.columns()[column].cells == 0) state.roots.erase(roots_[column - 1]);
    }
  }

  Packing of_;
  bool tracks_ = false;
  bool whole_ = true;
  bool pinned_ = false;
  bool own_touched_ = false;
  LeafStore store_;
  PathLayout layout_;
  std::vector<Id> roots_;
  std::vector<Edit> touched_;        // may have repeats, and has no bytes yet
  std::size_t distinct_ = 0;         // how many were left by the last sort_touched()
  Table<std::string, bool> loaded_;  // the paths at which the State is up to date, unless whole
  std::size_t cached_work_ = 0;
};

}  // namespace handoff::detail
