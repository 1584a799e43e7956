#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <handoff/monoids/count.hpp>
#include <stdexcept>
#include <vector>

#include "support/nodes.hpp"
#include "support/replicas.hpp"

// After a node is lost: a reused id, restore and forget.

namespace handoff::test::recovery {
namespace {

using namespace std::chrono_literals;
using Net = Nodes<Count>;

TEST_CASE("a node that halts drops the messages that waited for a write") {
  Net net;
  net.start_diamond();
  net.make_token("c", 7);
  net.flush("c");
  Node copy(Count{}, {.id = "a", .tier = 1, .peers = {{"r", 0}}});
  copy.add(1);
  const auto batch = copy.poll({}).batch;
  CHECK_THROWS_AS(copy.receive(net.letters("c", "a").back().bytes, {}), IdReused);
  copy.stored(batch);
  CHECK(copy.poll({}).messages.empty());
}

TEST_CASE("a node that was rolled back halts for good at the first evidence") {
  Net net;
  auto& client = net.start_diamond();
  net.settle();
  const auto old_client = net.rows("c");
  const auto old_server = net.rows("a");
  net.make_token("c", 7);
  Id victim = "c";
  SECTION("a slot for a later state of it") {
    client.add(1);
    net.run_until([&] { return net["a"].state().dck == 2; });
    net.restart("c", old_client);
  }
  SECTION("a cached token that it has not made") {
    net.down = {"a"};
    net.flush("c");
    net.restart("c", old_client).add(1);
  }
  SECTION("a token for a slot that it has not opened") {
    victim = "a";
    net.restart("a", old_server);
  }
  CHECK_THROWS_MATCHES(net.settle(), IdReused, says("new id"));
  auto& node = net[victim];
  CHECK(node.phase() == Phase::halted);
  CHECK_THROWS_AS(node.add(1), IdReused);
  net.sent.clear();
  net.down = {"r", "b", victim == "a" ? "c" : "a"};
  net.loses = [](const Letter& /*letter*/) { return true; };
  net.run_for(0s);
  CHECK(net.sent.empty());
  CHECK_FALSE(node.next_deadline());
  CHECK_THROWS_MATCHES(net.restart(victim), IdReused, says("halted"));
}

TEST_CASE("a root that was rolled back learns so from another root's reply") {
  Net net;
  auto& root = net.start("r", 0, {{"s", 0}});
  net.start("s", 0, {{"r", 0}});
  root.add(1);
  net.settle();
  const auto backup = net.rows("r");
  root.add(2);
  net.settle();
  net.restart("r", backup);
  CHECK_THROWS_MATCHES(net.settle(), IdReused, says("a greater value"));
}

TEST_CASE("a restored server counts nothing twice, and delivers the tokens in its backup") {
  Net net;
  net.start_diamond();
  net.make_token("c", 7);
  net.down = {"a", "r"};
  net["b"].add(100);
  net.flush("c");
  const auto backup = net.rows("b");
  net.down = {"a", "c"};
  net.flush("b");

  for (const char* used : {"b", "a"}) {
    CHECK_THROWS_AS(restore(Count{}, backup, used), std::invalid_argument);
  }
  const Restored<Count> restored = restore(Count{}, backup, "b2");
  CHECK(restored.dropped == 100);
  const auto& heir = net.start("b2", 1, {{"r", 0}, {"a", 1}}, restored.rows);
  CHECK(heir.pending() == 0);
  net.down = {"b", "c"};
  net.settle();
  CHECK(net["r"].value() == 107);
  CHECK(net.clean());
}

TEST_CASE("a restored node delivers its old token, and closes no slot that a later one may fill") {
  Net net;
  auto& client = net.start_diamond();
  net.make_token("c", 7);
  net.run_for(0s);
  const auto restored = restore(Count{}, net.rows("c"), "heir");
  auto& heir = net.start("heir", 2, client.peers(), restored.rows);
  CHECK(heir.census() == Census{.tokens = 1});
  net.down = {"a", "c"};
  net.run_for(1s);
  net.down = {"c"};
  net.settle();
  CHECK(net["r"].value() == 7);
}

TEST_CASE("a restored root keeps its old entry under its old id") {
  Net net;
  net.start("r", 0).add(7);
  net.settle();
  const Restored<Count> restored = restore(Count{}, net.rows("r"), "r2");
  auto& heir = net.start("r2", 0, {}, restored.rows);
  CHECK(restored.dropped == 0);
  CHECK(heir.value() == 7);
  CHECK(heir.state().own == 0);
  CHECK(heir.state().roots.at("r") == 7);
}

TEST_CASE("forget drops the tokens and notices for a dead server, and reports them") {
  Net net;
  net.start_diamond();
  net.start("d", 2, {{"a", 1}, {"b", 1}});
  net.make_token("d", 2);
  net.down = {"d"};
  net.make_token("c", 7);
  net.down = {"a", "d"};
  net.retire("c");
  const auto dropped = net["b"].forget("a");
  CHECK((dropped.value == 7 && dropped.tokens == 1 && dropped.notices == 1));

  // A token that comes later is not cached, since that would confirm it.
  net.down = {"a", "c"};
  net.run_for(std::chrono::seconds(20));
  CHECK(!net["d"].flushed(net["d"].flush()));
  CHECK(net["d"].forget("a").value == 2);
  net.retire("d");
  net.settle();
  CHECK(net.restart("b").peers() == std::vector<Peer>{{"r", 0}});
  CHECK(net["b"].forget("a").value == 0);
  net.settle();
  CHECK(net.clean());
}

}  // namespace
}  // namespace handoff::test::recovery
