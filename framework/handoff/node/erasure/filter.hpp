#pragma once

#include <algorithm>
#include <handoff/algebra/scope.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// Takes keys out of a value. That needs only its leaves, so it also works for a map that is not
// monotone, which the rest of the node treats as a whole.

namespace handoff::detail {

/// The sorted paths of the selected leaves, and of those that are in no map.
template <HandoffMonoid M>
std::vector<std::string> selected_paths(const M& monoid, const Value<M>& x,
                                        const Selection* selection) {
  std::vector<std::string> paths;
  LeafWalk walk([&](std::string_view path) { paths.emplace_back(path); }, selection);
  handoff::leaves(monoid, x, walk);
  sort_paths(paths);
  return paths;
}

/// `x` without the selected keys of its outermost maps, or nothing if it has none of them. This
/// commutes with ⊕ and ⊔, since they work leaf by leaf. If `x` changes, the cost follows its size.
template <HandoffMonoid M>
std::optional<Value<M>> without(const M& monoid, const Value<M>& x, const Selection& selection) {
  const auto remove = [](std::vector<std::string>& paths, const std::vector<std::string>& others) {
    std::erase_if(paths,
                  [&](const auto& path) { return std::ranges::binary_search(others, path); });
  };
  const Selection no_keys;
  std::vector<std::string> erased = selected_paths(monoid, x, &selection);
  remove(erased, selected_paths(monoid, x, &no_keys));
  if (erased.empty()) return std::nullopt;
  std::vector<std::string> kept = selected_paths(monoid, x, nullptr);
  remove(kept, erased);
  return part_at(monoid, x, kept);
}

/// Whether a selection means anything for this type.
template <HandoffMonoid M>
bool has_keys(const M& monoid, const Value<M>& held) {
  const Selection no_keys;
  LeafWalk walk([](std::string_view /*path*/) {}, &no_keys);
  handoff::leaves(monoid, monoid.zero(), walk);
  handoff::leaves(monoid, held, walk);
  // A walk over an empty window does not reach the map inside, but the signature names that.
  const std::string signature = handoff::signature(monoid);
  const auto names = [&](std::string_view part) { return signature.find(part) != signature.npos; };
  return walk.met_map() || (KeyedMonoid<M> && (names("(map(") || names(":map(")));
}

}  // namespace handoff::detail
