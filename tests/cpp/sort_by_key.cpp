#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/core/random.hpp>
#include <handoff/core/sort_by_key.hpp>
#include <string>
#include <utility>
#include <vector>

namespace handoff::test::sorting {

TEST_CASE("sort_by_key agrees with std::stable_sort") {
  using Item = std::pair<std::uint64_t, std::string>;
  Random random(1);
  for (std::size_t round = 0; round < 200; ++round) {
    std::vector<Item> items(round / 4);
    for (Item& item : items) item = {random.below(1 + (round % 20)), std::to_string(random.bits())};
    std::vector<Item> expected = items;
    std::stable_sort(expected.begin(), expected.end(),
                     [](const Item& a, const Item& b) { return a.first < b.first; });
    detail::sort_by_key(items, [](const Item& item) { return item.first; });
    REQUIRE(items == expected);
  }
}

}  // namespace handoff::test::sorting
