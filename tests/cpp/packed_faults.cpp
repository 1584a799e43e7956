#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/erase.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/node/memory_store.hpp>
#include <handoff/sim/inspect.hpp>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "support/nodes.hpp"

// Packed values, where a call comes at a bad moment.

namespace handoff::test::packed_faults {
namespace {

using namespace std::chrono_literals;

/// A map of counts whose n-th call throws, of whichever member may.
struct Brittle {
  using Map = MapOf<Count>;
  using value_type = Value<Map>;

  struct Broke : std::runtime_error {
    Broke() : std::runtime_error("the monoid broke") {}
  };

  static constexpr bool monotone = true;
  bool backwards = false;  // its paths are then of no use to find a key
  std::shared_ptr<int> calls_left = std::make_shared<int>(0);

  static std::string_view name() { return "brittle"; }

  [[nodiscard]] value_type zero() const {
    call();
    return {};
  }

  [[nodiscard]] bool is_zero(const value_type& x) const {
    call();
    return x.empty();
  }

  void plus(value_type& x, const value_type& y) const {
    Map().plus(x, y);
    call();
  }

  void join(value_type& x, const value_type& y) const {
    Map().join(x, y);
    call();
  }

  void save(OutputArchive& archive, const value_type& x) const {
    call();
    Map().save(archive, x);
  }

  void load(InputArchive& archive, value_type& x) const {
    call();
    Map().load(archive, x);
  }

  static std::string show(const value_type& x) { return Map().show(x); }

  void leaves(const value_type& x, LeafWalk& walk) const {
    call();
    walk.select([&](const Selection* selection) {
      for (const auto& entry : x) {
        if (selection == nullptr || selection->has_prefix_of(entry.first) ||
            std::ranges::count(selection->keys, entry.first) > 0) {
          walk.descend(turned(entry.first), [&] { walk.leaf(); });
        }
      }
    });
  }

  bool copy_leaf(value_type& into, const value_type& from, std::string_view path) const {
    call();
    return take(into, from, path);
  }

  void move_leaf(value_type& into, value_type& from, std::string_view path) const {
    take(into, from, path);
  }

  bool take(value_type& into, const value_type& from, std::string_view path) const {
    const auto entry = from.find(turned(path));
    if (entry != from.end()) into[entry->first] = entry->second;
    return entry != from.end();
  }

  [[nodiscard]] std::string turned(std::string_view text) const {
    return backwards ? std::string(text.rbegin(), text.rend()) : std::string(text);
  }

  void call() const {
    if (*calls_left == 0) return;
    --*calls_left;
    if (*calls_left == 0) throw Broke();
  }
};

using Net = Nodes<ErasedMonoid>;
using Hits = Brittle::value_type;

constexpr Tuning three_leaves{.page_bytes = 40, .slice_bytes = 450};

AnyValue hits(int from, int to) {
  Hits x;
  for (int n = from; n < to; ++n) x["key" + std::to_string(n)] = 1;
  return AnyValue::hold(x);
}

std::size_t keys_in(const AnyValue& x) { return x.as<Hits>().size(); }

AnyValue all_of(const Node<ErasedMonoid>& node) {
  return node.look(Selection::everything(), [](const AnyValue& x) { return x; });
}

/// A client hands seven keys to a root, and the monoid throws once, at its `nth` call. False if it
/// made fewer.
bool hand_off_with_a_throw(int nth, bool durable, bool backwards) {
  const Brittle brittle{.backwards = backwards};
  const ErasedMonoid monoid = detail::erase_type(brittle);
  const AnyValue total = hits(0, 7);
  Node root(monoid, {.id = "r", .tier = 0, .tuning = three_leaves});
  Node client(
      monoid,
      {.id = "c", .tier = 1, .peers = {{"r", 0}}, .durable = durable, .tuning = three_leaves});
  client.add(total);
  const std::uint64_t ticket = client.flush();
  MemoryStore disk;
  Time now{0};
  int calls_left = nth;
  const auto risk = [&](const auto& action) {
    *brittle.calls_left = calls_left;
    try {
      action();
    } catch (const Brittle::Broke&) {  // NOLINT(bugprone-empty-catch): the caller goes on
    }
    calls_left = std::exchange(*brittle.calls_left, 0);
  };
  const auto turn = [&](Node<ErasedMonoid>& from, Node<ErasedMonoid>& to) {
    Output out;
    risk([&] { out = from.poll(now); });
    if (&from == &root) disk.write(out.rows);
    from.stored(out.batch);
    for (const Outgoing& message : out.messages) risk([&] { to.receive(message.bytes, now); });
  };
  for (int turns = 0; turns < 200 && !client.flushed(ticket); ++turns, now += 100ms) {
    turn(client, root);
    turn(root, client);
  }
  const Node stored(monoid, {.id = "r", .tier = 0}, disk.rows());
  if (!client.flushed(ticket) || !monoid.equal(all_of(root), total) ||
      !monoid.equal(stored.value(), total)) {
    FAIL("after a throw at call " << nth << " the root has " << monoid.show(all_of(root)));
  }
  return calls_left == 0;
}

TEST_CASE("a monoid that throws at any call of a lap loses nothing, and confirms no flush early") {
  const bool durable = GENERATE(false, true);
  CAPTURE(durable);
  int nth = 1;
  while (hand_off_with_a_throw(nth, durable, /*backwards=*/durable)) ++nth;
  CHECK(nth > 100);
}

TEST_CASE("a flush waits for every token of its lap, though the server changes on the way") {
  Net net(detail::erase_type(Brittle{}), three_leaves);
  net.start("r", 0);
  net.start("s", 0);
  net.start("t", 0);
  Node<ErasedMonoid>& client = net.start("c", client_tier, {{"r", 0}, {"s", 0}, {"t", 0}});
  client.add(hits(0, 9));
  const std::uint64_t ticket = client.flush();
  // The second of three tokens is for a server that no other can reach.
  net.run_until([&] { return client.partial_state().sck == 2; });
  net.down.insert("r");
  net.run_for(20s);
  REQUIRE(keys_in(client.own()) == 0);
  CHECK(!client.flushed(ticket));
  SECTION("it comes back") {
    net.down.clear();
    net.run_until([&] { return client.flushed(ticket); });
    AnyValue total = all_of(net["r"]);
    for (const char* root : {"s", "t"}) client.monoid().plus(total, all_of(net[root]));
    CHECK(client.monoid().equal(total, hits(0, 9)));
  }
  SECTION("it is forgotten") {
    CHECK(client.monoid().equal(client.forget("r").value, hits(3, 6)));
    net.run_for(20s);
    CHECK(client.in_doubt(ticket));
    CHECK(!client.flushed(ticket));
    CHECK(client.flushed(client.flush()));
  }
}

TEST_CASE("a State that the caller holds stays whole when a token takes a part of it") {
  Net net(detail::erase_type(Brittle{}),
          {.max_pending_bytes = 2000, .page_bytes = 40, .slice_bytes = 450});
  net.start("r", 0);
  Node<ErasedMonoid>& client = net.start("c", client_tier, {{"r", 0}});
  const State<ErasedMonoid>& state = client.state();
  client.add(hits(0, 20));
  net.run_until([&] { return state.sck == 1; });
  const std::size_t in_token = keys_in(state.tokens.own.front().value);
  CHECK(in_token < 20);
  CHECK(keys_in(state.own) == 20 - in_token);
}

TEST_CASE("an erasure that comes right after a token finds what that left behind") {
  const ErasedMonoid monoid = detail::erase_type(Brittle{.backwards = GENERATE(false, true)});
  Net net(monoid, three_leaves);
  net.extensions = true;
  net.start("r", 0, {{"a", 1}});
  Node<ErasedMonoid>& server = net.start("a", 1, {{"r", 0}});
  server.add(hits(0, 9));
  net.run_until([&] { return server.partial_state().sck == 1; });
  server.erase(1, {.keys = {"key7", "key8"}, .prefixes = {}});
  CHECK(monoid.show(server.pending()) == monoid.show(hits(0, 7)));
  net.settle();
  CHECK(monoid.show(all_of(net["r"])) == monoid.show(hits(0, 7)));
}

TEST_CASE("a server's packed read has its own updates on top of what came by two roots") {
  Net net(detail::erase_type(Brittle{}), three_leaves);
  Node<ErasedMonoid>& root = net.start("r", 0, {{"s", 0}});
  net.start("s", 0, {{"r", 0}, {"t", 0}});
  net.start("t", 0, {{"s", 0}});
  Node<ErasedMonoid>& server = net.start("a", 1, {{"t", 0}});
  net.start("reader", client_tier, {{"a", 1}});
  const AnyValue once = hits(0, 9);
  root.add(once);
  net.settle();
  net.refresh("reader");
  server.add(once);
  net.settle();
  CHECK(root.monoid().show(all_of(server)) == root.monoid().show(sum(root.monoid(), once, once)));
}

TEST_CASE("a server's reads of other keys do not fall while it fetches again after an erasure") {
  const int before = GENERATE(3, 30);
  Net net(detail::erase_type(Brittle{}), three_leaves);
  net.extensions = true;
  Node<ErasedMonoid>& root = net.start("r", 0, {{"a", 1}});
  const Node<ErasedMonoid>& server = net.start("a", 1, {{"r", 0}});
  net.start("reader", client_tier, {{"a", 1}});
  root.add(hits(50, 50 + before));
  net.refresh("reader");
  REQUIRE(keys_in(all_of(server)) == static_cast<std::size_t>(before));
  root.add(hits(10, 40));
  root.erase(1, {.keys = {"key50"}, .prefixes = {}});
  while (net.step()) REQUIRE(leq(root.monoid(), hits(51, 50 + before), all_of(server)));
  CHECK(root.monoid().equal(all_of(server), all_of(root)));
  CHECK(!all_of(server).as<Hits>().contains("key50"));
}

}  // namespace
}  // namespace handoff::test::packed_faults
