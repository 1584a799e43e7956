// Tables under keys that were chosen to collide, and the change log. Work is counted, not timed.

#include <algorithm>
#include <array>
#include <bit>
#include <catch2/catch_test_macros.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/core/random.hpp>
#include <handoff/core/table.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/node/leaves.hpp>
#include <map>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

namespace handoff::test::tables {
namespace {

constexpr std::size_t crafted_count = 1000;

struct CountingEqual {
  std::size_t* comparisons;

  bool operator()(const auto& a, const auto& b) const {
    ++*comparisons;
    return a == b;
  }
};

/// The comparisons that a Table makes to insert distinct keys. They follow the length of its
/// probes.
template <class Key, class Hash = typename Table<Key, int>::hasher>
std::size_t comparisons_for(const std::vector<Key>& keys) {
  std::size_t comparisons = 0;
#if BOOST_VERSION >= 108100
  boost::unordered_flat_map<Key, int, Hash, CountingEqual> table(0, Hash{}, {&comparisons});
#else
  std::unordered_map<Key, int, Hash, CountingEqual> table(0, Hash{}, {&comparisons});
#endif
  for (const Key& key : keys) table.emplace(key, 0);
  REQUIRE(table.size() == crafted_count);
  return comparisons;
}

/// What a table's hash would be without its secret, and what Python's is with PYTHONHASHSEED=0.
struct KnownHash {
  using is_avalanching = std::true_type;

  std::size_t operator()(std::string_view key) const { return siphash13({}, key); }
};

TEST_CASE("keys that collide under a known hash do not pile up") {
  std::vector<std::string> keys;
  std::vector<Id> ids;
  std::vector<std::uint64_t> hashes;
  for (std::string key(26, 'k'); keys.size() < crafted_count;) {
    for (std::size_t at = 0; ++key[at] > 'z'; ++at) key[at] = 'k';
    if (KnownHash{}(key) >> 57U != 0) continue;
    keys.push_back(key);
    ids.emplace_back(key);
    hashes.push_back(KnownHash{}(key));
  }
#if BOOST_VERSION >= 108100
  CHECK(comparisons_for<std::string, KnownHash>(keys) > crafted_count);
#endif
  CHECK(comparisons_for(keys) < crafted_count / 4);
  CHECK(comparisons_for(ids) < crafted_count / 4);
  CHECK(comparisons_for(hashes) < crafted_count / 4);
}

TEST_CASE("ids that collide under a sum, an xor or a short product do not pile up") {
  using Words = std::array<std::uint64_t, 2>;
  for (std::size_t pattern = 0; pattern < 5; ++pattern) {
    std::vector<Id> ids;
    for (std::uint64_t n = 0; n < crafted_count; ++n) {
      const std::array<Words, 5> words{
          {{n, n}, {n, ~n}, {n << 54U, 0}, {0, n << 54U}, {n << 59U, n >> 5U << 59U}}};
      const auto bytes = std::bit_cast<std::array<char, Id::packed_bytes>>(words.at(pattern));
      ids.push_back(Id::from_packed({bytes.data(), bytes.size()}));
    }
    CHECK(comparisons_for(ids) < crafted_count / 4);
  }
}

using Counts = MapOf<Count>::value_type;

Counts numbered(const std::string& prefix, std::size_t count) {
  Counts counts;
  while (counts.size() < count) counts.emplace(prefix + std::to_string(counts.size()), 1);
  return counts;
}

/// Notes the sizes that a table has while it is being added to.
struct Watching : Count {
  const Counts* table;
  std::set<std::size_t>* capacities;

  void plus(value_type& x, value_type y) const {
    capacities->insert(table->bucket_count());
    x += y;
  }
};

TEST_CASE("a map grows before it takes keys in hash order, and only for new keys") {
  Counts x = numbered("a", 800);
  std::set<std::size_t> capacities{x.bucket_count()};
  const MapOf<Watching> watching(Watching{{}, &x, &capacities});
  watching.plus(x, numbered("a", 800));
  CHECK(capacities.size() == 1);
  capacities.clear();
  watching.plus(x, numbered("b", 800));
  CHECK(capacities == std::set{x.bucket_count()});
  CHECK(x.size() == 1600);
}

TEST_CASE("to make room rebuilds a table only a few times, and never shrinks it") {
  Table<std::uint64_t, int> table;
  std::vector<std::size_t> capacities;
  for (std::uint64_t n = 0; n < 4000; ++n) {
    make_room(table, n % 2 == 0 ? 1 : 500);
    table.emplace(n, 0);
    capacities.push_back(table.bucket_count());
  }
  CHECK(std::is_sorted(capacities.begin(), capacities.end()));
  CHECK(std::set(capacities.begin(), capacities.end()).size() < 12);
}

TEST_CASE("an empty map takes no zero entry") {
  const MapOf<Count> map;
  Counts x;
  map.plus(x, {{"a", 0}, {"b", 2}});
  CHECK(x == Counts{{"b", 2}});
}

TEST_CASE("text keys are sorted by their bytes, whatever they share") {
  Random random(1);
  for (const std::string shared : {"", "/", "https://example.com/"}) {
    Counts counts;
    std::set<std::string> expected;
    while (counts.size() < 300) {
      std::string key = shared + std::string(random.below(3) * 4, 'a');
      for (auto n = random.below(6); n > 0; --n)
        key += std::string_view("\0a\xc3", 3)[random.below(3)];
      counts[key] = 1 + random.below(1000);
      expected.insert(key);
    }
    std::vector<std::string> found;
    for (const auto* entry : sorted(counts)) found.push_back(entry->first);
    CHECK(found == std::vector(expected.begin(), expected.end()));
    const MapOf<Count> map;
    CHECK(detail::encoded_bytes(map, counts) == encode_value(map, counts).size());
  }
}

}  // namespace
}  // namespace handoff::test::tables
