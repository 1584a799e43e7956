// Parked slots, from the set of numbers up to the Node.

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/monoids/count.hpp>
#include <limits>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "support/nodes.hpp"
#include "support/replicas.hpp"
#include "support/stats.hpp"

namespace handoff::test::parking {
namespace {

using namespace std::chrono_literals;
using Numbers = std::vector<std::uint64_t>;

void unheard(std::uint64_t /*block*/) {}

TEST_CASE("a set of numbers agrees with std::set, and the blocks that it reports bring it back") {
  const unsigned bits = GENERATE(10U, 24U, 64U);
  Random random(bits);
  NumberSet set;
  std::set<std::uint64_t> expected;
  std::map<std::uint64_t, std::string, std::greater<>> rows;
  Numbers dirty;
  const auto changed = [&](std::uint64_t block) { dirty.push_back(block); };
  for (int step = 0; step < 900; ++step) {
    if (step % 30 == 0 && step < 450) {
      std::set<std::uint64_t> added;
      for (auto n = random.below(120); n > 0; --n) added.insert(random.bits() >> (64 - bits));
      std::erase_if(added, [&](std::uint64_t number) { return !expected.insert(number).second; });
      set.insert(Numbers(added.begin(), added.end()), changed);
    } else if (const auto at = expected.lower_bound(random.bits() >> (64 - bits));
               at != expected.end()) {
      REQUIRE(set.contains(*at));
      set.erase(*at, changed);
      REQUIRE_FALSE(set.contains(*at));
      expected.erase(at);
    }
    for (const std::uint64_t first : std::exchange(dirty, {})) {
      rows.erase(first);
      if (const auto* block = set.block_at(first)) rows[first] = block->code;
    }
    REQUIRE(set.size() == expected.size());
    REQUIRE(rows.size() == set.blocks().size());
    REQUIRE(rows.size() <= 1 + (set.size() / 128));
    if (step % 100 != 0) continue;
    NumberSet restored;
    for (const auto& [first, code] : rows) restored.restore({first, code});
    REQUIRE(restored.numbers() == Numbers(expected.begin(), expected.end()));
  }
  set.clear(changed);
  CHECK(set.empty());
  CHECK(dirty.size() == rows.size());
}

TEST_CASE("a set holds the least and the greatest number, and refuses a damaged block") {
  const Numbers ends{0, 1, std::numeric_limits<std::uint64_t>::max()};
  NumberSet set;
  set.insert(ends, unheard);
  CHECK(set.numbers() == ends);
  const std::string code = detail::NumberBlock::of(Numbers{5, 9, 30}).code;
  const auto refused = [](const std::vector<detail::NumberBlock>& blocks) {
    NumberSet restored;
    CHECK_THROWS_AS(
        std::ranges::for_each(blocks, [&](const auto& block) { restored.restore(block); }),
        DecodeError);
  };
  refused({{5, ""}});
  refused({{5, code.substr(0, code.size() - 1)}});
  refused({{5, code + '\0'}});
  refused({{5, {1, 64, 1}}});
  refused({{ends.back() - 10, code}});
  refused({{5, code}, {30, code}});
  refused({{30, code}, {5, code}});
}

TEST_CASE("the seven steps that lose an update by the paper's rule lose none") {
  Replica<Count> server("s", 0);
  Replica<Count> client("c", 1);
  client.add(7);
  const auto request = client.view("s", 0);
  server.merge(request);
  const auto first = server.reply(request);
  REQUIRE(server.park("c"));
  CHECK_FALSE(server.park("c"));
  server.merge(request);
  client.merge(first);
  client.merge(to_bytes(server.reply(request)));
  REQUIRE(client.tokens().size() == 1);

  const auto token = client.view("s", 0);
  client.merge(server.reply(token));  // a reply acknowledges only what was merged
  REQUIRE(client.tokens().size() == 1);
  REQUIRE(server.park("c"));
  server = Replica<Count>::from_bytes(server.to_bytes());
  CHECK(server.parked().numbers() == Numbers{0, 1});
  server.merge(token);
  server.merge(token);
  CHECK(server.value() == 7);
  CHECK(server.parked().numbers() == Numbers{1});
  SECTION("a reply settles the token") { client.merge(to_bytes(server.reply(token))); }
  SECTION("so does the whole replica") { client.merge(server); }
  CHECK(client.tokens().empty());
}

TEST_CASE("a token for a parked slot leaves its source's named slot alone") {
  Replica<Count> server("s", 0);
  Replica<Count> other("t", 0);
  Replica<Count> client("c", 1);
  client.add(7);
  const auto request = client.view("s", 0);
  server.merge(request);
  send(server, client);
  server.park("c");
  server.merge(request);
  send(client, other);
  send(other, server);
  CHECK(server.value() == 7);
  CHECK(server.parked().empty());
  CHECK(server.slots().at("c") == Clocks{.sck = 0, .dck = 1});
}

TEST_CASE("of two tokens in a message for one parked slot, only the first counts") {
  Replica<Count> server("s", 0);
  Replica<Count> client("c", 1);
  client.add(7);
  send(client, server);
  server.park("c");
  Message<Count> message = Replica<Count>("t", 0).view("s", 0);
  message.tokens = {{"c", "s", {}, 7}, {"d", "s", {}, 100}};
  server.merge(message);
  CHECK(server.value() == 7);
  CHECK(server.parked().empty());
}

TEST_CASE("bytes and messages that contradict their parked slots are refused") {
  Replica<Count> server("s", 0);
  Replica<Count> client("c", 1);
  client.add(1);
  send(client, server);
  for (const std::uint64_t dck : {0U, 1U}) {  // one has a name, and the other was never opened
    State<Count> state = server.state();
    state.parked.insert(Numbers{dck}, unheard);
    const std::string bytes = Envelope::wrap(Kind::replica, state.fingerprint, [&](auto& archive) {
      detail::save_state(archive, state);
    });
    CHECK_THROWS_MATCHES(Replica<Count>::from_bytes(bytes), DecodeError, says("a parked slot"));
  }
  Message<Count> message = server.view("c", 1);
  message.parks = true;
  CHECK_THROWS_MATCHES(client.merge(message), MessageRefused, says("some are parked"));
  CHECK_THROWS_MATCHES(client.merge(to_bytes(message)), DecodeError, says("acknowledgements"));
  message.parks = false;
  message.slots.front().acknowledged = 1;
  CHECK_THROWS_MATCHES(client.merge(message), MessageRefused, says("no parked slot"));
}

constexpr Duration two_periods = 2 * Tuning{}.park_after + 1s;

/// Roots r and s, and clients that start on r.
struct Roots : Nodes<Count> {
  /// A node without `extensions` stands for one of the first release, until it is sent any.
  explicit Roots(bool s_is_released = false) {
    start("r", 0, {{"s", 0}});
    start("s", 0, {{"r", 0}});
    released_s = s_is_released;
    if (!released_s) (*this)["r"].link({"s", 0}, 0, true);
  }

  Node<Count>& client(const Id& id, bool released = false) {
    Node<Count>& node = start(id, 1, {{"r", 0}, {"s", 0}});
    node.link({"r", 0}, 0, !released);
    node.link({"s", 0}, 0, !released && !released_s);
    return node;
  }

  /// A client that is cut off with a token for r, which has not been sent.
  void strand(const Id& id, std::uint64_t value, bool released = false) {
    client(id, released);
    make_token(id, value);
    step();  // stores it
    down.insert(id);
  }

  void cut(const Id& a, const Id& b) {
    loses = [=](const Letter& letter) {
      return std::set{letter.from, letter.to} == std::set{a, b};
    };
  }

  bool released_s;
};

TEST_CASE("a server parks a silent client's slot, and the token counts once however it returns") {
  Roots net(GENERATE(false, true));
  Node<Count>& r = net["r"];
  net.strand("gone", 100);
  net.strand("c", 7);
  net.run_for(Tuning{}.park_after - 1s);
  CHECK(r.census() == Census{.slots = 2});
  SECTION("parked before a restart") { net.run_for(two_periods); }
  net.restart("r");
  net.run_for(two_periods);
  REQUIRE(r.census() == Census{.parked = 2});
  CHECK_FALSE(r.next_deadline());

  net.down.erase("c");
  const bool directly = GENERATE(true, false);
  if (!directly) net.cut("c", "r");
  net.retire("c");
  net.run_for(3min);
  for (const Letter& letter : std::vector(net.sent)) {
    if (letter.to == "r" || letter.to == "s") net.deliver(letter);
  }
  net.run_for(10s);
  CHECK(r.value() == 7);
  CHECK(net["s"].value() == 7);
  CHECK(r.census().parked == 1);
  CHECK(net["s"].census().tokens == 0);
}

TEST_CASE("a released client's slot is not parked, and it works beside parked ones") {
  Roots net;
  net.strand("new", 100);
  net.strand("old", 7, true);
  net.restart("r");
  net.run_for(two_periods);
  CHECK_FALSE(net["r"].park("old"));
  REQUIRE(net["r"].census() == Census{.slots = 1, .parked = 1});
  net.down.erase("old");
  for (int round = 0; round < 3; ++round) {
    net["old"].add(1);
    net.flush("old");
  }
  net.retire("old");
  net.settle();
  CHECK(net["r"].value() == 10);
  CHECK(net["r"].census() == Census{.parked = 1});
  for (const Letter& letter : net.letters("r", "old")) CHECK_FALSE(net.open(letter).extended);
}

TEST_CASE("a released peer is told nothing that makes it drop a token for a parked slot") {
  Roots net(true);
  net.strand("c", 7);
  net.strand("later", 100);
  net.run_for(two_periods);
  net.loses = [](const Letter& letter) { return letter.to == "r"; };
  net.down.erase("c");
  net.retire("c");
  REQUIRE(net["s"].census().tokens == 1);
  net["r"].add(10);  // so that r writes to s
  net.run_for(10s);
  REQUIRE(net["s"].value() == 10);
  REQUIRE(net["s"].census().tokens == 1);
  net.loses = {};
  net.settle();
  CHECK(net["s"].value() == 17);
  CHECK(net["s"].census() == Census{});
}

TEST_CASE("the answer to a released peer's late request does not settle its client's next token") {
  Roots net(true);
  net.strand("c", 7);
  net.down.clear();
  net.cut("c", "r");
  net.run_for(10s);
  REQUIRE(net["r"].value() == 7);
  const std::vector<Letter> deliveries = net.letters("s", "r");
  net.loses = {};
  net.settle();
  net["c"].prefer("r");
  net.make_token("c", 10);
  REQUIRE(net["r"].park("c"));
  net.loses = [](const Letter& letter) { return letter.to == "r"; };
  net.retire("c");
  for (const Letter& letter : deliveries) {
    net.deliver(letter);
    net.run_for(1s);
  }
  net.loses = {};
  net.settle();
  CHECK(net["r"].value() == 17);
  CHECK(net.clean());
}

TEST_CASE("what is sent to a released node settles no token that is awaited, or not yet made") {
  State<Count> server({}, "s", 0);
  server.dck = 4;
  server.parked.insert(Numbers{0}, unheard);
  const bool named = GENERATE(false, true);
  if (named) server.slots["c"] = {.sck = 6, .dck = 2};
  const std::vector<detail::Delivery> delivered{
      {"a", {.sck = 5, .dck = 3}}, {"b", {.sck = 5, .dck = 0}}, {"c", {.sck = 5, .dck = 1}}};
  detail::View<Count> view(server, "c", 1);
  for (const auto& [src, clocks] : delivered) view.acknowledge(src, clocks);
  Message<Count> message = std::move(view).finish();
  detail::acknowledge_as_released(message, delivered);
  message = message_from_bytes<Count>(to_bytes(message));
  CHECK_FALSE(message.parks);
  CHECK(message.settles("a", delivered[0].clocks) == named);
  CHECK_FALSE(message.settles("a", {.sck = 6, .dck = 4}));
  CHECK_FALSE(message.settles("b", delivered[1].clocks));
  CHECK(message.settles("c", delivered[2].clocks));
  CHECK_FALSE(message.settles("c", {.sck = 6, .dck = 2}));
  CHECK((message.slot_for("c") != nullptr) == named);
}

TEST_CASE("a client that a server takes for a released one keeps its token for a parked slot") {
  Roots net;
  net.client("c").add(7);
  net.run_until([&] { return net["r"].census().slots == 1; });
  net.loses = [](const Letter& letter) { return letter.to == "c"; };
  net.run_for(5ms);
  const Letter first = net.letters("r", "c").back();
  REQUIRE(net["r"].park("c"));
  net.restart("c");  // and no longer knows that r takes extensions
  net.loses = [](const Letter& letter) { return letter.to == "s"; };
  net.run_until([&] { return net["r"].census().slots == 1; });
  net.down.insert("c");
  net.run_for(50ms);
  const Letter second = net.letters("r", "c").back();
  REQUIRE_FALSE(net.open(second).extended);
  net.deliver(first);
  net.deliver(second);
  net.down.clear();
  net.loses = {};
  net.settle();
  CHECK(net["r"].value() == 7);
}

TEST_CASE("a slot keeps its name while its source is heard, or is a peer, or its server drains") {
  Nodes<Count> net;
  net.extensions = true;
  Node<Count>& r = net.start("r", 0);
  Node<Count>& c = net.start("c", 1, {{"r", 0}});
  c.add(7);
  net.run_until([&] { return r.census().slots == 1; });
  SECTION("heard") {
    net.loses = [](const Letter& letter) { return letter.to == "c"; };
  }
  SECTION("a peer") {
    net.down.insert("c");
    r.link({"c", 1});
  }
  SECTION("draining") {
    net.down.insert("c");
    r.retire();
  }
  for (int period = 0; period < 3; ++period) {
    net.run_for(Tuning{}.park_after);
    CHECK_FALSE(r.park("nobody"));  // and r is polled
  }
  net.run_for(1s);
  CHECK(r.census() == Census{.slots = 1});
  CHECK(r.state().dck == 1);
  CHECK(r.park("c"));
  CHECK(r.census() == Census{.parked = 1});
}

TEST_CASE("a drain waits for a parked slot, and takes its token") {
  Roots net;
  net.strand("c", 7);
  net.run_for(two_periods);
  net["r"].retire();
  net.run_for(1min);
  CHECK(net["r"].phase() == Phase::draining);
  net.down.clear();
  net.settle();
  CHECK(net["r"].phase() == Phase::retired);
  CHECK(net["s"].value() == 7);
}

TEST_CASE("a successor delivers its old id's token to a parked slot, and inherits no parked slot") {
  Roots net;
  net.strand("c", 7);
  net.strand("gone", 100);
  net.run_for(two_periods);
  net.extensions = GENERATE(false, true);
  net.start("d", 1, {{"r", 0}}, restore(Count{}, net.rows("c"), "d").rows).add(1);
  net.settle();
  CHECK(net["r"].value() == 8);
  CHECK(net["d"].census() == Census{});
  CHECK(net["r"].census() == Census{.parked = 1});
  CHECK(net.start("q", 0, {}, restore(Count{}, net.rows("r"), "q").rows).census() == Census{});
}

TEST_CASE("a full server acknowledges no token that it turns away from a parked slot") {
  Nodes<StatsMonoid> net(StatsMonoid(), {.max_pending_bytes = 400, .page_bytes = 400});
  net.extensions = true;
  net.start("r", 0, {{"a", 1}});
  Node<StatsMonoid>& a = net.start("a", 1, {{"r", 0}});
  net.down.insert("r");
  const std::vector<Id> clients{"c", "d", "e"};
  for (const Id& id : clients) {
    net.start(id, 2, {{"a", 1}});
    net.make_token(id, page(id.str() + std::string(250, 'x')));
    net.down.insert(id);
    REQUIRE(a.park(id));
  }
  net.down = {"r"};
  for (const Id& id : clients) net[id].add(page("more"));
  net.run_for(20s);
  CHECK(a.census().parked == 2);
  CHECK(std::ranges::count(clients, 1U, [&](const Id& id) { return net[id].state().sck; }) == 2);
  net.down.clear();
  net.settle();
  CHECK(net["r"].value().pages.size() == 4);
  CHECK(net.clean());
}

TEST_CASE("a long packet from a server with parked slots is the same in each try") {
  Nodes<StatsMonoid> net(StatsMonoid(), {.frame_bytes = 512});
  net.extensions = true;
  net.start("r", 0, {{"a", 1}});
  Node<StatsMonoid>& a = net.start("a", 1, {{"r", 0}});
  net.make_token("a", page(std::string(700, 'x')));
  net.down.insert("r");
  std::set<std::string> frames;
  for (const Id id : {"c", "d"}) {
    net.start(id, 2, {{"a", 1}}).add(page("p"));
    net.run_until([&] { return a.may_park(id); });
    net.down.insert(id);
    a.park(id);
    net.sent.clear();
    net.run_for(10s);
    for (const Letter& letter : net.letters("a", "r")) frames.insert(letter.bytes);
  }
  CHECK(frames.size() == 2);
}

TEST_CASE("rows whose parked slots contradict the header are refused") {
  Roots net;
  const std::vector<Row> early = (net.settle(), net.rows("r"));
  net.strand("c", 7);
  net.run_for(two_periods);
  std::vector<Row> rows = early;
  for (const Row& row : net.rows("r")) {
    if (row.key.front() == 'p') rows.push_back(row);
  }
  CHECK_THROWS_MATCHES(net.restart("r", rows), DecodeError, says("a parked slot"));
}

}  // namespace
}  // namespace handoff::test::parking
