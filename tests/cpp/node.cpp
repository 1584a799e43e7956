#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/generators/catch_generators_range.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/monoids/count.hpp>
#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "support/nodes.hpp"
#include "support/replicas.hpp"

// How a node moves a value: the paper's sections 7.1 to 7.3.

namespace handoff::test::delivery {
namespace {

using namespace std::chrono_literals;
using Net = Nodes<Count>;

std::vector<Duration> gaps(const std::vector<Letter>& letters) {
  std::vector<Duration> between;
  for (std::size_t n = 1; n < letters.size(); ++n) {
    between.push_back(letters[n].sent - letters[n - 1].sent);
  }
  return between;
}

std::vector<Duration> retries_of(const Id& id, double jitter) {
  Net net({}, {.retry_min = 100ms, .retry_max = 800ms, .jitter = jitter});
  net.start(id, 1, {{"r", 0}}).add(1);
  net.run_until([&] { return net.sent.size() == 7; });
  return gaps(net.sent);
}

TEST_CASE("retries back off to a limit, and jitter keeps nodes out of step") {
  const std::vector<Duration> even = retries_of("c", 0);
  CHECK(even == std::vector<Duration>{100ms, 200ms, 400ms, 800ms, 800ms, 800ms});
  const std::vector<Duration> stretched = retries_of("c", 0.5);
  for (std::size_t n = 0; n < even.size(); ++n) {
    CHECK(stretched[n] > even[n]);
    CHECK(stretched[n] < even[n] * 3 / 2);
  }
  CHECK(stretched[4] != stretched[5]);
  CHECK(stretched == retries_of("c", 0.5));
  CHECK(stretched != retries_of("d", 0.5));
}

TEST_CASE("a new link is tried at once, and progress ends the backoff") {
  Net net({}, {.retry_min = 100ms, .retry_max = 1h, .jitter = 0});
  auto& client = net.start("c", 1, {{"r", 0}});
  client.add(1);
  net.run_for(1min);
  net.start("r", 0);
  client.link({"r", 0});
  net.run_until([&] { return client.census().tokens == 1; });
  CHECK(net.now == 1min + (4 * Net::latency));
  net.down = {"r"};
  net.sent.clear();
  net.run_for(350ms);
  CHECK(gaps(net.sent) == std::vector<Duration>{100ms, 200ms});
}

TEST_CASE("updates within send_every share a token") {
  Net net({}, {.send_every = 200ms});
  const auto& root = net.start("r", 0);
  auto& client = net.start("c", 1, {{"r", 0}});
  for (int n = 0; n < 100; ++n) {
    client.add(1);
    net.run_for(10ms);
  }
  net.settle();
  CHECK(root.value() == 100);
  CHECK(client.state().sck <= 6);
  for (const Duration gap : gaps(net.letters("c", "r"))) CHECK(gap >= 200ms);
}

TEST_CASE("clients with the same servers spread over them") {
  std::map<Id, int> chosen;
  for (int n = 0; n < 90; ++n) {
    const NodeOptions options{"c" + std::to_string(n), 2, {{"a", 1}, {"b", 0}, {"d", 1}, {"e", 2}}};
    ++chosen[Node(Count{}, options).server()];
  }
  CHECK(chosen.size() == 3);
  for (const char* server : {"a", "b", "d"}) CHECK(chosen[server] >= 15);
}

TEST_CASE("a client stays with a server that works, and no server dials it") {
  Net net;
  auto& client = net.start_diamond();
  for (int n = 0; n < 200; ++n) {
    client.add(1);
    net.run_for(15ms);
  }
  net.settle();
  CHECK(net["r"].value() == 200);
  CHECK(net.letters("c", "b").empty());
  CHECK(net.letters("a", "c").size() == net.letters("c", "a").size());
  for (const Letter& letter : net.letters("a", "c")) CHECK_FALSE(letter.is_request);
}

TEST_CASE("a server may fail at any moment of a handoff") {
  const int steps = GENERATE(range(0, 32));
  CAPTURE(steps);
  Net net;
  auto& client = net.start_diamond();
  client.add(7);
  for (int n = 0; n < steps; ++n) net.step();
  net.down = {"a"};
  client.add(2);
  const Time failed = net.now;
  net.flush("c");
  CHECK(net.now - failed < Tuning{}.failover_after + (10 * Net::latency));
  CHECK(client.server() == "b");
  CHECK(client.pending() == 0);

  net.restart("a");
  net.down = {};
  net.settle();
  CHECK(net["r"].value() == 9);
  CHECK(net.clean());
}

TEST_CASE("only the chosen server is asked for a slot") {
  Net net;
  auto& client = net.start_diamond();
  net.make_token("c", 7);
  client.prefer("b");
  client.add(2);
  net.settle();
  CHECK(net["a"].state().dck == 1);
  CHECK(net["b"].state().dck == 1);
  CHECK(net["r"].value() == 9);
}

TEST_CASE("a cached token outlives its client and a crash of its keeper") {
  Net net;
  net.start_diamond();
  net.make_token("c", 7);
  net.down = {"a"};
  net.flush("c");
  REQUIRE(net.stored("b").state.tokens.cached_for("c", "a") != nullptr);
  net.restart("b");
  net.down = {"c"};
  net.settle();
  CHECK(net["r"].value() == 7);
  CHECK(net.clean());
}

TEST_CASE("a server caches no token that it could not deliver") {
  Net net;
  auto& client = net.start_diamond();
  auto& stranger = net.start("b", 1, {{"r", 0}});
  net.make_token("c", 7);
  net.down = {"a"};
  net.run_for(1min);
  CHECK(stranger.census().tokens == 0);
  CHECK_FALSE(client.flushed(client.flush()));
  CHECK(client.pending() == 7);
  stranger.link({"a", 1});
  net.flush("c");
  CHECK(stranger.census().tokens == 1);
}

TEST_CASE("a cached token is no evidence for a later one, and does not replace it") {
  Net net;
  auto& client = net.start_diamond();
  net.loses = [](const Letter& letter) { return letter.from == "b" && letter.to == "a"; };
  net.make_token("c", 7);
  net.down = {"a"};
  net.flush("c");
  const Letter offer = net.letters("c", "b").back();
  const Letter report = net.letters("b", "c").back();

  net.down = {};
  client.prefer("a");
  net.make_token("c", 2);
  net.down = {"a"};
  net.deliver(report);
  CHECK_FALSE(client.flushed(client.flush()));
  CHECK(client.pending() == 2);

  net.flush("c");
  net.deliver(offer);
  net.loses = nullptr;
  net.down = {"c"};
  net.settle();
  CHECK(net["r"].value() == 9);
}

TEST_CASE("a client keeps its token while a reply says nothing of its slot") {
  Net net;
  auto& client = net.start_diamond();
  net.make_token("c", 7);
  auto reply = net.open(net.letters("a", "c").back());
  reply.message.slots.clear();
  reply.message.covers_all = false;
  client.receive(to_bytes(reply), net.now);
  CHECK(client.pending() == 7);
}

TEST_CASE("a restarted client frees the slot that it left at a former server") {
  Net net;
  auto& client = net.start_diamond();
  client.add(7);
  net.run_until([&] { return net["a"].census().slots == 1; });
  net.loses = [](const Letter& letter) { return letter.from == "a"; };
  net.flush("c");
  net.restart("c").prefer("b");
  REQUIRE(net["a"].census().slots == 1);
  net.loses = nullptr;
  net.settle();
  CHECK(net["r"].value() == 7);
  CHECK(net.clean());
}

TEST_CASE("a value passes down any number of tiers, and a read comes back up") {
  Net net;
  const auto name = [](Tier tier) { return Id("n" + std::to_string(tier)); };
  net.start(name(0), 0).add(1);
  for (Tier tier = 10; tier <= 70; tier += 10) {
    net.start(name(tier), tier, {{name(tier - 10), tier - 10}}).add(1);
  }
  CHECK(net.refresh("n70") == 8);
  CHECK(net["n0"].value() == 8);
  net.settle();
  CHECK(net.clean());
}

TEST_CASE("roots pass on each other's entries, through loss and restarts") {
  Net net;
  auto& left = net.start("left", 0, {{"middle", 0}});
  net.start("middle", 0, {{"left", 0}, {"right", 0}});
  auto& right = net.start("right", 0, {{"middle", 0}});
  net.loses = [n = 0](const Letter& /*letter*/) mutable { return ++n % 3 == 0; };
  left.add(1);
  right.add(10);
  net.settle();
  CHECK(left.value() == 11);
  CHECK(right.value() == 11);
  for (const Letter& letter : net.letters("middle", "left")) {
    for (const auto& [root, value] : net.open(letter).message.vals) CHECK(root != "left");
  }

  net.down = {"right"};
  left.add(100);
  net.run_for(10s);
  net.restart("middle");
  net.down = {"left"};
  net.run_for(1min);
  CHECK(right.value() == 111);
}

TEST_CASE("a root's acknowledgement from before a restart acknowledges nothing") {
  Net net;
  auto& root = net.start("r", 0, {{"s", 0}});
  const auto& other = net.start("s", 0, {{"r", 0}});
  root.add(1);
  net.settle();
  const Letter acknowledgement = net.letters("s", "r").back();
  net.down = {"s"};
  root.add(1);
  net.run_for(1s);
  net.restart("r");
  net.run_for(100ms);
  net.deliver(acknowledgement);
  net.down = {};
  net.settle();
  CHECK(other.value() == 2);
}

TEST_CASE("a message leaves only once the rows that it shows are stored") {
  Net net;
  auto& root = net.start("r", 0);
  net.start("c", 1, {{"r", 0}}).add(5);
  net.run_until([&] { return root.value() == 5; });
  const auto ticket = root.flush();
  const Output first = root.poll(net.now);
  CHECK_FALSE(first.rows.empty());
  CHECK(first.messages.empty());

  SECTION("what comes meanwhile shares the next batch, and waits for that") {
    for (int n = 0; n < 100; ++n) root.add(1);
    net.deliver(net.sent.back());
    const Output waiting = root.poll(net.now);
    CHECK((waiting.batch == 0 && waiting.rows.empty() && waiting.messages.empty()));
    CHECK_FALSE(root.next_deadline());
    CHECK_FALSE(root.flushed(ticket));

    root.stored(first.batch);
    CHECK(root.flushed(ticket));
    const Output second = root.poll(net.now);
    CHECK(second.rows.size() == 1);
    CHECK(second.messages.size() == 1);
    root.stored(first.batch);
    CHECK(root.poll(net.now).messages.empty());
    root.stored(second.batch);
    CHECK(root.poll(net.now).messages.size() == 1);
  }
  SECTION("so a crash during the write loses nothing") {
    CHECK(net.restart("r").value() == 0);
    net.settle();
    CHECK(root.value() == 5);
  }
}

TEST_CASE("a flush ends while updates keep coming, and not before its updates are stored") {
  Net net({}, {.retry_min = 30ms});
  net.loses = [n = 0](const Letter& /*letter*/) mutable { return ++n % 5 == 0; };
  net.start("r", 0);
  auto& client = net.start("c", 1, {{"r", 0}});
  std::vector<std::uint64_t> tickets;
  std::size_t flushed = 0;
  while (tickets.size() < 100) {
    client.add(1);
    tickets.push_back(client.flush());
    net.run_for(7ms);
    while (flushed < tickets.size() && client.flushed(tickets[flushed])) ++flushed;
    CHECK(flushed <= net.stored("r").state.own);
    CHECK(client.pending() >= tickets.size() - net["r"].value());
  }
  CHECK(flushed > 80);
  CHECK(flushed < 100);
}

TEST_CASE("a root that keeps changing is followed within two round trips") {
  Net net;
  auto& root = net.start("r", 0, {{"s", 0}});
  const auto& other = net.start("s", 0, {{"r", 0}});
  for (int update = 0; update < 200; ++update) {
    root.add(1);
    net.run_for(Net::latency);
    REQUIRE(other.value() + 4 >= root.value());
  }
}

TEST_CASE("a refresh shows the reader's own updates and all that a root has") {
  Net net;
  auto& client = net.start_diamond();
  CHECK_THROWS_AS(client.value(), NotFetched);
  for (std::uint64_t round = 1; round <= 3; ++round) {
    net["r"].add(10);
    client.add(1);
    CHECK(net.refresh("c") == 11 * round);
    CHECK(net["r"].value() == 11 * round);
  }

  const Letter old_answer = net.letters("a", "c").back();
  net.down = {"r"};
  const auto ticket = client.refresh();
  net.run_for(1s);
  net.deliver(old_answer);
  net.run_for(1min);
  CHECK_FALSE(client.refreshed(ticket));
  CHECK(client.value() == 33);
}

TEST_CASE("what a server fetched for one round of a reader is not fresh for the next") {
  Net net;
  net.start_diamond().refresh();
  net.run_until([&] { return !net.letters("r", "a").empty(); });
  net.down = {"c"};
  auto next = net.open(net.letters("c", "a").back());
  ++next.read->round.number;
  next.read->fresh = GENERATE(false, true);
  net["r"].add(5);
  net["a"].receive(to_bytes(next), net.now);
  net.deliver(net.letters("r", "a").back());
  net.settle();
  std::vector<std::uint64_t> fresh_values;
  for (const Letter& letter : net.letters("a", "c")) {
    const auto reply = net.open(letter);
    if (reply.page->round != next.read->round || !reply.page->fresh) continue;
    fresh_values.push_back(reply.message.val.value_or(0));
  }
  CHECK(fresh_values == std::vector<std::uint64_t>(next.read->fresh ? 1 : 0, 5));
}

TEST_CASE("with nothing pending and nobody reading, no message flows and no timer runs") {
  Net net;
  auto& client = net.start_diamond();
  net.settle();
  CHECK(net.sent.empty());

  client.add(1);
  client.watch(1s);
  net.run_for(5s);
  CHECK(client.value() == 1);
  client.unwatch();
  net.run_for(1s);
  for (const char* id : {"r", "a", "b", "c"}) {
    CHECK_FALSE(net[id].next_deadline());
    const Output out = net[id].poll(net.now + 24h);
    CHECK((out.rows.empty() && out.messages.empty()));
  }
  CHECK(net.clean());
}

TEST_CASE("a packet from a node that may not send it is refused, and changes nothing") {
  Net net;
  net.start_diamond();
  net.make_token("c", 7);
  const Letter request = net.letters("c", "a").back();
  const State<Count> before = net["a"].state();
  CHECK_THROWS_MATCHES(net["a"].receive(request.bytes, net.now, Peer{"c", 3}), MessageRefused,
                       says("speaks as"));
  CHECK_THROWS_MATCHES(net["b"].receive(request.bytes, net.now), MessageRefused, says("meant for"));

  const auto refused = [&](const std::string& cause, const auto& change) {
    auto packet = net.open(request);
    change(packet);
    CHECK_THROWS_MATCHES(net["a"].receive(to_bytes(packet), net.now), Error, says(cause));
  };
  refused("linked as tier 1", [](auto& packet) { packet.message.from = "b"; });
  refused("cannot speak for", [](auto& packet) { packet.closed = {"b"}; });
  refused("own sender", [](auto& packet) { packet.message.from = "a"; });
  refused("this direction", [](auto& packet) { packet.refusing = true; });
  refused("sealed node offers", [](auto& packet) { packet.seal.emplace(); });
  CHECK(net["a"].state() == before);
}

TEST_CASE("a negative amount is refused by a node, and does not wrap") {
  Node root(Count{}, {.id = "r"});
  CHECK_THROWS_MATCHES(root.add(-1), std::invalid_argument, says("negative"));
  CHECK(root.value() == 0);
}

TEST_CASE("options that cannot work are refused by name") {
  const auto refused = [](const Tuning& tuning, const std::string& name) {
    CHECK_THROWS_MATCHES(Node(Count{}, {.id = "n", .tuning = tuning}), std::invalid_argument,
                         says(name));
  };
  refused({.retry_min = 0s}, "retry_min");
  refused({.retry_max = 1ms}, "retry_max");
  refused({.jitter = -1}, "jitter");
  refused({.failover_after = 0s}, "failover_after");
  refused({.send_every = 2s}, "send_every");
  refused({.epoch_period = 0s}, "epoch_period");
  refused({.max_pending_bytes = std::size_t{1} << 30U}, "max_pending_bytes");
  refused({.page_bytes = 0}, "page_bytes");
  refused({.frame_bytes = 511}, "frame_bytes");
  CHECK_THROWS_MATCHES(Node(Count{}, {}), std::invalid_argument, says("needs an id"));
  CHECK_THROWS_MATCHES(Node(Count{}, {"n", 2, {{"a", 0}, {"a", 1}}}), std::invalid_argument,
                       says("two tiers"));
}

}  // namespace
}  // namespace handoff::test::delivery
