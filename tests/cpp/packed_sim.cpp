#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/erase.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/once.hpp>
#include <handoff/monoids/record.hpp>
#include <handoff/monoids/resettable.hpp>
#include <handoff/monoids/set_union.hpp>
#include <handoff/monoids/window.hpp>
#include <handoff/sim/model_check.hpp>
#include <handoff/sim/simulate.hpp>
#include <string>
#include <utility>
#include <vector>

#include "support/models.hpp"

// The simulator and the model checker, with slices so small that values are packed and tokens cut.

namespace handoff::test::packed_runs {
namespace {

using namespace std::chrono_literals;
using Hits = MapOf<Count>;

/// Every kind of path and of head.
struct Mixed {
  Value<MapOf<Window<Count>>> by_key;
  Value<Window<Hits>> by_time;
  Value<Window<MapOf<Window<Count>>>> nested;
  Value<Resettable<Hits>> cleared;
  Value<Once<Hits>> jobs;
  Value<SetUnion<std::string>> tags;
};

struct Mixer {
  MapOf<Window<Count>> by_key{Window(Count{}, 5, 1s)};
  Window<Hits> by_time{Hits{}, 6, 1s};
  Window<MapOf<Window<Count>>> nested{map_of(Window(Count{}, 2)), 2};
  ErasedMonoid monoid = detail::erase_type(
      record(field("by_key", &Mixed::by_key, by_key), field("by_time", &Mixed::by_time, by_time),
             field("nested", &Mixed::nested, nested),
             field("cleared", &Mixed::cleared, Resettable<Hits>()),
             field("jobs", &Mixed::jobs, Once<Hits>()),
             field("tags", &Mixed::tags, SetUnion<std::string>())));

  /// The key, in each of the maps whose heads only the clock moves.
  [[nodiscard]] Mixed of(const std::string& key, std::uint64_t second) const {
    Mixed x;
    x.by_key = by_key.of(key, second, 1);
    x.by_time = by_time.of(second, key, 1);
    x.cleared.total = Hits().of(key, 1);
    x.jobs = Once<Hits>().of(second % 3, key, 1);
    return x;
  }

  [[nodiscard]] AnyValue any(Random& random, std::uint64_t second) const {
    const std::string key = "key" + std::to_string(random.below(3));
    Mixed x = of(key, second + random.below(3) - 2);
    x.nested = nested.of((second / 8) + random.below(2), key, (second / 2) + random.below(3), 1);
    if (random.chance(0.2)) x.cleared.mark = Hits().of(key, 1 + random.below(5));
    x.tags = {key};
    return AnyValue::hold(std::move(x));
  }
};

constexpr std::uint64_t first_second = 100;
constexpr WallTime start{std::chrono::seconds(first_second)};

TEST_CASE("keys that are due together all expire, in a record with another timed window") {
  const Mixer mixer;
  Node root(mixer.monoid, {.id = "r", .tier = 0});
  const auto run_at = [&](WallTime time) {
    root.set_clock(time);
    while (root.next_deadline().value_or(Time::max()) <= Time{0}) root.stored(root.poll({}).batch);
  };
  run_at(start);
  for (const char* key : {"a", "b"}) root.add(AnyValue::hold(mixer.of(key, first_second)));
  run_at(start);
  run_at(start + 5s);
  for (const char* key : {"a", "b"}) CHECK(root.value().as<Mixed>().by_key.at(key).buckets.empty());
}

/// Returns how many permanent nodes ended with packed values.
std::size_t run_packed(std::uint64_t seed, bool erases) {
  CAPTURE(seed, erases);
  const Mixer mixer;
  const ErasedMonoid& monoid = mixer.monoid;
  const std::vector<Topology> topologies{Topology::tiers({2, 2}), Topology::tiers({3}),
                                         Topology::tiers({1, 1, 2})};
  Random random(seed);
  SimOptions options{
      .seed = seed, .topology = topologies[seed % topologies.size()], .duration = 12s};
  options.faults = {.loss = 0.1, .duplicate = 0.1, .replay = 0.1, .crashes = 4};
  options.durable_clients = random.chance(0.5);
  options.clock = start;
  options.tuning.epoch_period = 1s;
  options.tuning.failover_after = 700ms;
  options.tuning.page_bytes = 200;
  options.tuning.slice_bytes = 300 + random.below(1000);
  detail::World<ErasedMonoid> world(monoid, options, /*hosts=*/random.chance(0.5), {});
  detail::Invariants<ErasedMonoid>& account = world.referee().invariants;
  const auto second = [&] { return first_second + static_cast<std::uint64_t>(world.now() / 1s); };
  const Updates<AnyValue> updates{16, [&] { return mixer.any(random, second()); }};
  detail::EventWorkload<ErasedMonoid> workload(world, options.duration, updates, 4, 2);

  const Selection secret{.keys = {"secret"}, .prefixes = {}};
  const Selection erased{.keys = {"key1", "secret"}, .prefixes = {}};
  const auto at_root = [&](Time time, auto action) {
    world.plan(time, [&, action] { world.command(world.sites().permanent.front(), action); });
  };
  if (erases) {
    world.referee().values_may_fall = true;
    at_root(3s, [&](Node<ErasedMonoid>& root) {
      const AnyValue update = AnyValue::hold(mixer.of("secret", second() + 9));
      detail::add_update(monoid, account.issued, update, start);
      root.add(update);
    });
    // Twice, since a crash may undo it.
    for (const Time time : {7s, 11s}) at_root(time, [&](auto& root) { root.erase(1, erased); });
  }
  const auto& sites = world.sites().permanent;
  const SimResult<AnyValue> result = std::move(world).run();
  INFO(result.failure);
  REQUIRE(result.ok);

  const auto rest = [&](const AnyValue& x) {
    return detail::without(monoid, x, erased).value_or(x);
  };
  detail::Invariants<ErasedMonoid> kept(monoid);
  kept.clock = options.clock_at(options.duration);
  kept.issued = rest(result.expected);
  kept.lost = rest(result.lost);
  std::size_t packed = 0;
  for (const auto& site : sites) {
    const Node<ErasedMonoid>& node = *site.node();
    packed += detail::NodeInspector::is_whole(node) ? 0 : 1;
    if (!node.has_fetched()) continue;
    const auto verdict = kept.accounted(node.id(), rest(node.value()));
    if (verdict) FAIL(verdict->evidence);
    CHECK(monoid.equal(node.value(), result.value));
    CHECK(!detail::without(monoid, node.value(), secret));
  }
  return packed;
}

TEST_CASE("sim: packed values of every kind are exact, through crashes and an erasure") {
  for (std::uint64_t seed = 0; seed < 3; ++seed) CHECK(run_packed(seed, /*erases=*/seed != 1) > 0);
}

TEST_CASE("sim: many runs with packed values", "[.packed]") {
  for (std::uint64_t seed = 3; seed < 300; ++seed) run_packed(seed, /*erases=*/seed % 2 == 0);
}

void search_packed(std::size_t max_states) {
  const Mixer mixer;
  Mixed two;
  two.by_key = mixer.by_key.of("a", first_second - 3, 1);
  two.cleared.total = Hits().of("b", 1);
  Mixed one;
  one.by_key = mixer.by_key.of("a", first_second, 2);
  Model<AnyValue> model{.topology = models::pair(),
                        .updates = {{"c", AnyValue::hold(two)}, {"c", AnyValue::hold(one)}},
                        .max_states = max_states,
                        .clock = start,
                        .slice_bytes = 1};
  SECTION("a crash, during which a bucket expires") {
    model.crashes = 1;
    model.downtime = 3s;
  }
  SECTION("a failover") {
    model.topology = models::two_roots();
    model.timeouts = 1;
  }
  SECTION("an erasure at the source") {
    model.updates.pop_back();
    model.erasures = {{"c", {.keys = {"b"}, .prefixes = {}}}};
  }
  const ModelResult result = check_model(mixer.monoid, model);
  INFO(result.failure);
  CHECK(!result.broken);
  CHECK(result.states > 100);
}

TEST_CASE("model: a lap goes on in any order") { search_packed(300); }

TEST_CASE("model: longer runs with laps", "[.packed]") { search_packed(20'000); }

}  // namespace
}  // namespace handoff::test::packed_runs
