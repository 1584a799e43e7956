#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/host/wall_clock.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/window.hpp>
#include <handoff/sim/model_check.hpp>
#include <handoff/sim/simulate.hpp>
#include <map>
#include <string>
#include <vector>

#include "support/models.hpp"
#include "support/nodes.hpp"

namespace handoff::test::window_clocks {
namespace {

using namespace std::chrono_literals;
using Catch::Matchers::ContainsSubstring;
using Seconds = MapOf<Window<Count>>;
using Counted = std::map<std::uint64_t, std::uint64_t>;

/// Each key's last five seconds.
Seconds five_seconds() { return Seconds(Window(Count{}, 5, 1s)); }

Value<Seconds> hit(const char* key, std::uint64_t second, std::uint64_t amount = 1) {
  return five_seconds().of(key, second, amount);
}

WallTime second(std::int64_t number) { return WallTime(std::chrono::seconds(number)); }

Counted counted(const Value<Seconds>& x, const char* key) {
  return five_seconds().at(x, key).buckets;
}

constexpr std::uint64_t next_year = 32'000'000;

TEST_CASE("a bucket from a wrong clock is counted, and expires nothing") {
  Nodes<Seconds> nodes(five_seconds());
  Node<Seconds>& client = nodes.start_diamond();
  nodes["r"].set_clock(second(100));
  nodes["r"].add(hit("k", 98));
  SECTION("from a client without a clock, through a server without one") {}
  SECTION("by way of a server that only caches the token") {
    nodes.make_token("c", hit("k", next_year, 0x10));
    nodes.down.insert("a");
    nodes.flush("c");
    nodes.down = {"c"};
    nodes.settle();
    nodes.down = {};
  }
  if (client.state().sck == 0) client.add(hit("k", next_year, 0x10));
  nodes.settle();
  CHECK(nodes["r"].value().at("k").head == 100);
  CHECK(counted(nodes["r"].value(), "k") == Counted{{98, 1}, {next_year, 0x10}});
  CHECK_THAT(nodes["r"].take_warnings().at(0), ContainsSubstring("32000000 is too far ahead"));

  client.add(hit("k", 100, 2));
  nodes.settle();
  CHECK(counted(nodes["r"].value(), "k").at(100) == 2);
}

TEST_CASE("a server above the roots expires nothing that waits there, whatever its clock") {
  Nodes<Seconds> nodes(five_seconds());
  Node<Seconds>& client = nodes.start_diamond();
  nodes["a"].set_clock(second(next_year));
  nodes.down.insert("r");
  for (const std::uint64_t bucket : {std::uint64_t{100}, next_year}) {
    client.add(hit("k", bucket));
    nodes.flush("c");
  }
  CHECK(counted(nodes["a"].pending(), "k") == Counted{{100, 1}, {next_year, 1}});
  CHECK(!nodes["a"].next_tick());
}

TEST_CASE("a root says that an update came too late, at most once a minute") {
  Nodes<Seconds> nodes(five_seconds());
  nodes.start("r", 0).set_clock(second(100));
  Node<Seconds>& client = nodes.start("c", 1, {{"r", 0}});
  for (int n = 0; n < 2; ++n) {
    client.add(hit("k", 95));
    nodes.flush("c");
  }
  CHECK(counted(nodes["r"].value(), "k").empty());
  const std::vector<std::string> warnings = nodes["r"].take_warnings();
  REQUIRE(warnings.size() == 1);
  CHECK_THAT(warnings[0], ContainsSubstring("\"c\" came too late to count: bucket 95 expired"));
}

TEST_CASE("a node above tier 0 says so too, of its own updates and its clients'") {
  Nodes<Seconds> nodes(five_seconds());
  Node<Seconds>& server = nodes.start("s", 1);
  Node<Seconds>& client = nodes.start("c", 2, {{"s", 1}});
  server.set_clock(second(100));
  client.set_clock(second(100));
  client.add(hit("k", 96));
  CHECK(client.take_warnings().empty());
  client.add(hit("k", 95));
  nodes.flush("c");
  CHECK_THAT(client.take_warnings().at(0), ContainsSubstring("added here came too late"));
  CHECK_THAT(server.take_warnings().at(0), ContainsSubstring("from \"c\" came too late"));
}

TEST_CASE("a root moves on only the windows in which something expires") {
  Nodes<Seconds> nodes(five_seconds());
  Node<Seconds>& root = nodes.start("r", 0);
  Node<Seconds>& reader = nodes.start("c", 1, {{"r", 0}});
  root.set_clock(second(100));
  for (int key = 0; key < 50; ++key) root.add(hit(std::to_string(key).c_str(), 100));
  root.add(hit("old", 97));
  root.add(hit("old", 98));
  nodes.settle();
  CHECK(counted(nodes.refresh("c"), "old").size() == 2);

  root.set_clock(second(102) - 1us);
  CHECK(root.next_tick() == second(101) + 1s);
  nodes.settle();
  CHECK(counted(root.value(), "old").size() == 2);

  nodes.rows_written = 0;
  root.set_clock(second(102));
  nodes.settle();
  CHECK(counted(root.value(), "old") == Counted{{98, 1}});
  CHECK(nodes.rows_written <= 2);

  nodes.restart("r").set_clock(second(104));
  nodes.refresh("c");
  CHECK(five_seconds().read(reader.value()).size() == 50);
  root.set_clock(second(105));
  CHECK(five_seconds().read(nodes.refresh("c")).empty());
  CHECK(!root.next_tick());
}

TEST_CASE("a root expires what another counted, also while that is down") {
  Nodes<Seconds> nodes(five_seconds());
  Node<Seconds>& r = nodes.start("r", 0, {{"s", 0}});
  Node<Seconds>& s = nodes.start("s", 0, {{"r", 0}});
  r.set_clock(second(100));
  s.add(hit("k", 100));
  nodes.settle();
  nodes.down.insert("s");
  r.set_clock(second(105));
  nodes.run_for(1s);
  CHECK(counted(r.value(), "k").empty());

  nodes.down = {};
  nodes.settle();
  CHECK(counted(s.value(), "k").empty());
}

TEST_CASE("a tick neither brings an erased key back nor holds up a drain") {
  Nodes<Seconds> nodes(five_seconds());
  Node<Seconds>& root = nodes.start("r", 0);
  root.set_clock(second(100));
  root.add(hit("alice", 100));
  root.add(hit("bob", 100));
  root.add(hit("carol", 101));
  nodes.settle();
  root.erase(1, Seconds::select({"alice"}));
  root.set_clock(second(105));
  nodes.settle();
  CHECK(!root.value().contains("alice"));
  CHECK(counted(root.value(), "bob").empty());

  root.retire();
  root.set_clock(second(106));
  nodes.settle();
  CHECK(counted(root.value(), "carol").size() == 1);
  root.resume();
  nodes.settle();
  CHECK(counted(root.value(), "carol").empty());
}

TEST_CASE("a restored root's ticks wait for another root, and so bring no erased key back") {
  Nodes<Seconds> nodes(five_seconds());
  nodes.extensions = true;
  Node<Seconds>& lost = nodes.start("r", 0, {{"s", 0}});
  Node<Seconds>& other = nodes.start("s", 0, {{"r", 0}});
  lost.add(hit("alice", 100));
  lost.add(hit("bob", 100));
  nodes.settle();
  const auto backup = nodes.rows("r");
  lost.erase(1, Seconds::select({"alice"}));
  nodes.settle();
  nodes.down = {"r", "s"};
  other.forget("r");
  Node<Seconds>& root =
      nodes.start("r2", 0, {{"s", 0}}, restore(five_seconds(), backup, "r2").rows);
  root.set_clock(second(200));
  nodes.run_for(1s);
  SECTION("it meets one") {
    nodes.down = {"r"};
    other.link({"r2", 0});
    nodes.settle();
    CHECK_FALSE((root.value().contains("alice") || other.value().contains("alice")));
  }
  SECTION("it is left alone") {
    root.forget("s");
    nodes.settle();
  }
  CHECK(root.value().at("bob").head == 200);
}

TEST_CASE("a head under no key moves at every step, also while the window is empty") {
  const Window window(Count{}, 5, 1s);
  detail::Timekeeper<Window<Count>> timekeeper;
  State<Window<Count>> state(window, "r", 0);
  timekeeper.set_clock(second(100) + 300ms);
  detail::PackedValues<Window<Count>> packed(detail::Packing::entries);
  timekeeper.tick(state, packed, 1, [&](const auto& tick) { window.plus(state.val, tick); });
  CHECK(state.val == window.advance(100));
  CHECK(timekeeper.next_tick() == second(101));
}

TEST_CASE("a root follows a jump of its clock only if that lasts") {
  Node<Seconds> root(five_seconds(), {.id = "r", .durable = false});
  detail::ClockWatch watch;
  std::vector<LogLine> log;
  const auto live_at = [&](Time now, Duration error) {
    watch.tell(root, [&] { return second(100) + now + error; }, now, log);
    root.poll(now);
    return counted(root.value(), "k").size();
  };
  live_at(0s, 0s);
  root.add(hit("k", 100));
  root.add(hit("k", 2000));
  CHECK(live_at(1s, 0s) == 2);
  CHECK(watch.deadline(root, 1s) == 5s);
  CHECK(live_at(2s, 24h) == 2);
  CHECK(live_at(301s, 24h) == 1);
  CHECK(watch.deadline(root, 301s) == 361s);
  CHECK(live_at(302s, 0s) == 1);
  CHECK(live_at(400s, 24h) == 1);
  CHECK(live_at(700s, 24h) == 0);
  REQUIRE(log.size() == 2);
  CHECK_THAT(log[0].text, ContainsSubstring("from 1970-01-01 00:01:42 UTC to 1970-01-02 00:01:42"));
}

TEST_CASE("under faults and crashes, wrong clocks cost nothing and windows move on") {
  for (std::uint64_t seed = 0; seed < 6; ++seed) {
    Random random(seed);
    std::vector<Value<Seconds>> updates;
    for (std::uint64_t n = 0; n < 40; ++n) {
      const std::uint64_t bucket = random.chance(0.1) ? next_year : 99 + (n / 4);
      updates.push_back(hit(random.chance(0.5) ? "a" : "b", bucket));
    }
    SimOptions options{.seed = seed, .topology = Topology::tiers({2, 2}), .duration = 10s};
    options.faults = {.loss = 0.2, .duplicate = 0.1, .replay = 0.1, .crashes = 4};
    options.clients = 4;
    options.concurrent = 0.5;
    options.hosts = seed % 2 == 0;
    options.clock = second(100);
    const auto run = simulate(five_seconds(), updates, options);
    INFO(run.failure);
    REQUIRE(run.ok);
    Counted expected;
    for (const auto& update : updates) {
      for (const auto& [bucket, amount] : counted(update, "a")) {
        if (bucket > 105) expected[bucket] += amount;
      }
    }
    if (handoff::is_zero(five_seconds(), run.lost)) CHECK(counted(run.value, "a") == expected);
  }
}

TEST_CASE("in every order, a wrong clock and a root's ticks lose nothing that is live") {
  const Model<Value<Seconds>> model{
      .topology = models::pair(),
      .updates = {{"r", hit("k", 97)}, {"c", hit("k", 100, 2)}, {"c", hit("k", next_year, 4)}},
      .crashes = 1,
      .clock = second(100),
      .downtime = 3s};
  const ModelResult result = check_model(five_seconds(), model);
  INFO(result.failure);
  CHECK(result.ok);
}

}  // namespace
}  // namespace handoff::test::window_clocks
