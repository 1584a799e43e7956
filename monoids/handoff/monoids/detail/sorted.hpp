#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <vector>

namespace handoff::detail {

/// How many of the first items satisfy `holds`, which no later one does. This is a binary search
/// with no branch to mispredict.
template <class T, class Holds>
std::size_t count_while(const std::vector<T>& items, const Holds& holds) {
  if (items.empty()) return 0;
  std::size_t first = 0;
  for (std::size_t left = items.size(); left > 1; left -= left / 2) {
    first += (left / 2) * static_cast<std::size_t>(holds(items[first + (left / 2) - 1]));
  }
  return first + static_cast<std::size_t>(holds(items[first]));
}

/// Merges ascending `fresh` into ascending `items`, from the back, so that each item moves once.
template <class T, class Less = std::less<>>
void insert_sorted(std::vector<T>& items, const std::vector<T>& fresh, const Less& less = {}) {
  items.resize(items.size() + fresh.size());
  auto placed = items.end();
  auto unplaced = placed - std::ssize(fresh);
  for (auto item = fresh.rbegin(); item != fresh.rend(); ++item) {
    const auto at = std::upper_bound(items.begin(), unplaced, *item, less);
    placed = std::move_backward(at, unplaced, placed);
    *--placed = *item;
    unplaced = at;
  }
}

}  // namespace handoff::detail
