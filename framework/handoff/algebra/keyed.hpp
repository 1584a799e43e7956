#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <handoff/algebra/operations.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

/// Which keys of the outermost maps in a value are meant. What is in no map is always meant.
struct Selection {
  std::vector<std::string> keys;
  std::vector<std::string> prefixes;

  static Selection everything() { return {.keys = {}, .prefixes = {""}}; }

  [[nodiscard]] bool has_prefix_of(std::string_view key) const {
    return std::ranges::any_of(prefixes,
                               [&](const std::string& prefix) { return key.starts_with(prefix); });
  }

  friend bool operator==(const Selection&, const Selection&) = default;
};

/// The state of a walk over a value's leaves.
class LeafWalk {
 public:
  using Visit = std::function<void(std::string_view path)>;

  /// An outermost map that the walk is in.
  struct Map {
    std::size_t at = 0;    ///< how long the path was at its start
    bool by_text = false;  ///< each step in it is a key's text and the byte 0xFF, which no key has
  };

  /// Null selects everything.
  explicit LeafWalk(Visit visit, const Selection* selection = nullptr)
      : visit_(std::move(visit)), selection_(selection) {}

  /// Reports the leaf at the present path.
  void leaf() const { visit_(path_); }

  /// Reports a head at the present path, which is a leaf unless it is zero. See ExpiringMonoid.
  void head(bool is_zero) {
    at_head_ = true;
    if (!is_zero || all_heads_) leaf();
    at_head_ = false;
  }

  /// Runs `body` one step further down.
  template <class Body>
  void descend(std::string_view step, const Body& body) {
    path_ += step;
    body();
    path_.resize(path_.size() - step.size());
  }

  /// Runs `body` with the selection, which then no longer applies to the maps further down.
  template <class Body>
  void select(const Body& body, bool by_text = false) {
    const Selection* selection = std::exchange(selection_, nullptr);
    const std::optional<Map> outer = std::exchange(map_, map_.value_or(Map{path_.size(), by_text}));
    met_map_ = true;
    body(selection);
    map_ = outer;
    selection_ = selection;
  }

  /// Makes the walk visit the heads that are zero too.
  void visit_all_heads() { all_heads_ = true; }

  [[nodiscard]] bool met_map() const { return met_map_; }
  [[nodiscard]] bool at_head() const { return at_head_; }
  [[nodiscard]] const std::optional<Map>& outer_map() const { return map_; }

 private:
  Visit visit_;
  const Selection* selection_;
  std::string path_;
  std::optional<Map> map_;
  bool met_map_ = false;
  bool at_head_ = false;
  bool all_heads_ = false;
};

/// A monoid whose values are trees of independent leaves, such as the entries of a map. If it is
/// also monotone, the engine touches only the leaves that an update or a message names.
///
/// Minimal definition, beside HandoffMonoid's. A path is a byte string that `leaves` made.
///   leaves(x, walk)              visits every leaf of x that is not zero
///   copy_leaf(into, from, path)  overwrites that leaf of `into`; false if `from` has none there
///   move_leaf(into, from, path)  the same by move, without throwing; `into` must be ⊑ `from` there
///
/// Laws, where x|p is 0 after copy_leaf(0, x, p)
///   x is the join of x|p over its leaves
///   (x ⊕ y)|p = x|p ⊕ y|p, and likewise for ⊔
///
/// Models: MapOf, Record, SetUnion, Window. Any other monoid counts as one leaf at the empty path.
template <class M>
concept KeyedMonoid = HandoffMonoid<M> && requires(const M& monoid, Value<M>& x, const Value<M>& y,
                                                   LeafWalk& walk, std::string_view path) {
  monoid.leaves(y, walk);
  { monoid.copy_leaf(x, y, path) } -> std::same_as<bool>;
  monoid.move_leaf(x, x, path);
};

namespace detail {
HANDOFF_DETAIL_OPERATION(CopyLeafOperation, copy_leaf);
HANDOFF_DETAIL_OPERATION(MoveLeafOperation, move_leaf);
}  // namespace detail

template <HandoffMonoid M>
void leaves(const M& monoid, const Value<M>& x, LeafWalk& walk) {
  if constexpr (KeyedMonoid<M>) {
    monoid.leaves(x, walk);
  } else if (!handoff::is_zero(monoid, x)) {
    walk.leaf();
  }
}

template <HandoffMonoid M>
bool copy_leaf(const M& monoid, Value<M>& into, const Value<M>& from, std::string_view path) {
  if constexpr (KeyedMonoid<M>) {
    static_assert(detail::WorksInPlace<detail::CopyLeafOperation, M, std::string_view>,
                  "copy_leaf must change its first argument, so take it by reference");
    return monoid.copy_leaf(into, from, path);
  } else {
    into = from;
    return !handoff::is_zero(monoid, from);
  }
}

template <HandoffMonoid M>
void move_leaf(const M& monoid, Value<M>& into, Value<M>& from, std::string_view path) {
  if constexpr (KeyedMonoid<M>) {
    static_assert(!detail::LeavesTargetAlone<detail::MoveLeafOperation, M, detail::Target,
                                             Value<M>&, std::string_view>,
                  "move_leaf must change its first argument, so take it by reference");
    monoid.move_leaf(into, from, path);
  } else {
    into = std::move(from);
  }
}

/// Whether the engine may work leaf by leaf.
template <HandoffMonoid M>
constexpr bool is_keyed(const M& monoid) {
  return KeyedMonoid<M> && detail::has_leaves(monoid) && handoff::is_monotone(monoid);
}

}  // namespace handoff
