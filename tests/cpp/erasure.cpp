#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <chrono>
#include <cstdint>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/once.hpp>
#include <handoff/monoids/record.hpp>
#include <handoff/monoids/resettable.hpp>
#include <handoff/monoids/set_union.hpp>
#include <handoff/monoids/window.hpp>
#include <stdexcept>
#include <string>
#include <vector>

#include "support/monoids.hpp"
#include "support/nodes.hpp"
#include "support/replicas.hpp"

// Values that go down: erasures, and reads after a server is lost.

namespace handoff::test::erasing {
namespace {

using namespace std::chrono_literals;
using Hits = MapOf<Count>;
using Table = Value<Hits>;
using Ids = std::vector<Id>;

const Selection alice{.keys = {"alice"}, .prefixes = {}};

/// Roots r and s, a server t of both, a server u of t, and a client c of u.
struct Tiers : Nodes<Hits> {
  explicit Tiers(const Tuning& tuning = {}) : Nodes({}, tuning) {
    extensions = true;
    start("r", 0, {{"s", 0}, {"t", 1}});
    start("s", 0, {{"r", 0}, {"t", 1}});
    start("t", 1, {{"r", 0}, {"s", 0}, {"u", 2}});
    start("u", 2, {{"t", 1}});
    start("c", client_tier, {{"u", 2}}).add({{"alice", 5}, {"bob", 1}});
    (*this)["s"].add({{"alice", 2}});
    settle();
  }

  [[nodiscard]] bool holds(const Id& id, const std::string& text) const {
    return std::ranges::any_of(rows(id), [&](const Row& row) {
      return (row.key + row.value).find(text) != std::string::npos;
    });
  }

  void replace_r(const std::vector<Row>& with, const std::vector<Peer>& peers) {
    down.insert("r");
    start("r2", 0, peers, with);
    for (const Peer& peer : peers) (*this)[peer.id].link({"r2", 0});
  }

  void forget(const Id& lost, const Ids& at) {
    down.insert(lost);
    for (const Id& server : at) (*this)[server].forget(lost);
  }

  void check_all_read(const Table& total, const Ids& roots = {"r", "s"}) {
    settle();
    CHECK(refresh("c") == total);
    for (const Id& id : roots) CHECK((*this)[id].value() == total);
    for (const char* id : {"t", "u"}) CHECK((*this)[id].value() == total);
  }
};

template <class M>
Value<M> erased(const M& monoid, const Value<M>& x, const Selection& selection) {
  return detail::without(monoid, x, selection).value_or(x);
}

template <class M>
void check_filter_commutes(const M& monoid) {
  INFO(signature(monoid));
  CHECK(detail::has_keys(monoid, monoid.zero()));
  const Selection keys{.keys = {"key0"}, .prefixes = {"key2"}};
  Random random(1);
  int changed = 0;
  for (int round = 0; round < 50; ++round) {
    Value<M> x = monoid.zero();
    Value<M> y = monoid.zero();
    for (int n = 0; n < 8; ++n) monoid.plus(n % 2 == 0 ? x : y, monoid.sample(random));
    const auto h = [&](const Value<M>& value) { return erased(monoid, value, keys); };
    changed += equal(monoid, h(x), x) ? 0 : 1;
    REQUIRE(equal(monoid, h(sum(monoid, x, y)), sum(monoid, h(x), h(y))));
    REQUIRE(equal(monoid, h(joined(monoid, x, y)), joined(monoid, h(x), h(y))));
    REQUIRE(encode_value(monoid, h(x)).find("key0") == std::string::npos);
  }
  CHECK(changed > 10);
}

struct Site {
  Table users;
  std::uint64_t total = 0;
};

TEST_CASE("the filter commutes with plus and join, wherever the map lies") {
  check_filter_commutes(Hits());
  check_filter_commutes(Window(Hits(), 3));
  check_filter_commutes(Once(Hits()));
  check_filter_commutes(Resettable(Hits()));
}

TEST_CASE("the filter takes keys of the outermost maps only, and leaves what is in no map") {
  const auto site =
      record(field("users", &Site::users, Hits()), field("total", &Site::total, Count()));
  const Site left = erased(site, {{{"alice", 1}, {"bob", 2}}, 3}, alice);
  CHECK((left.users == Table{{"bob", 2}} && left.total == 3));

  const auto nested = map_of(Hits());
  CHECK(erased(nested, {{"alice", {{"x", 1}}}, {"bob", {{"alice", 1}}}}, alice) ==
        Value<MapOf<Hits>>{{"bob", {{"alice", 1}}}});

  using Pairs = MapOf<Count, std::tuple<std::string, std::int64_t>>;
  const Pairs pairs;
  const auto kept = pairs.of({"alice2", 1}, 1);
  CHECK(erased(pairs, sum(pairs, kept, pairs.of({"alice", 1}, 1)), Pairs::select_prefix("alice")) ==
        kept);

  const Window window(Hits(), 3);
  CHECK(erased(window, window.of(7, "alice", 1), alice) == window.advance(7));
  CHECK_FALSE(detail::has_keys(Window(Count(), 3), {}));
  CHECK_FALSE(detail::has_keys(SetUnion<>(), {"alice"}));
}

TEST_CASE("an erasure that cannot be made is refused, and changes nothing") {
  Node counter(Count{}, {.id = "r"});
  CHECK_THROWS_MATCHES(counter.erase(1, alice), std::invalid_argument, says("no keys"));
  Tiers net({.max_pending_bytes = 4096, .page_bytes = 1024});
  CHECK_THROWS_MATCHES(net["r"].erase(1, {}), std::invalid_argument, says("a key or a prefix"));
  CHECK_THROWS_MATCHES(net["r"].erase(1, {{std::string(2000, 'x')}, {}}), std::invalid_argument,
                       says("fewer at once"));
  CHECK_THROWS_MATCHES(net["c"].erase(1, alice), std::invalid_argument, says("only a server"));
  CHECK_THROWS_AS(net["r"].erasure(1), std::invalid_argument);
  net.check_all_read({{"alice", 7}, {"bob", 1}});
}

TEST_CASE("an erasure reaches every server and reader, and a key then counts from zero") {
  Tiers net;
  net.refresh("c");
  const Id asked = GENERATE("r", "t", "u");
  net[asked].erase(1, alice);
  net.run_until([&] { return net[asked].erasure(1).with_text.empty(); });
  for (const char* id : {"r", "s", "t", "u"}) CHECK_FALSE(net.holds(id, "alice"));
  net.check_all_read({{"bob", 1}});
  net["c"].add({{"alice", 1}});
  net[asked].erase(1, alice);  // a repeated command
  net.check_all_read({{"alice", 1}, {"bob", 1}});
  for (const char* id : {"r", "s", "t", "u"}) CHECK(net[id].unfinished_erasures().empty());
}

TEST_CASE("an erasure waits for a server that is down, also one that the asked one does not know") {
  Tiers net;
  net.make_token("u", {{"alice", 3}, {"bob", 1}});
  net.run_for(0s);
  net.down = {"u", "s"};
  net.loses = [](const Letter& letter) { return letter.from == "u"; };
  net["r"].erase(1, alice);
  net.run_for(10s);
  net.restart("r");
  net.restart("t");
  net.run_for(10s);
  CHECK(net["r"].erasure(1).awaited == Ids{"s", "u"});
  CHECK(net["r"].erasure(1).has_text);
  net.loses = {};
  net.down = {};
  SECTION("they return") { net.check_all_read({{"bob", 2}}); }
  SECTION("one is forgotten") {
    net.forget("u", {"t"});
    net.settle();
  }
  SECTION("one drains") {
    net.retire("s");
    net.check_all_read({{"bob", 2}}, {"r"});
  }
  CHECK(net["r"].erasure(1).with_text.empty());
  CHECK_FALSE(net.holds("r", "alice"));
}

TEST_CASE("no message from before an erasure brings a key back or halts a root") {
  Tiers net;
  net.refresh("c");
  net.make_token("t", {{"alice", 3}});
  net.loses = [](const Letter& letter) { return letter.from == "t"; };
  net.run_for(0s);
  const std::vector<Letter> before = net.sent;
  net.loses = {};
  net.down = {"t"};
  net["s"].erase(1, alice);
  net.run_for(1s);
  for (const Letter& letter : before) {
    if (letter.to == "r") net.deliver(letter);
  }
  CHECK(net["r"].value() == Table{{"bob", 1}});
  net.down = {};
  net.check_all_read({{"bob", 1}});
  for (const Letter& letter : before) net.deliver(letter);
  CHECK(net["c"].value() == Table{{"bob", 1}});
  net.check_all_read({{"bob", 1}});
  net.restart("c").watch(1s);
  for (const Letter& letter : before) net.deliver(letter);
  CHECK_FALSE(net["c"].value().contains("alice"));
}

TEST_CASE("a cached token is filtered, and a flush of nothing but erased keys ends") {
  Nodes<Hits> net;
  net.extensions = true;
  net.start("r", 0, {{"a", 1}, {"b", 1}});
  net.start("a", 1, {{"r", 0}, {"b", 1}});
  auto& b = net.start("b", 1, {{"r", 0}, {"a", 1}});
  net.start("c", client_tier, {{"a", 1}, {"b", 1}});
  net.make_token("c", {{"alice", 1}, {"bob", 1}});
  net.down = {"a", "r"};
  net.retire("c");
  b.add({{"alice", 1}});
  const auto ticket = b.flush();
  b.erase(1, alice);
  CHECK(b.flushed(ticket));
  net.down = {"c"};
  net.settle();
  CHECK(net["r"].value() == Table{{"bob", 1}});
  CHECK(net.clean());
}

TEST_CASE("a client's own copy of a flushed token does not bring a key back") {
  Nodes<Hits> net;
  net.extensions = true;
  net.start("a", 0, {{"b", 0}});
  net.start("b", 0, {{"a", 0}});
  auto& client = net.start("c", client_tier, {{"a", 0}, {"b", 0}});
  net.make_token("c", {{"alice", 1}, {"bob", 1}});
  net.down = {"a"};
  net.flush("c");
  net.down = {"a", "c"};
  net["b"].erase(1, alice);
  net.run_for(0s);
  net.restart("b");
  net.down = {"c"};
  net.run_until([&] { return !net["a"].unfinished_erasures().empty(); });
  net.run_for(0s);
  net.loses = [](const Letter& letter) { return letter.from == "b" && letter.to == "a"; };
  net.restart("a");
  net.down = {};
  net.run_until([&] { return client.census().tokens == 0; });
  CHECK(net["b"].erasure(1).awaited.empty());
  client.add({{"alice", 7}});
  net.flush("c");
  net.loses = {};
  CHECK(net.refresh("c").at("alice") == 7);
  net.settle();
  CHECK(net["a"].value() == Table{{"alice", 7}, {"bob", 1}});
  CHECK(net["a"].unfinished_erasures().empty());
}

TEST_CASE("a batch says when its bytes must be scrubbed") {
  Node root(Hits{}, {.id = "r", .peers = {{"s", 0}}});
  const auto write = [&] {
    const Output out = root.poll({});
    root.stored(out.batch);
    for (const Outgoing& sent : out.messages) CHECK(sent.bytes.find("alice") == std::string::npos);
    return out.scrub;
  };
  root.add({{"alice", 1}});
  CHECK_FALSE(write());
  root.erase(1, alice);
  CHECK(write());
  root.add({{"bob", 1}});
  CHECK_FALSE(write());
  root.forget("s");
  CHECK(write());  // the erasure's own text
}

TEST_CASE("a reader shows a whole value, with its own updates, until it has fetched the new one") {
  Tiers net({.page_bytes = 1});
  net["r"].add({{"carol", 1}, {"dave", 1}});
  auto& client = net["c"];
  net.refresh("c", {.keys = {"carol", "dave"}, .prefixes = {}});
  client.watch(50ms, {.keys = {"alice", "bob"}, .prefixes = {}});
  net.run_for(1s);
  net["r"].erase(1, alice);
  std::uint64_t bob = 1;
  for (const Time end = net.now + 2s; net.step(end);) {
    if (net.sent.size() % 5 == 0 && bob < 60) {
      client.add({{"bob", 1}});
      ++bob;
    }
    const Table& read = client.value({.keys = {"bob", "carol", "dave"}, .prefixes = {}});
    REQUIRE((Hits().at(read, "bob") == bob && read.contains("carol") && read.contains("dave")));
  }
  CHECK_FALSE(client.value(alice).contains("alice"));
}

TEST_CASE("a reader does not go back to a root that has yet to erase") {
  Tiers net;
  auto& reader = net.start("d", client_tier, {{"r", 0}, {"s", 0}});
  net.loses = [](const Letter& letter) { return letter.to == "s" && letter.from != "d"; };
  net.down = {"s"};
  net["r"].erase(1, alice);
  CHECK(net.refresh("d") == Table{{"bob", 1}});
  net.down = {"r", "t"};
  const auto ticket = reader.refresh();
  net.run_for(10s);
  CHECK((!reader.refreshed(ticket) && reader.value() == Table{{"bob", 1}}));
  net.down = {};
  net.loses = {};
  net.settle();
  CHECK(reader.refreshed(ticket));
}

TEST_CASE("packets do not grow with the erasures, and a server that joins learns them all") {
  Tiers net;
  const auto cost = [&](const auto& work) {
    net.sent.clear();
    work();
    net.settle();
    return net.bytes_sent();
  };
  const auto count = [&] { net["c"].add({{"bob", 1}}); };
  cost(count);
  for (const Letter& letter : net.sent)
    CHECK_FALSE(net.open(letter).extensions.has(detail::Extension::erasures));
  std::uint64_t id = 1U << 30U;
  const auto erase = [&] { net["r"].erase(++id, alice); };
  while (id % 32 < 20) cost(erase);
  const std::size_t erasing = cost(erase);
  const std::size_t counting = cost(count);
  while (id % 128 < 60) cost(erase);
  CHECK(cost(erase) < erasing * 11 / 10);
  CHECK(cost(count) < counting * 11 / 10);

  auto& late = net.start("q", 0, {{"s", 0}});
  net["s"].link({"q", 0});
  late.add({{"carol", 1}});
  net.check_all_read({{"bob", 4}, {"carol", 1}}, {"r", "s", "q"});
}

TEST_CASE("a new reader pays no round trip for past events") {
  Tiers net;
  net["r"].erase(1, alice);
  net.settle();
  net.start("d", client_tier, {{"r", 0}});
  CHECK(net.refresh("d") == Table{{"bob", 1}});
  CHECK(net.letters("d", "r").size() == 1);
}

TEST_CASE("after a root is lost, every server and reader agrees with the roots") {
  Tiers net;
  const auto backup = net.rows("r");
  net["c"].watch(1s);
  net.down = {"s"};
  net["r"].add({{"bob", 5}});
  net.run_for(5s);
  REQUIRE(net["c"].value().at("bob") == 6);
  net.down = {};
  Ids roots{"s", "r2"};
  SECTION("it is restored") {
    net.replace_r(restore(Hits(), backup, "r2").rows, {{"s", 0}, {"t", 1}});
  }
  SECTION("an empty one replaces it") {
    net.replace_r({}, {{"s", 0}, {"t", 1}});
    net.forget("r", {"r2"});
  }
  SECTION("it is only forgotten") {
    roots = {"s"};
    net.forget("r", {"s"});
  }
  net["s"].add({{"bob", 3}});
  net.run_for(20s);
  const Table total{{"alice", 7}, {"bob", 4}};
  CHECK(net["c"].value() == total);
  net["c"].unwatch();
  net.forget("r", roots);
  net.forget("r", {"t"});
  net.check_all_read(total, roots);
}

TEST_CASE("reads leave out a token that was lost with its root") {
  Tiers net;
  net.refresh("c");
  net.make_token("t", {{"bob", 5}});
  net.forget("r", {"s"});
  net.loses = [](const Letter& letter) { return letter.to == "r"; };
  net.run_for(10s);
  net.forget("r", {"t", "s"});
  net.check_all_read({{"alice", 7}, {"bob", 1}}, {"s"});
}

TEST_CASE("a backup from before an erasure gives way to a root that applied it") {
  Tiers net;
  const auto backup = net.rows("r");
  net["r"].erase(1, alice);
  net["r"].add({{"bob", 1}});
  net.settle();
  const bool first_alone = GENERATE(false, true);
  if (first_alone) net.down = {"s"};
  net.replace_r(restore(Hits(), backup, "r2").rows, {{"s", 0}, {"t", 1}});
  net["r2"].add({{"carol", 1}});
  net.forget("r", {"r2", "s", "t"});
  if (first_alone) CHECK(net.refresh("c").contains("alice"));
  net.down = {"r"};
  net.loses = [](const Letter& letter) { return letter.from == "s" && letter.to == "r2"; };
  net.run_for(10s);
  CHECK(net["s"].take_warnings().empty());
  net.loses = {};
  net.check_all_read({{"bob", 2}, {"carol", 1}}, {"r2", "s"});
  CHECK_FALSE(net.holds("r2", "alice"));
  const auto warnings = net["r2"].take_warnings();
  REQUIRE_FALSE(warnings.empty());
  CHECK(warnings.back().find("only in the backup") != std::string::npos);
}

TEST_CASE("where no root applied the erasure, a backup keeps its data and warns") {
  Tiers net;
  const auto backup = net.rows("r");
  net["r"].erase(1, alice);
  net.settle();
  net.refresh("c");
  net.down = {"s"};
  // An empty root learns the id too, but has nothing for which to give up the backup.
  net.start("s2", 0, {{"t", 1}});
  net["t"].link({"s2", 0});
  net.down.insert("r");
  net.run_for(1s);
  net.replace_r(restore(Hits(), backup, "r2").rows, {{"s2", 0}, {"t", 1}});
  for (const char* lost : {"r", "s"}) net.forget(lost, {"r2", "s2", "t"});
  net["c"].add({{"bob", 1}});
  net.check_all_read({{"alice", 7}, {"bob", 2}}, {"r2", "s2"});
  CHECK(net["r2"].take_warnings().at(0).find("may be back") != std::string::npos);
  net.restart("r2");
  net["t"].erase(2, alice);
  net.check_all_read({{"bob", 2}}, {"r2", "s2"});
}

TEST_CASE("an erasure waits for a peer that a new server has yet to meet") {
  Tiers net;
  const Tier tier = GENERATE(0U, 1U);
  auto& fresh = net.start("n", tier);
  fresh.await_peers(tier == 0);
  fresh.erase(1, alice);
  net.settle();
  CHECK(fresh.erasure(1).awaited == Ids{"a peer that n has yet to meet"});
  fresh.link({"r", 0});
  fresh.await_peers(false);
  net["r"].link({"n", tier});
  net.check_all_read({{"bob", 1}});
}

TEST_CASE("a root gives up no entry for a stranger that has finished an erasure alone") {
  Tiers net;
  net.retire("s");
  net.start("n", 0).erase(1, alice);
  net["n"].link({"r", 0});
  net["r"].link({"n", 0});
  net.check_all_read({{"alice", 7}, {"bob", 1}}, {"r", "n"});
  CHECK(net["r"].take_warnings().at(0).find("may be back") != std::string::npos);
}

TEST_CASE("a root that was forgotten by mistake gets every entry again after an erasure") {
  Tiers net;
  net["r"].add({{"carol", 1}});
  net.settle();
  net.forget("s", {"t"});
  net["r"].erase(1, {.keys = {"carol"}, .prefixes = {}});
  net["r"].add({{"dave", 1}});
  net.run_for(1s);
  REQUIRE(net["r"].unfinished_erasures().empty());
  net.down = {};
  net.check_all_read({{"alice", 7}, {"bob", 1}, {"dave", 1}});
}

TEST_CASE("a released server works on after a reset, and no erasure is said to have reached it") {
  Tiers net;
  net.extensions = false;
  net.start("old", 1, {{"s", 0}}).add({{"bob", 1}});
  net.restart("s").link({"old", 1});
  net["r"].refetch();
  net.restart("t").link({"r", 0}, 0, true);
  net["s"].link({"r", 0}, 0, true);
  net.settle();
  CHECK(net.refresh("old") == Table{{"alice", 7}, {"bob", 2}});
  CHECK_THROWS_MATCHES(net["s"].erase(1, alice), Error, says("upgrade"));
  net["r"].erase(1, alice);
  net["old"].add({{"alice", 1}});
  net.run_for(20s);
  CHECK(std::ranges::count(net["r"].erasure(1).awaited, Id("old")) == 1);
  CHECK(net["s"].value() == Table{{"bob", 2}});
}

TEST_CASE("a client cannot erase by sending what a server would") {
  Tiers net;
  net["c"].add({{"bob", 1}});
  net.settle();
  auto packet = net.open(net.letters("c", "u").back());
  detail::News news;
  news.unfinished.push_back({1, {.servers = {}, .text = Selection::everything()}});
  packet.extensions.put(detail::Extension::erasures, detail::ErasureStamp{}, std::optional(news));
  net["u"].receive(to_bytes(packet), net.now);
  net.check_all_read({{"alice", 7}, {"bob", 2}});
}

}  // namespace
}  // namespace handoff::test::erasing
