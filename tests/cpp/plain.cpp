// The shortcuts for plain packets, and the simulator's own, against the long way.

#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/sim/simulate.hpp>
#include <set>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

namespace handoff::test::plain {
namespace {

using namespace std::chrono_literals;
using detail::NodeInspector;

template <HandoffMonoid M>
struct LongWay : detail::Watcher<M> {
  void see(const detail::SimEvent<M>& event, Time /*now*/, const detail::Sites<M>& /*sites*/,
           const detail::Referee<M>& /*referee*/) override {
    if (event.site == nullptr || event.site->node() == nullptr) return;
    NodeInspector::go_the_long_way(*event.site->node());
  }
};

SimOptions mixed_faults(std::uint64_t seed) {
  const std::vector<Topology> topologies{Topology::tiers({2, 3}), Topology::tiers({2}),
                                         Topology::tiers({1, 2, 2})};
  Random random(seed);
  const auto some = [&](double most) { return random.chance(0.4) ? 0 : most * random.unit(); };
  SimOptions options{.seed = seed, .topology = topologies[seed % topologies.size()]};
  options.duration = 6s;
  options.faults = {.loss = some(0.4), .duplicate = some(0.3), .replay = some(0.3)};
  options.faults.vanish = some(0.5);
  options.faults.crashes = random.chance(0.5) ? 0 : 6;
  options.clients = 6;
  options.concurrent = 0.5;
  options.durable_clients = random.chance(0.5);
  options.readers = random.below(2);
  options.hosts = random.chance(0.3);
  options.tuning.epoch_period = 1s;
  options.tuning.failover_after = 700ms;
  options.tuning.park_after = random.chance(0.5) ? 1s : 60s;
  return options;
}

std::string outcome_of(Node<Count>& node, const std::string& bytes, Time now) {
  std::string outcome;
  try {
    node.receive(bytes, now);
  } catch (const Error& refusal) {
    outcome = refusal.what();
  }
  while (node.next_deadline().value_or(Time::max()) <= now) {
    const Output output = node.poll(now);
    for (const Row& row : output.rows) outcome += row.key + row.value;
    for (const Outgoing& message : output.messages) outcome += message.bytes;
    node.stored(output.batch);
  }
  OutputArchive archive(outcome);
  NodeInspector::save(archive, node, now);
  return outcome;
}

/// Each byte of the body in turn is made one less, one more, or has a bit flipped.
void compare_variants(const Node<Count>& node, const std::string& bytes, Time now) {
  const Envelope envelope = Envelope::open(bytes);
  for (std::size_t at = 0; at < envelope.body.size(); ++at) {
    const auto was = static_cast<unsigned char>(envelope.body[at]);
    for (const unsigned byte : {was - 1U, was + 1U, was ^ 2U, was ^ 8U, was ^ 128U}) {
      std::string body(envelope.body);
      body[at] = static_cast<char>(byte);
      const std::string variant = Envelope::wrap(envelope.kind, envelope.fingerprint,
                                                 [&](OutputArchive& out) { out.raw(body); });
      Node<Count> quick = node;
      Node<Count> slow = node;
      NodeInspector::go_the_long_way(slow);
      CAPTURE(at, byte);
      REQUIRE(outcome_of(quick, variant, now) == outcome_of(slow, variant, now));
    }
  }
}

}  // namespace

TEST_CASE("a run sends the same bytes with the shortcuts and without") {
  const auto compare = [](const auto& monoid, const auto& update, std::uint64_t seed) {
    using M = std::remove_cvref_t<decltype(monoid)>;
    const Updates<Value<M>> updates{60, [&] { return update; }};
    LongWay<M> long_way;
    const auto quick = simulate(monoid, updates, mixed_faults(seed));
    const auto slow = simulate(monoid, updates, mixed_faults(seed), {}, &long_way);
    CAPTURE(seed, quick.failure);
    REQUIRE(quick.ok);
    REQUIRE(quick.digest == slow.digest);
    REQUIRE(quick.ended == slow.ended);
  };
  for (std::uint64_t seed = 0; seed < 30; ++seed) compare(Count{}, std::uint64_t{100}, seed);
  const MapOf<Count> hits;
  for (std::uint64_t seed = 0; seed < 5; ++seed) compare(hits, hits.of("/", 1), seed);
}

TEST_CASE("a packet that is nearly plain is taken or refused as it is the long way") {
  const Id name("0123456789abcdef0123456789abcdef");
  Node<Count> server({}, {.id = "server", .tier = 0, .extensions = true});
  Node<Count> client({}, {.id = name, .tier = 1, .peers = {{"server", 0}}, .extensions = true});
  const auto pass = [](Node<Count>& from, Node<Count>& to) {
    while (from.next_deadline().value_or(Time::max()) <= Time{0}) {
      const Output output = from.poll({});
      from.stored(output.batch);
      for (const Outgoing& message : output.messages) {
        compare_variants(to, message.bytes, {});
        to.receive(message.bytes, {});
      }
    }
  };
  for (int trip = 0; trip < 5; ++trip) {
    if (trip < 3) client.add(1);
    pass(client, server);
    pass(server, client);
  }
  CHECK(server.value() == 3);
  CHECK(server.census() == Census{});
}

TEST_CASE("the event queue gives events by time, and equal ones as they came") {
  struct Event {
    Time time;
    std::uint64_t order;
  };
  Random random(1);
  detail::EventQueue<Event> queue;
  std::set<std::pair<Time, std::uint64_t>> expected;
  Time now{0};
  for (std::uint64_t order = 0; order < 20'000 || !expected.empty(); ++order) {
    if (order < 20'000 && (expected.empty() || random.chance(0.55))) {
      const auto wait = random.below(std::uint64_t{1} << random.below(order % 7 == 0 ? 50 : 12));
      const Time time = now + Duration(static_cast<Duration::rep>(wait));
      queue.push({time, order});
      expected.emplace(time, order);
    } else {
      const Event event = queue.pop();
      REQUIRE(std::pair(event.time, event.order) == expected.extract(expected.begin()).value());
      now = event.time;
    }
  }
  CHECK(queue.empty());
}

}  // namespace handoff::test::plain
