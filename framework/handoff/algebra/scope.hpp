#pragma once

#include <algorithm>
#include <handoff/algebra/keyed.hpp>
#include <handoff/core/sort_by_key.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

inline void sort_paths(std::vector<std::string>& paths) {
  sort_by_key(paths, [](const std::string& path) { return std::string_view(path); });
}

/// The paths of a value's leaves, in ascending order. Null selects everything.
template <HandoffMonoid M>
std::vector<std::string> leaf_paths(const M& monoid, const Value<M>& x,
                                    const Selection* selection = nullptr) {
  std::vector<std::string> paths;
  if (handoff::is_keyed(monoid)) {
    LeafWalk walk([&](std::string_view path) { paths.emplace_back(path); }, selection);
    handoff::leaves(monoid, x, walk);
    sort_paths(paths);
  } else if (!handoff::is_zero(monoid, x)) {
    paths.emplace_back();
  }
  return paths;
}

/// The part of `x` that lies at these paths. Give them in order: keys that come in hash order pile
/// up in a table that is still small.
template <HandoffMonoid M>
Value<M> part_at(const M& monoid, const Value<M>& x, const std::vector<std::string>& paths) {
  Value<M> part = monoid.zero();
  for (const std::string& path : paths) handoff::copy_leaf(monoid, part, x, path);
  return part;
}

/// The leaves that one step can change. The step copies those parts aside, runs the monoid on the
/// copies, and commits by move: so an exception changes nothing, and cost follows the change.
/// For a monoid that is not keyed, the part is the whole value.
template <HandoffMonoid M>
class Scope {
 public:
  explicit Scope(const M& monoid) : monoid_(&monoid) {}

  /// Adds the leaves of `x`. Call close() after the last.
  void include(const Value<M>& x) {
    touched_ = true;
    if (!keyed()) return;
    LeafWalk walk([this](std::string_view path) { paths_.emplace_back(path); });
    handoff::leaves(*monoid_, x, walk);
  }

  /// Sorts the paths and drops repeats: commit() must move each leaf once, in a repeatable order.
  void close() {
    if (!keyed()) return;
    sort_paths(paths_);
    paths_.erase(std::unique(paths_.begin(), paths_.end()), paths_.end());
  }

  [[nodiscard]] bool touched() const { return touched_; }
  [[nodiscard]] bool keyed() const { return handoff::is_keyed(*monoid_); }
  [[nodiscard]] const std::vector<std::string>& paths() const { return paths_; }

  [[nodiscard]] Value<M> part(const Value<M>& x) const {
    if (!keyed()) return x;
    return part_at(*monoid_, x, paths_);
  }

  void commit(Value<M>& x, Value<M>& part) const {
    if (!keyed()) {
      x = std::move(part);
      return;
    }
    for (const std::string& path : paths_) handoff::move_leaf(*monoid_, x, part, path);
  }

 private:
  const M* monoid_;
  std::vector<std::string> paths_;
  bool touched_ = false;
};

/// x = x ⊕ y, or, if the monoid throws, no change.
template <HandoffMonoid M>
void add_safely(const M& monoid, Value<M>& x, const Value<M>& y) {
  if (handoff::is_infallible(monoid) && &x != &y) {
    monoid.plus(x, y);
    return;
  }
  Scope<M> scope(monoid);
  scope.include(y);
  Value<M> part = handoff::sum(monoid, scope.part(x), y);
  scope.commit(x, part);
}

/// x ⊑ y, at a cost that follows x where the monoid is keyed.
template <HandoffMonoid M>
bool leq_by_leaves(const M& monoid, const Value<M>& x, const Value<M>& y) {
  Scope<M> scope(monoid);
  scope.include(x);
  return handoff::leq(monoid, x, scope.part(y));
}

}  // namespace handoff::detail
