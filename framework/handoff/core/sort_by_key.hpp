#pragma once

#include <compare>
#include <cstddef>
#include <cstdlib>
#include <type_traits>
#include <utility>
#include <vector>

// One sort for all types. std::sort is compiled anew for each, and each monoid needs several.

namespace handoff::detail {

/// How to sort items of one type. `compare` is given pointers to pointers to them.
struct ItemOrder {
  std::size_t size;
  int (*compare)(const void*, const void*);
  void (*swap)(void*, void*);
};

[[gnu::noinline]] inline void sort_items(void* first, std::size_t count, const ItemOrder& order) {
  char* const items = static_cast<char*>(first);
  const auto item = [&](std::size_t place) -> void* { return items + (place * order.size); };
  const auto in_order = [&](const void* a, const void* b) {
    return order.compare(static_cast<const void*>(&a), static_cast<const void*>(&b)) < 0;
  };
  std::size_t sorted = 1;
  while (sorted < count && in_order(item(sorted - 1), item(sorted))) ++sorted;
  if (sorted >= count) return;

  std::vector<void*> sources(count);  // what belongs in each place
  for (std::size_t place = 0; place < count; ++place) sources[place] = item(place);
  std::qsort(static_cast<void*>(sources.data()), count, sizeof(void*), order.compare);
  for (std::size_t start = 0; start < count; ++start) {
    for (std::size_t place = start; sources[place] != nullptr;) {
      void* source = std::exchange(sources[place], nullptr);
      if (source == item(start)) break;
      order.swap(item(place), source);
      place = static_cast<std::size_t>(static_cast<char*>(source) - items) / order.size;
    }
  }
}

/// Sorts by `key(item) <=> key(other)`, stably. O(n log n), and O(n) if the items are in order.
template <class T, class Key>
  requires std::is_empty_v<Key>
void sort_by_key(T* first, std::size_t count, Key /*key*/) {
  static constexpr ItemOrder order{
      .size = sizeof(T),  // NOLINT(bugprone-sizeof-expression): the items may be pointers
      .compare =
          [](const void* left, const void* right) {
            const T* a = static_cast<const T*>(*static_cast<const void* const*>(left));
            const T* b = static_cast<const T*>(*static_cast<const void* const*>(right));
            const auto by_key = Key()(*a) <=> Key()(*b);
            if (by_key != 0) return by_key < 0 ? -1 : 1;
            return (a > b ? 1 : 0) - (a < b ? 1 : 0);
          },
      .swap = [](void* a, void* b) { std::swap(*static_cast<T*>(a), *static_cast<T*>(b)); }};
  if (count > 1) sort_items(static_cast<void*>(first), count, order);
}

template <class Items, class Key>
void sort_by_key(Items& items, Key key) {
  detail::sort_by_key(items.data(), items.size(), key);
}

}  // namespace handoff::detail
