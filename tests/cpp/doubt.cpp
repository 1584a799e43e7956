// Forgotten and abandoned slots: whatever a flush has confirmed is counted.

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <chrono>
#include <cstdint>
#include <handoff/core/random.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/sim/model_check.hpp>
#include <handoff/sim/simulate.hpp>
#include <map>
#include <optional>
#include <vector>

#include "support/models.hpp"
#include "support/nodes.hpp"

namespace handoff::test::doubt {
namespace {

using namespace std::chrono_literals;

/// Root r and servers a and b. Clients start on a; one that is not `extended` is as released.
struct Cluster : Nodes<Count> {
  Cluster() {
    extensions = true;
    start("r", 0, {{"a", 1}, {"b", 1}});
    start("a", 1, {{"r", 0}, {"b", 1}});
    start("b", 1, {{"r", 0}, {"a", 1}});
  }

  void join(const Id& id, bool extended) {
    extensions = extended;
    start(id, client_tier, {{"a", 1}, {"b", 1}});
    extensions = true;
  }

  /// Leaves client c cut off, with a token of 1000 for a.
  void strand(bool extended) {
    join("c", extended);
    make_token("c", 1000);
    down = {"c"};
    loses = [](const Letter& letter) { return letter.from == Id("c"); };
    run_for(1s);
    loses = {};
    REQUIRE((*this)["a"].census().slots == 1);
  }

  void abandon() {
    (*this)["a"].retire();
    (*this)["a"].abandon_idle();
  }

  bool confirms(const Id& id) { return (*this)[id].flushed((*this)[id].flush()); }
};

TEST_CASE("a forgotten client's token counts, whichever way it comes") {
  const bool extended = GENERATE(true, false);
  const bool direct = GENERATE(true, false);
  Cluster net;
  net.strand(extended);
  CHECK(net["a"].forget("c").slots == 1);
  net.settle();
  CHECK(net.restart("a").census() == Census{.parked = extended ? 1U : 0U});
  CHECK(net["a"].forgotten_slots() == 1);
  net.down = {};
  net.loses = [&](const Letter& letter) {
    return !direct && letter.from == Id("c") && letter.to == Id("a");
  };
  net.flush("c");
  net.run_for(10s);
  CHECK(net["r"].value() == 1000);
  CHECK(net.restart("a").forgotten_slots() == 0);
}

TEST_CASE("no message to a peer says that a forgotten slot is gone") {
  Cluster net;
  net.strand(false);
  net["a"].forget("c");
  net.down = {"a"};
  net.flush("c");
  net.run_for(1s);
  net.down = {"c"};
  net.loses = [](const Letter& letter) { return letter.from == Id("b"); };
  net.abandon();
  net.run_for(1s);
  CHECK(net["b"].census().tokens == 1);
}

TEST_CASE("a client that had made no token is not shown its abandoned slot") {
  Cluster net;
  net.join("c", false);
  net["c"].add(3);
  net.run_until([&] { return net["a"].census().slots == 1; });
  net.down = {"c"};
  net.abandon();
  net.settle();
  net.down = {};
  net.run_for(10s);
  CHECK(net["r"].value() == 3);
}

TEST_CASE("a forgotten server of a higher tier returns with its token") {
  Cluster net;
  net.make_token("a", 7);
  net.down = {"a"};
  CHECK(net["r"].forget("a").slots == 1);
  net.run_for(1s);
  net.down = {};
  net.flush("a");
  CHECK(net["r"].value() == 7);
}

TEST_CASE("a token for an abandoned slot is in doubt once, and is never confirmed") {
  const bool extended = GENERATE(true, false);
  const bool gone = GENERATE(true, false);
  const bool by_forget = GENERATE(true, false);
  Cluster net;
  net.strand(extended);
  const std::uint64_t ticket = net["c"].flush();
  if (by_forget) net["a"].forget("c");
  net["a"].retire();
  if (!by_forget) net["a"].abandon_idle();
  net.settle();
  REQUIRE(net["a"].phase() == Phase::retired);
  net.restart("a");
  net.restart("b");
  net.down = {gone ? "a" : "b"};
  net.run_for(20s);
  CHECK(!net["c"].flushed(ticket));
  CHECK(!net.confirms("c"));
  CHECK(net["c"].in_doubt(ticket) == extended);
  if (!extended) return;
  net.down = {"a"};
  CHECK(net.restart("c").in_doubt(net["c"].flush()));
  CHECK(net["c"].take_doubt() == 1000);
  net["c"].add(5);
  net.flush("c");
  CHECK(!net["c"].flushed(ticket));
  CHECK(net.restart("c").take_doubt() == std::nullopt);
  CHECK(net.refresh("c") == 5);
}

TEST_CASE("a drain abandons no token that a peer has cached, and no client that is busy") {
  Cluster net;
  net.strand(GENERATE(true, false));
  net["a"].retire();
  net["a"].abandon_idle([](const Id&) { return true; });
  net.run_for(10s);
  CHECK(net["a"].phase() == Phase::draining);
  net.down = {"a"};
  net.flush("c");
  net.run_for(1s);
  net.down = {"c"};
  net.loses = [&](const Letter& letter) {
    return letter.to == Id("a") && !net.open(letter).is_reply;
  };
  net.abandon();
  net.run_for(10s);
  CHECK(net["a"].phase() == Phase::draining);
  net.loses = {};
  net.settle();
  CHECK(net["a"].phase() == Phase::retired);
  CHECK(net["r"].value() == 1000);
}

TEST_CASE("a peer that has answered an abandoning server caches nothing more for it") {
  Cluster net;
  net.strand(true);
  net.down = {"c", "r"};
  net.abandon();
  net.run_for(1s);
  net.restart("b");
  net.down = {"a"};
  net.run_for(10s);
  CHECK(!net.confirms("c"));
}

TEST_CASE("a token for a forgotten server is not cached") {
  const bool extended = GENERATE(true, false);
  Cluster net;
  net.strand(extended);
  net["b"].forget("a");
  net.down = {"a"};
  net.run_for(20s);
  CHECK(!net.confirms("c"));
  CHECK(net["b"].census().tokens == 0);
  CHECK(net["c"].take_doubt() == (extended ? std::optional<std::uint64_t>(1000) : std::nullopt));
}

TEST_CASE("a server warns of its own token for a forgotten root, and works on") {
  Nodes<Count> net;
  net.extensions = true;
  net.start("r", 0, {{"q", 0}});
  net.start("q", 0, {{"r", 0}});
  net.start("a", 1, {{"r", 0}, {"q", 0}});
  net.start("c", client_tier, {{"a", 1}}).add(7);
  net.run_until([&] { return net["a"].census().tokens == 1; });
  net.down = {"r"};
  net["q"].forget("r");
  net.run_for(10s);
  const auto warnings = net["a"].take_warnings();
  REQUIRE(warnings.size() == 1);
  CHECK(warnings[0].ends_with("may not have counted 7"));
  CHECK(net.refresh("c") == 0);
}

TEST_CASE("a client that forgets its server spoils the flush that waited for it") {
  Cluster net;
  net.strand(false);
  const std::uint64_t ticket = net["c"].flush();
  CHECK(net["c"].forget("a").value == 1000);
  CHECK((net["c"].in_doubt(ticket) && !net["c"].flushed(ticket)));
  CHECK(net.confirms("c"));
}

TEST_CASE("random traces: with forgetting, abandoning and crashes, what was confirmed is counted") {
  struct Account {
    std::uint64_t issued = 0, confirmed = 0, doubted = 0;
  };
  std::size_t with_doubts = 0;
  for (std::uint64_t seed = 0; seed < 120; ++seed) {
    CAPTURE(seed);
    Random random(seed);
    Cluster net;
    const std::vector<Id> ids{"c", "d", "old", "a", "b", "r"};
    std::map<Id, Account> accounts;
    for (const char* id : {"c", "d", "old"}) net.join(id, Id(id) != Id("old"));
    net.refresh("c");
    net.loses = [&](const Letter&) { return random.below(4) == 0; };
    const auto audit = [&](const Id& id) {
      Account& account = accounts[id];
      if (net.confirms(id)) account.confirmed = account.issued & ~account.doubted;
      if (const auto doubt = net[id].take_doubt()) account.doubted |= *doubt;
    };
    std::uint64_t bit = 1;  // every other one, so that an update which counts twice shows
    for (int step = 0; step < 60; ++step) {
      const Id& client = ids[random.below(3)];
      const Id& any = ids[random.below(ids.size())];
      const std::uint64_t action = random.below(12);
      if (action < 3 && !net.down.contains(client) && bit != 0) {
        net[client].add(bit);
        accounts[client].issued |= bit;
        bit <<= 2U;
        net.run_for(10ms * random.below(5));
        if (random.below(3) == 0) net.down.insert(client);
      } else if (action == 3 || action == 4) {
        if (net.down.erase(any) == 0) net.down.insert(any);
      } else if (action == 5 && !net.down.contains(any)) {
        net.extensions = any != Id("old");
        net.restart(any);
      } else if (action == 6 && net["a"].state().slots.contains(client)) {
        net["a"].forget(client);
      } else if (action == 7 && step > 15) {
        net.abandon();
      } else if (action == 8) {
        const Letter late = net.sent[random.below(net.sent.size())];
        if (!net.down.contains(late.to)) net.deliver(late);
      } else if (action == 9) {
        net.run_for(2s);
      }
      net.run_for(10ms);
      audit(client);
    }
    net.loses = {};
    for (const char* server : {"a", "b", "r"}) net.down.erase(server);
    if (seed % 2 == 0) net.abandon();
    net.run_for(10s);
    net.down = {};
    if (net["a"].phase() == Phase::retired) net.down = {"a"};
    net.run_for(30s);
    const std::uint64_t counted = net["r"].value();
    std::uint64_t issued = 0;
    for (const char* id : {"c", "d", "old"}) {
      audit(id);
      const Account& account = accounts[id];
      REQUIRE((account.confirmed & ~counted) == 0);
      REQUIRE((account.issued & ~(counted | account.doubted | net[id].pending())) == 0);
      if (Id(id) != Id("old")) REQUIRE(net.confirms(id));
      issued |= account.issued;
      with_doubts += account.doubted != 0 ? 1 : 0;
    }
    REQUIRE((counted & ~issued) == 0);
  }
  CHECK(with_doubts > 2);
}

/// The model's step `park` forgets a slot instead. A shelved slot counts as one of the state.
class Forgetful : public Node<Count> {
 public:
  using Node::Node;

  [[nodiscard]] bool may_park(const Id& id) const { return Node::state().slots.contains(id); }
  bool park(const Id& id) { return forget(id).slots > 0; }

  [[nodiscard]] const State<Count>& state() const {
    shown_ = Node::state();
    for (const auto& [id, slot] : detail::NodeInspector::forgotten<Count>(*this).shelf()) {
      shown_.slots.try_emplace(id, slot);
    }
    return shown_;
  }

 private:
  mutable State<Count> shown_{Count{}, "unset", 0};
};

TEST_CASE("model: a client of either release is forgotten at any moment, and loses nothing") {
  const bool extended = GENERATE(true, false);
  Model<std::uint64_t> model =
      GENERATE(Model<std::uint64_t>{.topology = models::pair(), .replays = 1, .crashes = 1},
               Model<std::uint64_t>{.topology = models::two_roots(), .timeouts = 1});
  model.updates = {{"c", 1}};
  model.retiring = {"c"};
  model.parks = 1;
  const auto make = [&](NodeOptions options, const std::vector<Row>& rows) {
    options.extensions = extended;
    return Forgetful(Count{}, options, rows);
  };
  const ModelResult result = detail::ModelSearch<Forgetful>(Count{}, model, make).run();
  INFO(result.failure);
  CHECK(result.ok);
  CHECK(result.states > 100);
}

/// The client starts on a, which drains. Its other server is the root, which is a's peer.
Model<std::uint64_t> abandoning_model() {
  return {.topology = Topology::graph({{"a", 1}, {"r", 0}, {"c", client_tier}},
                                      {{"a", "c"}, {"r", "a"}, {"r", "c"}}),
          .updates = {{"c", 1}},
          .retiring = {"a", "c"},
          .abandoning = {"a"}};
}

void check_abandoning(unsigned crashes) {
  auto model = abandoning_model();
  model.crashes = crashes;
  const ModelResult result = check_model(Count{}, model);
  INFO(result.failure);
  CHECK(result.ok);
  CHECK(result.states > 100);
}

TEST_CASE("model: a drain abandons at any moment, and an update is counted or in doubt") {
  check_abandoning(0);
}

TEST_CASE("model: abandoned slots and a crash", "[.bounds]") { check_abandoning(1); }

/// It confirms what is in doubt.
class Credulous : public Node<Count> {
 public:
  using Node::Node;
  [[nodiscard]] bool flushed(std::uint64_t ticket) const {
    return in_doubt(ticket) || Node::flushed(ticket);
  }
};

TEST_CASE("canary: the model finds a flush that confirms an abandoned token") {
  const auto make = [](const NodeOptions& options, const std::vector<Row>& rows) {
    return Credulous(Count{}, options, rows);
  };
  const auto model = abandoning_model();
  const ModelResult result = detail::ModelSearch<Credulous>(Count{}, model, make).run();
  CHECK(result.broken == TraceCriterion::eventual_accounting);
  CHECK(std::ranges::count(result.steps, ModelStep::Kind::abandon, &ModelStep::kind) == 1);
}

/// Notes the clients that saw their one update flushed, and the updates that were in doubt.
struct Auditor final : detail::Watcher<Count> {
  std::map<Id, std::uint64_t> updates;
  std::uint64_t confirmed = 0;
  std::uint64_t doubted = 0;

  void see(const detail::SimEvent<Count>& event, Time /*now*/,
           const detail::Sites<Count>& /*sites*/,
           const detail::Referee<Count>& /*referee*/) override {
    if (event.what == detail::Happening::update) updates[event.site->peer.id] = *event.delta;
    if (event.what != detail::Happening::stepped || !updates.contains(event.site->peer.id)) return;
    const Node<Count>& node = *event.site->node();
    doubted |= detail::NodeInspector::doubt(node).value_or(0);
    if (node.flushed(node.flush()) && node.state().sck > 0) confirmed |= updates.at(node.id());
  }
};

TEST_CASE("a storm in which an operator forgets clients and abandons slots confirms no loss") {
  std::uint64_t ever_lost = 0;
  for (std::uint64_t seed = 0; seed < 9; ++seed) {
    CAPTURE(seed);
    const bool abandons = seed % 3 != 0;
    SimOptions options{.seed = seed, .topology = Topology::tiers({1, 2}), .duration = 10s};
    options.faults = {.loss = 0.2, .duplicate = 0.2, .replay = 0.2, .crashes = 8};
    // Some clients fall silent between asking for a slot and filling it.
    for (unsigned n = 0; n < 30; n += 3) {
      options.faults.partitions.push_back(
          {{"client" + std::to_string(n)}, (n * 100ms) + 150ms, 8s, /*one_way=*/true});
    }
    options.durable_clients = true;
    options.concurrent = 1;
    options.readers = 0;
    options.tuning.park_after = 1s;
    Auditor auditor;
    detail::World<Count> world(Count{}, options, /*hosts=*/false, {}, &auditor);
    // Where nothing is abandoned, the referee demands the exact total.
    world.referee().values_may_fall = abandons;
    auto& server = world.sites().permanent[1];
    for (unsigned n = 0; n < 30; ++n) {
      // Every other bit, so that an update which counts twice shows.
      world.plan(n * 100ms, [&, n] { world.update(world.arrive(), std::uint64_t{1} << (2 * n)); });
    }
    for (Time at = 0s; at < options.duration; at += 250ms) {
      world.plan(at, [&, at] {
        world.command(server, [&](Node<Count>& node) {
          if (abandons && at >= 2500ms) {
            node.retire();
            node.abandon_idle();
          } else if (!node.state().slots.empty()) {
            node.forget(Id(sorted(node.state().slots).front()->first));
          }
        });
      });
    }
    const auto run = std::move(world).run();
    INFO(run.failure);
    REQUIRE(run.ok);
    REQUIRE((server.node()->phase() == Phase::retired) == abandons);
    REQUIRE((run.value & ~run.expected) == 0);
    REQUIRE(auditor.confirmed != 0);
    REQUIRE((auditor.confirmed & ~run.value) == 0);
    const std::uint64_t missing = run.expected & ~(run.value | run.lost);
    REQUIRE((missing & ~auditor.doubted) == 0);
    ever_lost |= missing;
  }
  CHECK(ever_lost != 0);
}

}  // namespace
}  // namespace handoff::test::doubt
