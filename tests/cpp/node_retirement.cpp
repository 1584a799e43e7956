#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/generators/catch_generators_range.hpp>
#include <chrono>
#include <handoff/monoids/count.hpp>
#include <vector>

#include "support/nodes.hpp"
#include "support/replicas.hpp"

// How a node leaves: sealing, slot collection and draining.

namespace handoff::test::retirement {
namespace {

using namespace std::chrono_literals;
using Net = Nodes<Count>;

TEST_CASE("a client leaves while a server is down, and a notice closes its slot there") {
  const bool with_token = GENERATE(false, true);
  Net net;
  auto& client = net.start_diamond();
  client.add(7);
  net.run_until([&] { return (with_token ? client : net["a"]).census() != Census{}; });
  net.down = {"a"};
  net.retire("c");
  CHECK(net["a"].census().slots == 1);
  CHECK(net["b"].census() ==
        Census{.slots = 0, .tokens = with_token ? 1U : 0U, .notices = 1, .tombstones = 1});
  CHECK(client.census() == Census{});

  net.restart("b");
  net.down = {"c"};
  net.settle();
  CHECK(net["r"].value() == 7);
  CHECK(net.clean());
  for (const char* id : {"a", "b"}) CHECK(net.stored(id).state.slots.empty());
}

TEST_CASE("a retired client shows its clock to no server, which would discard a live slot") {
  Net net;
  auto& client = net.start_diamond();
  net.make_token("c", 7);
  net.down = {"a"};
  net.retire("c");
  net["a"].link({"c", 2});
  net.down = {"b"};
  net.run_for(10s);
  CHECK(net.letters("a", "c").back().is_request);
  CHECK(client.phase() == Phase::retired);
  net.down = {};
  net.settle();
  CHECK(net["r"].value() == 7);
}

TEST_CASE("a token for a server that was forgotten and linked again is not left behind") {
  Net net;
  auto& client = net.start_diamond();
  client.add(7);
  net.run_until([&] { return net["a"].census().slots == 1; });
  net.run_for(0s);
  client.forget("a");
  client.link({"a", 1});
  net.deliver(net.letters("a", "c").back());
  REQUIRE(client.census().tokens == 1);
  net.down = {"a"};
  net.retire("c");
  CHECK(net["b"].census().notices == 1);
}

TEST_CASE("a client tells each server itself that its chosen one cannot reach") {
  Net net;
  auto& client = net.start_diamond();
  net.start("b", 1, {{"r", 0}});
  client.add(7);
  net.run_until([&] { return net["a"].census().slots == 1; });
  net.down = {"a"};
  client.retire();
  net.run_for(1min);
  CHECK(client.phase() == Phase::sealed);
  net.down = {};
  net.settle();
  CHECK(client.phase() == Phase::retired);
  CHECK(net["r"].value() == 7);
  CHECK(net.clean());
}

TEST_CASE("a durable client may crash at any moment of its retirement") {
  const int steps = GENERATE(range(0, 40));
  CAPTURE(steps);
  Net net;
  auto& client = net.start_diamond();
  client.add(7);
  client.retire();
  net.run_for(0s);
  for (int n = 0; n < steps; ++n) net.step();
  CHECK(net.restart("c").phase() != Phase::active);
  CHECK_THROWS_AS(client.add(1), Retiring);
  CHECK_THROWS_AS(client.refresh(), Retiring);
  net.settle();
  CHECK(client.phase() == Phase::retired);
  CHECK(net["r"].value() == 7);
  CHECK(net.clean());
}

TEST_CASE("no late copy of a retired client's request opens a slot") {
  Net net;
  auto& client = net.start_diamond();
  const auto& server = net["a"];
  client.add(7);
  net.retire("c");
  const std::vector<Letter> requests = net.letters("c", "a");
  net.restart("a");
  const auto epoch = server.epoch();
  for (const unsigned passed : {0U, 1U, 2U}) {
    CHECK(server.epoch() == epoch + passed);
    CHECK(server.census().tombstones == (passed < 2 ? 1U : 0U));
    for (const Letter& letter : requests) {
      if (net.open(letter).seal) continue;
      net.deliver(letter);
      CHECK(server.census().slots == 0);
    }
    net.run_for(Tuning{}.epoch_period + 1s);
  }
  net.settle();
  CHECK(net["r"].value() == 7);
  CHECK(net.clean());
}

TEST_CASE("a client whose epoch is one behind gets a slot at once, and an older one learns") {
  const unsigned behind = GENERATE(1U, 2U);
  Net net;
  auto& client = net.start_diamond();
  client.add(1);
  net.start("d", 2, {{"a", 1}}).add(1);
  net.flush("c");
  net.retire("d");
  net.run_for((behind * Tuning{}.epoch_period) + 1s);
  client.add(1);
  net.run_for(Net::latency);
  CHECK(net["a"].census().slots == (behind == 1 ? 1U : 0U));
  net.settle();
  CHECK(net["r"].value() == 3);
}

TEST_CASE("a sealed client makes no token, whatever slot it is shown") {
  Net net;
  auto& client = net.start_diamond();
  client.add(7);
  net.flush("c");
  client.retire();
  net.run_until([&] { return client.phase() == Phase::sealed; });
  auto offer = net.open(net.letters("a", "c").back());
  offer.message.slots.front().clocks = Clocks{client.state().sck, offer.message.dck++};
  client.receive(to_bytes(offer), net.now);
  CHECK(client.census().tokens == 0);
}

TEST_CASE("a client's store takes a fresh id only if it has sealed, and sees the old one out") {
  Net net;
  auto& client = net.start_diamond();
  const auto reopened = [&] {
    return Node(Count{}, {.tier = 2, .peers = client.peers(), .fresh_id = "next"}, net.rows("c"));
  };
  client.add(7);
  client.retire();
  net.run_for(0s);
  CHECK(reopened().id() == "c");
  CHECK(reopened().phase() == Phase::active);
  CHECK(reopened().pending() == 7);

  net.run_until([&] { return client.phase() == Phase::sealed; });
  auto next = reopened();
  CHECK(next.id() == "next");
  CHECK(next.census().notices == 1);
  MemoryStore store;
  store.write(net.rows("c"));
  store.write(next.poll({}).rows);
  net.down = {"c"};
  net.start("next", 2, client.peers(), store.rows()).add(2);
  net.settle();
  CHECK(net["r"].value() == 9);
  CHECK(net.clean());
}

TEST_CASE("the slot of a silent client is never timed out") {
  Net net;
  net.start_diamond();
  net.make_token("c", 7);
  net.down = {"c"};
  net.start("d", 2, {{"a", 1}}).add(1);
  net.retire("d");
  net.settle();
  net.run_for(1000h);
  net.restart("a");
  net.settle();
  CHECK(net["a"].census() == Census{.slots = 1});

  SECTION("so its token still counts") {
    net.down.erase("c");
    net.settle();
    CHECK(net["r"].value() == 8);
  }
  SECTION("until an operator forgets it") {
    CHECK(net["a"].forget("c").slots == 1);
    net.settle();
    CHECK(net.stored("a").retirement.departed().empty());
  }
  CHECK(net.clean());
}

TEST_CASE("a draining server opens no slot, waits for those it has, and is then dropped by all") {
  Net net;
  auto& client = net.start_diamond();
  auto& server = net["a"];
  auto& late = net.start("late", 2, {{"a", 1}, {"b", 1}});
  late.add(100);
  net.settle();
  net.make_token("c", 7);
  net.down = {"c"};
  server.retire();

  const auto slots_opened = server.state().dck;
  const Time asked = net.now;
  net.start("d", 2, {{"a", 1}, {"b", 1}}).add(2);
  net.flush("d");
  CHECK(net.now - asked < Tuning{}.failover_after);
  net.settle();
  CHECK(server.phase() == Phase::draining);

  net.down = {};
  client.add(10);
  net.settle();
  CHECK(server.phase() == Phase::retired);
  CHECK(server.state().dck == slots_opened);
  CHECK(net["b"].peers() == std::vector<Peer>{{"r", 0}});
  CHECK(net.restart("b").peers() == std::vector<Peer>{{"r", 0}});

  net.down = {"a"};
  late.add(1000);
  net.settle();
  CHECK(late.peers() == std::vector<Peer>{{"b", 1}});
  CHECK(net["r"].value() == 1119);
  CHECK(net.clean());
}

TEST_CASE("a draining server first delivers its tokens and notices, and can be resumed") {
  Net net;
  auto& client = net.start_diamond();
  SECTION("a token") {
    net.make_token("c", 7);
    net.down = {"a"};
    net.flush("c");
  }
  SECTION("a notice") {
    client.add(7);
    net.run_until([&] { return net["a"].census().slots == 1; });
    net.down = {"a"};
    net.retire("c");
  }
  net.down = {"a", "c"};
  auto& keeper = net["b"];
  keeper.retire();
  net.run_for(1min);
  CHECK(keeper.phase() == Phase::draining);
  keeper.resume();
  keeper.add(2);
  keeper.retire();
  net.down = {"c"};
  net.settle();
  keeper.resume();
  CHECK(keeper.phase() == Phase::retired);
  CHECK(net["r"].value() == 9);
}

TEST_CASE("a root leaves only when every root that it knows has its value") {
  Net net;
  auto& root = net.start("r", 0);
  root.add(7);
  root.retire();
  net.settle();
  CHECK(root.phase() == Phase::draining);

  for (const char* id : {"s", "t"}) {
    net.start(id, 0, {{"r", 0}});
    root.link({id, 0});
  }
  net.down = {"t"};
  net.run_for(1min);
  CHECK(root.phase() == Phase::draining);
  net.down = {};
  net.settle();
  CHECK(root.phase() == Phase::retired);
  for (const char* id : {"s", "t"}) {
    CHECK(net.restart(id).value() == 7);
    CHECK(net[id].peers().empty());
  }
}

TEST_CASE("a root that has sealed does not count as a copy") {
  Net net;
  auto& first = net.start("r", 0, {{"s", 0}});
  auto& second = net.start("s", 0, {{"r", 0}});
  net.loses = [](const Letter& letter) { return letter.from == "r" && letter.is_request; };
  first.retire();
  net.run_until([&] { return first.phase() == Phase::sealed; });
  second.add(7);
  second.retire();
  net.run_for(1min);
  CHECK(second.phase() == Phase::draining);
}

TEST_CASE("two roots that seal together leave only if a third keeps the value") {
  const bool third = GENERATE(false, true);
  Net net;
  auto& first = net.start("r", 0, {{"s", 0}});
  auto& second = net.start("s", 0, {{"r", 0}});
  if (third) {
    net.start("t", 0, {{"r", 0}, {"s", 0}});
    first.link({"t", 0});
    second.link({"t", 0});
  }
  first.add(7);
  net.settle();
  first.retire();
  second.retire();
  net.run_for(1min);
  CHECK(first.phase() == (third ? Phase::retired : Phase::sealed));
  CHECK(second.phase() == first.phase());
  CHECK(net.restart(third ? "t" : "s").value() == 7);
  if (third) return;

  net.start("late", 0, {{"r", 0}, {"s", 0}});
  first.link({"late", 0});
  second.link({"late", 0});
  net.run_for(1min);
  CHECK((first.phase() == Phase::sealed && second.phase() == Phase::sealed));
}

TEST_CASE("a server learns from the root that a peer which took its seal has drained too") {
  Net net;
  net.start_diamond();
  net["a"].retire();
  net.loses = [](const Letter& letter) { return letter.from == "b" && letter.to == "a"; };
  net.run_for(1min);
  CHECK(net["a"].phase() == Phase::sealed);
  net.retire("b");
  net.settle();
  CHECK(net["a"].phase() == Phase::retired);
}

TEST_CASE("a server that no client has called tells its root that it leaves") {
  Net net;
  auto& root = net.start("r", 0, {{"a", 1}});
  Node server(Count{},
              {.id = "a", .tier = 1, .peers = {{"r", 0}}, .durable = false, .serves = true});
  server.retire();
  root.receive(server.poll({}).messages.at(0).bytes, {});
  CHECK(root.peers().empty());
}

}  // namespace
}  // namespace handoff::test::retirement
