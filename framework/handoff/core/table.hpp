#pragma once

#include <algorithm>
#include <boost/version.hpp>
#include <concepts>
#include <cstddef>
#include <functional>
#include <handoff/core/huge_pages.hpp>
#include <handoff/core/id.hpp>
#include <handoff/core/secret_hash.hpp>
#include <handoff/core/sort_by_key.hpp>
#include <handoff/core/sort_by_text.hpp>
#include <string>
#include <utility>
#include <vector>

#if BOOST_VERSION >= 108100
#include <boost/unordered/unordered_flat_map.hpp>
#endif
#if BOOST_VERSION >= 108200
#include <boost/unordered/unordered_node_map.hpp>
#else
#include <unordered_map>
#endif

namespace handoff {
namespace detail {

template <class... Arguments>
#if BOOST_VERSION >= 108100
using FlatMap = boost::unordered_flat_map<Arguments...>;
#else
using FlatMap = std::unordered_map<Arguments...>;
#endif

template <template <class...> class Map, class Key, class Value>
using SecretTable = Map<Key, Value, SecretHash<Key>, std::equal_to<>,
                        HugePageAllocator<std::pair<const Key, Value>>>;

/// The value that a map of any kind has for `key`, or null.
auto* lookup(auto& map, const auto& key) {
  const auto entry = map.find(key);
  return entry == map.end() ? nullptr : &entry->second;
}

/// Gives back the memory of a table that was once far larger. Amortised O(1) for each erasure.
void shrink(auto& table) {
  constexpr std::size_t slack = 1024;
  if (table.bucket_count() > (8 * table.size()) + slack) table.rehash(0);
}

}  // namespace detail

/// A hash table keyed by Id, std::string or std::uint64_t. Its order differs from one process to
/// the next, so anything observable goes through sorted(). An insertion may move its entries.
template <class Key, class Value>
using Table = detail::SecretTable<detail::FlatMap, Key, Value>;

/// A Table whose entries never move. Growing copies only pointers, so memory follows the number of
/// entries closely, even at its peak.
template <class Key, class Value>
#if BOOST_VERSION >= 108200
using StableTable = detail::SecretTable<boost::unordered_node_map, Key, Value>;
#else
using StableTable = detail::SecretTable<std::unordered_map, Key, Value>;
#endif

/// Call this before inserting keys in the order of another table. All tables share one hash, so
/// such keys would pile up at one end of a table that grew only as they came.
template <class AnyTable>
void make_room(AnyTable& table, std::size_t more) {
  // Boost's reserve also shrinks, so to call it each time could rebuild the table each time.
  const std::size_t size = table.size();
  const double room = static_cast<double>(table.bucket_count()) * double{table.max_load_factor()};
  if (static_cast<double>(size + more) > room) table.reserve(size + std::max(more, size / 2));
}

/// Pointers to a table's entries, by ascending key. O(n log n).
template <class AnyTable>
std::vector<const typename AnyTable::value_type*> sorted(const AnyTable& table) {
  std::vector<const typename AnyTable::value_type*> entries;
  entries.reserve(table.size());
  for (const auto& entry : table) entries.push_back(&entry);
  if constexpr (std::same_as<typename AnyTable::key_type, std::string>) {
    detail::sort_by_text(entries);
  } else {
    detail::sort_by_key(entries, [](const auto* entry) -> const auto& { return entry->first; });
  }
  return entries;
}

}  // namespace handoff
