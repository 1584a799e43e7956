// Parked slots in random traces, the simulator and the model checker.

#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/generators/catch_generators_range.hpp>
#include <chrono>
#include <cstdint>
#include <handoff/monoids/count.hpp>
#include <handoff/sim/model_check.hpp>
#include <handoff/sim/simulate.hpp>
#include <handoff/sim/trace.hpp>
#include <set>
#include <vector>

#include "support/models.hpp"

namespace handoff::test::parking_search {
namespace {

using namespace std::chrono_literals;
using models::diamond, models::pair, models::triangle, models::two_roots;
using Case = Model<std::uint64_t>;

TEST_CASE("random traces keep every criterion while slots are parked") {
  for (std::uint64_t seed = 0; seed < 30; ++seed) {
    const TraceResult result =
        run_trace(Count{}, Count::sample, {.seed = seed, .steps = 200, .park = 0.3});
    INFO(result.failure);
    REQUIRE(result.ok);
  }
}

TEST_CASE("a storm in which servers park at once is exact, and leaves no named slot") {
  const auto seed = GENERATE(range<std::uint64_t>(0, 6));
  SimOptions options{.seed = seed, .duration = 10s, .clients = 10, .concurrent = 0.5};
  options.topology = seed % 3 == 0 ? Topology::tiers({2}) : Topology::tiers({2, 2});
  options.faults = {.loss = 0.3, .duplicate = 0.2, .replay = 0.2, .crashes = 6, .vanish = 0.3};
  options.durable_clients = true;
  options.tuning.epoch_period = 1s;
  options.tuning.park_after = 30ms;
  options.check_every_step = true;
  options.hosts = seed % 2 == 0;
  const auto run = simulate(Count{}, {60, [] { return 1U; }}, options);
  INFO(run.failure);
  CHECK(run.ok);
  CHECK(run.value + run.lost == 60);
  CHECK(run.left.parked > 0);
  CHECK(run.left == Census{.parked = run.left.parked});
}

/// With `paper_rule`, it takes a later dck for evidence, whether or not the sender has parked
/// slots.
class Mixed : public Node<Count> {
 public:
  Mixed(const NodeOptions& options, const std::vector<Row>& rows, bool paper_rule)
      : Node(Count{}, options, rows), paper_rule_(paper_rule) {}

  void receive(std::string_view bytes, Time now) {
    if (!paper_rule_) {
      Node::receive(bytes, now);
      return;
    }
    auto packet = detail::open_packet(Envelope::open(bytes), monoid(), state().fingerprint);
    packet.extensions = {};
    // A slot's sck counts here only for a token that was made for it.
    const auto* token = state().tokens.own_for(packet.message.from);
    if (token != nullptr && packet.message.slot_for(id()) != nullptr &&
        packet.message.slot_for(id())->dck > token->clocks.dck) {
      packet.message.slots.front().clocks.reset();
    }
    Node::receive(to_bytes(packet), now);
  }

 private:
  bool paper_rule_;
};

/// The `released` nodes neither send extensions nor are sent any.
ModelResult search(const Case& model, const std::set<Id>& released = {}, bool paper_rule = false) {
  const auto make = [&](NodeOptions options, const std::vector<Row>& rows) {
    options.extensions = false;
    Mixed node(options, rows, paper_rule);
    for (const Peer& peer : node.peers()) {
      node.link(peer, 0, !released.contains(node.id()) && !released.contains(peer.id));
    }
    return node;
  };
  return detail::ModelSearch<Mixed>(Count{}, model, make).run();
}

void check_parked_holds(const Case& model, const std::set<Id>& released = {}) {
  const ModelResult result = search(model, released);
  INFO(result.failure);
  CHECK(result.ok);
  CHECK(result.states > 100);
}

TEST_CASE("model: slots are parked at any moment, with a late request and a crash") {
  check_parked_holds({.topology = pair(),
                      .updates = {{"c", 1}},
                      .retiring = {"c"},
                      .replays = 1,
                      .crashes = 1,
                      .parks = 2});
}

TEST_CASE("model: a token reaches its parked slot through another server, of either release") {
  const Case model{
      .topology = two_roots(), .updates = {{"c", 1}}, .retiring = {"c"}, .timeouts = 1, .parks = 1};
  check_parked_holds(model);
  check_parked_holds(model, {"s"});
}

TEST_CASE("model: a server parks while it drains, and has its own slot parked") {
  check_parked_holds(
      {.topology = triangle(), .updates = {{"c", 1}}, .retiring = {"a", "c"}, .parks = 2});
}

TEST_CASE("canary: with the paper's rule for tokens, parking loses an update") {
  const ModelResult result =
      search({.topology = pair(), .updates = {{"c", 1}}, .replays = 1, .parks = 1}, {}, true);
  INFO(result.failure);
  CHECK(result.broken == TraceCriterion::conservation);
  CHECK(result.trace.size() == 8);
}

TEST_CASE("model: larger bounds with parked slots", "[.bounds]") {
  const auto parking = [](Case model, unsigned parks) {
    model.parks = parks;
    return model;
  };
  // Replays, timeouts, crashes and slow writes are the four numbers.
  check_parked_holds(parking({pair(), {{"c", 1}, {"c", 2}}, {"c"}, {}, 1, 0, 1, 1}, 2));
  check_parked_holds(parking({pair(), {{"c", 1}, {"c", 2}}, {"c"}, {}, 1, 1, 0, 0}, 2));
  for (const std::set<Id>& released : {std::set<Id>{}, {"s"}}) {
    check_parked_holds(parking({two_roots(), {{"c", 1}, {"r", 2}}, {"c"}, {}, 0, 1, 0, 0}, 2),
                       released);
    check_parked_holds(parking({two_roots(), {{"c", 1}, {"r", 2}}, {"c", "r"}, {}, 0, 0, 1, 0}, 1),
                       released);
  }
  for (const std::set<Id>& released : {std::set<Id>{}, {"r"}, {"a"}}) {
    check_parked_holds(parking({triangle(), {{"c", 1}}, {"c"}, {}, 0, 1, 0, 0}, 2), released);
  }
  check_parked_holds(parking({diamond(), {{"c", 1}}, {"c", "a"}, {}, 0, 0, 1, 0}, 2));
}

}  // namespace
}  // namespace handoff::test::parking_search
