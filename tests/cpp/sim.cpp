#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/generators/catch_generators_range.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/sim/simulate.hpp>
#include <stdexcept>
#include <string>
#include <vector>

#include "support/replicas.hpp"
#include "support/stats.hpp"

namespace handoff::test::simulation {
namespace {

using namespace std::chrono_literals;
using Catch::Matchers::ContainsSubstring;
using Flaw = StatsMonoid::Flaw;
using Path = StatsMonoid::Path;

/// Servers that differ in tier, and roots that are not all linked.
Topology uneven() {
  return Topology::graph({{"r", 0}, {"s", 0}, {"t", 0}, {"a", 1}, {"b", 2}, {"c", 3}, {"d", 3}},
                         {{"r", "s"},
                          {"s", "t"},
                          {"a", "r"},
                          {"a", "s"},
                          {"b", "a"},
                          {"b", "r"},
                          {"c", "a"},
                          {"c", "b"},
                          {"c", "r"},
                          {"d", "t"}});
}

/// The seed picks the network and how much of each fault there is.
SimOptions storm(std::uint64_t seed) {
  const std::vector<Topology> topologies{Topology::tiers({2, 3}), Topology::tiers({3}),
                                         Topology::tiers({1, 2, 2}), Topology::datacentres(2, 1, 2),
                                         uneven()};
  Random random(seed);
  const auto some = [&](double most) { return random.chance(0.25) ? 0 : most * random.unit(); };
  SimOptions options{.seed = seed, .topology = topologies[seed % topologies.size()]};
  options.duration = 10s;
  options.faults = {.loss = some(0.5), .duplicate = some(0.3), .replay = some(0.3)};
  options.faults.crashes = random.below(12);
  for (auto n = random.below(4); n > 0; --n) {
    const Time start = detail::scaled(8s, random.unit());
    options.faults.partitions.push_back(
        {{random.pick(options.topology.nodes()).id}, start, start + 4s, random.chance(0.5)});
  }
  options.clients = 8;
  options.concurrent = 0.5;
  options.durable_clients = random.chance(0.5);
  options.tuning.epoch_period = 1s;
  options.tuning.failover_after = 700ms;
  options.write_time = random.chance(0.5) ? 2ms : 80ms;
  // A closed connection hides most replays from a Host's node, so bare nodes are tried too.
  options.hosts = GENERATE(true, false);
  return options;
}

std::vector<Stats> visits(std::uint64_t seed, std::size_t count) {
  Random random(seed);
  std::vector<Stats> updates;
  while (updates.size() < count) updates.push_back(StatsMonoid().sample(random));
  return updates;
}

/// Few updates, because frequent ones hide a read that is too high.
SimResult<Stats> count_to(std::uint64_t total, const SimOptions& options, Flaw flaw = Flaw::none) {
  return simulate(StatsMonoid(Path::plain, flaw), std::vector(total, Stats{.total = 1}), options,
                  [](const Stats& x) { return static_cast<double>(x.total); });
}

TEST_CASE("under any mix of faults every read ends exact, and nothing is left") {
  const auto seed = GENERATE(range<std::uint64_t>(0, 20));
  const auto run = count_to(seed % 2 == 0 ? 8 : 24, storm(seed));
  INFO(run.failure);
  CHECK(run.ok);
  CHECK(run.value.total + run.lost.total == run.updates);
  CHECK(run.left == Census{});
}

TEST_CASE("a simulated client leaves a crashed server long before its own timer would") {
  SimOptions options{.topology = Topology::tiers({2}), .duration = 20s};
  options.faults = {.crashes = 1, .downtime = 1000h};
  options.tuning.failover_after = 1h;
  options.clients = 1;
  options.readers = 0;
  // What the roots have not counted just before the network heals, at worst.
  const auto worst_backlog = [&] {
    double worst = 0;
    for (options.seed = 0; options.seed < 8; ++options.seed) {
      const auto run = count_to(40, options);
      REQUIRE(run.ok);
      const Sample& late = run.samples.at(99);
      worst = std::max(worst, late.issued - std::max(late.reads[0], late.reads[1]));
    }
    return worst;
  };
  CHECK(worst_backlog() <= 4);
  options.hosts = false;
  CHECK(worst_backlog() >= 15);
}

TEST_CASE("simulated hosts greet each other, and dial again until a hello gets through") {
  SimOptions options{.topology = Topology::tiers({1, 1}), .duration = 10s};
  options.readers = 0;
  const auto idle = count_to(0, options);
  CHECK((idle.ok && idle.hosts && idle.messages == 2));
  options.faults.loss = 1;
  const auto cut_off = count_to(0, options);
  CHECK((cut_off.ok && cut_off.dropped >= 3 && cut_off.messages == cut_off.dropped + 2));
  options.hosts = false;
  const auto bare = count_to(0, options);
  CHECK((bare.ok && !bare.hosts && bare.messages == 0));
}

TEST_CASE("nodes are bare by default only in the largest runs, or in tiers that no host has") {
  SimOptions options;
  CHECK(detail::plan_run(options, 100'000'000, 20'000));
  CHECK_FALSE(detail::plan_run(options, 100'000'000, 20'001));
  options.topology = Topology::tiers({141});
  CHECK(detail::plan_run(options, 1, 1));
  options.topology = Topology::tiers({142});
  CHECK_FALSE(detail::plan_run(options, 1, 1));
  options.hosts = true;
  CHECK(detail::plan_run(options, 5'000'000, 5'000'000));

  for (const Tier tier : {126U, 127U}) {
    const auto run =
        count_to(3, {.topology = Topology::graph({{"r", 0}, {"c", tier}}, {{"r", "c"}})});
    CHECK((run.ok && run.value.total == 3 && run.hosts == (tier == 126)));
  }
}

TEST_CASE("a run that is too large is refused before it takes an update") {
  const auto refused = [](const SimOptions& options, std::uint64_t count,
                          const std::string& cause) {
    CHECK_THROWS_MATCHES(simulate(StatsMonoid(), Updates<Stats>{count, {}}, options),
                         std::invalid_argument, says(cause));
  };
  constexpr std::uint64_t most = 1'000'000'000'000;
  refused({}, most + 1, "updates must be at most");
  refused({.clients = 100'000'001, .concurrent = 0}, most, "100 million clients");
  refused({.clients = 5'000'001, .concurrent = 1}, most, "5 million live");
  refused({.clients = SIZE_MAX, .concurrent = 1}, UINT64_MAX, "100 million clients");
  refused({.readers = 1001}, 1, "1000 readers");
  refused({.faults = {.crashes = 1'000'001}}, 1, "a million crashes");
  refused({.duration = std::chrono::years(2)}, 1, "between 0 and a year");
  refused({.faults = {.partitions = {{std::vector<Id>(1'000'001, "root0")}}}}, 1,
          "a million nodes");
  refused({.faults = {.latency = 2s}, .tuning = {.retry_min = 1us, .retry_max = 1us}}, 1,
          "a million times retry_max");
  CHECK(count_to(3, {.duration = 1s, .clients = most}).gcounter_entries == 3);
}

TEST_CASE("the keyed path and the plain one give the same reads, under faults and crashes") {
  const auto seed = GENERATE(range<std::uint64_t>(0, 4));
  SimOptions options = storm(seed);
  options.durable_clients = false;  // so that a crash loses no update
  options.faults.crashes = 8;
  options.tuning.page_bytes = 24;
  const std::vector<Stats> updates = visits(seed, 16);
  const auto measure = [](const Stats& x) {
    return static_cast<double>(detail::crc32(encode_value(StatsMonoid(), x)));
  };
  Stats total;
  for (const Stats& update : updates) StatsMonoid().plus(total, update);
  for (const Path path : {Path::keyed, Path::plain, Path::not_monotone}) {
    const auto run = simulate(StatsMonoid(path), updates, options, measure);
    INFO(run.failure);
    CHECK(run.ok);
    CHECK(run.value == total);
    CHECK(run.observers.back() == "reader0");
    CHECK(run.samples.back().reads == std::vector(run.observers.size(), measure(total)));
  }
}

TEST_CASE("what vanished clients never flushed is accounted for apart") {
  const auto seed = GENERATE(range<std::uint64_t>(0, 4));
  SimOptions options = storm(seed);
  options.faults.vanish = 0.7;
  options.check_every_step = true;
  const auto run = count_to(24, options);
  INFO(run.failure);
  CHECK(run.ok);
  CHECK(run.lost.total > 0);
  CHECK(run.value.total + run.lost.total == 24);
  CHECK(run.left == Census{.parked = run.left.parked});
  CHECK(run.left.parked <= 3 * run.vanished);
}

TEST_CASE("each fault of the network happens, until it heals") {
  SimOptions options;
  const Peer root{"root0", 0};
  const Peer server{"server0", 1};
  const auto arrivals = [&](const Peer& from, const Peer& to, Time now) {
    detail::FaultInjector injector(options);
    std::vector<Duration> delays;
    for (int n = 0; n < 1000; ++n) {
      for (const Time time : injector.arrivals(from, to, now)) delays.push_back(time - now);
    }
    std::sort(delays.begin(), delays.end());
    return delays;
  };
  const auto near = [](auto x, auto expected) {
    return x > expected * 9 / 10 && x < expected * 11 / 10;
  };
  // The median of 25 ms + Weibull(25 ms, 2) is 45.8 ms.
  CHECK(arrivals(root, server, 0s).front() >= 25ms);
  CHECK(near(arrivals(root, server, 0s).at(500), 45800us));
  CHECK(near(arrivals(root, {"root1", 0}, 0s).at(500), 91600us));

  options.faults = {.loss = 0.3};
  CHECK(near(arrivals(root, server, 0s).size(), 700U));
  options.faults = {.duplicate = 0.5};
  CHECK(near(arrivals(root, server, 0s).size(), 1500U));
  options.faults = {.replay = 0.5};
  CHECK(near(arrivals(root, server, 0s).back(), 3 * options.tuning.epoch_period));

  for (const bool one_way : {false, true}) {
    options.faults = {.partitions = {{{"root0", "root1"}, 10s, 20s, one_way}}};
    CHECK(arrivals(root, server, 10s).empty());
    CHECK(arrivals(server, root, 10s).empty() != one_way);
    CHECK(arrivals(root, {"root1", 0}, 10s).size() == 1000);
    CHECK(arrivals(root, server, 9s).size() == 1000);
    CHECK(arrivals(root, server, 20s).size() == 1000);
  }
  options.faults = {.loss = 1, .partitions = {{{"root0"}}}};
  CHECK(arrivals(root, server, options.duration).size() == 1000);
}

TEST_CASE("a crash loses what was not stored, and only that") {
  SimOptions options{.topology = Topology::graph({{"r", 0}}, {}), .duration = 1s};
  options.faults = {.crashes = 5, .downtime = 0s};
  options.write_time = 100ms;
  const auto slow = count_to(50, options);
  CHECK((slow.ok && slow.crashes == 5 && slow.lost.total > 0));
  options.write_time = 0s;
  const auto instant = count_to(50, options);
  CHECK((instant.ok && instant.crashes == 5 && instant.value.total == 50));
}

TEST_CASE("canary: the simulator catches each kind of flaw, and its seed replays the failure") {
  const auto [flaw, protocol, criterion] = GENERATE(table<Flaw, Protocol, std::string>({
      {Flaw::join_adds, Protocol::handoff, "bounded read"},
      {Flaw::load_forgets, Protocol::handoff, "conservation"},
      {Flaw::load_fails, Protocol::handoff, "no refusal"},
      {Flaw::none, Protocol::remote_retry, "bounded read"},
      {Flaw::none, Protocol::remote_once, "eventual accounting"},
  }));
  SimOptions options{.seed = 41, .duration = 2s, .protocol = protocol, .faults = {.loss = 0.3}};
  options.clients = 4;
  options.check_every_step = true;
  const auto run = count_to(20, options, flaw);
  CHECK_FALSE(run.ok);
  CHECK_THAT(run.failure, ContainsSubstring('"' + criterion + "\" fails at"));
  CHECK_THAT(run.failure, ContainsSubstring("with seed 41"));
  CHECK(count_to(20, options, flaw).failure == run.failure);
}

TEST_CASE("canary: the simulator catches a read that falls, and a client that never leaves") {
  SimOptions options{.topology = Topology::tiers({2}), .duration = 2s, .faults = {.replay = 1}};
  options.clients = 1;
  options.check_every_step = true;
  CHECK_FALSE(count_to(8, options, Flaw::join_overwrites).ok);
  options.hosts = false;  // With hosts, another criterion happens to fail first.
  CHECK_THAT(count_to(8, options, Flaw::join_overwrites).failure,
             ContainsSubstring("local monotonicity"));

  options.hosts = GENERATE(true, false);
  options.topology = Topology::tiers({1});
  options.faults = {};
  options.readers = 0;
  options.tuning = {.retry_min = 1s, .retry_max = 1s, .jitter = 0, .send_every = 1s};
  options.tuning.epoch_period = 1s;
  CHECK_THAT(count_to(1, options, Flaw::never_zero).failure, ContainsSubstring("no leftovers"));
}

TEST_CASE("a topology that breaks a rule is refused, with the rule and the nodes") {
  const auto refused = [](const std::vector<Peer>& nodes, const std::vector<Topology::Link>& links,
                          const std::string& cause) {
    CHECK_THROWS_MATCHES(Topology::graph(nodes, links), std::invalid_argument, says(cause));
  };
  refused({{"a", 1}}, {}, "needs a root");
  refused({{"r", 0}, {"s", 0}, {"a", 1}}, {{"a", "r"}, {"a", "s"}},
          R"(roots must be connected among themselves, but "r" cannot reach "s")");
  refused({{"r", 0}, {"a", 1}, {"b", 1}}, {{"a", "r"}, {"a", "b"}},
          R"(strictly descending path to a root, but "b" has no link to a lower tier)");
  refused({{"r", 0}, {"a", 1}, {"b", 1}, {"c", 2}},
          {{"a", "r"}, {"b", "r"}, {"c", "a"}, {"c", "b"}},
          R"(servers of one node must be linked, but "c" uses "a" and "b")");
  refused({{"r", 0}, {"r", 1}}, {}, R"("r" is named twice)");
  refused({{"r", 0}}, {{"r", "r"}}, "linked to itself");
  refused({{"r", 0}}, {{"r", "x"}}, R"(no node "x")");
  CHECK_THROWS_MATCHES(Topology::tiers({1, 0, 1}), std::invalid_argument, says("tier 1 has no"));
  CHECK_THROWS_MATCHES(Topology::datacentres(2, 0, 1), std::invalid_argument, says("needs a root"));
}

}  // namespace
}  // namespace handoff::test::simulation
