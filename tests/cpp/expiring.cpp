#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <handoff/algebra/expiring.hpp>
#include <handoff/algebra/scope.hpp>
#include <handoff/core/random.hpp>
#include <string>
#include <vector>

#include "support/stats.hpp"

namespace handoff::test {
namespace {

template <class M>
void check_expiring(const M& monoid) {
  Random random(1);
  const auto some = [&](int updates) {
    Value<M> x = monoid.zero();
    for (; updates > 0; --updates) monoid.plus(x, monoid.sample(random));
    return x;
  };
  std::size_t found = 0;
  for (int round = 0; round < 300; ++round) {
    const Value<M> x = some(4);
    const Value<M> y = some(2);
    const Value<M> both = sum(monoid, x, y);
    std::vector<std::string> kept;
    std::vector<std::string> lost;
    const std::vector<std::string> after = detail::leaf_paths(monoid, both);
    for (const std::string& path : detail::leaf_paths(monoid, x)) {
      (std::ranges::binary_search(after, path) ? kept : lost).push_back(path);
    }
    std::vector<std::string> visited;
    LeafWalk walk([&](std::string_view path) { visited.emplace_back(path); });
    expiring(monoid, x, y, walk);
    std::ranges::sort(visited);
    REQUIRE(visited == lost);
    const Value<M> heads = detail::part_at(monoid, both, lost);
    REQUIRE(equal(monoid, sum(monoid, both, heads), both));
    Value<M> rest = x;
    drop_expired(monoid, rest, heads);
    REQUIRE(equal(monoid, rest, detail::part_at(monoid, x, kept)));
    found += lost.size();
  }
  CHECK(found > 50);
}

TEST_CASE("a monoid names and drops exactly the leaves that a sum expires") {
  CHECK_FALSE(expires(MapOf<Count>()));
  CHECK(expires(StatsMonoid()));
  check_expiring<StatsRecord>(StatsMonoid());
  check_expiring(Window(map_of(Window(Count{}, 2)), 4));
}

}  // namespace
}  // namespace handoff::test
