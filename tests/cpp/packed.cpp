#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/generators/catch_generators_range.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/codec/erase.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/window.hpp>
#include <handoff/sim/inspect.hpp>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "support/nodes.hpp"

// Nodes whose slices are so small that a few keys make a large value.

namespace {

using namespace handoff;
using namespace std::chrono_literals;

/// A user's map, which promises nothing about its paths.
struct Ledger {
  using value_type = std::map<std::string, std::uint64_t>;
  enum class Paths : std::uint8_t { with_length, backwards, with_floor };

  static constexpr bool monotone = true;
  Paths paths;

  static std::string_view name() { return "ledger"; }
  static value_type zero() { return {}; }

  void plus(value_type& x, const value_type& y) const {
    for (const auto& [key, n] : y) x[key] = key.empty() ? std::max(x[key], n) : x[key] + n;
    drop_below_floor(x);
  }

  void join(value_type& x, const value_type& y) const {
    for (const auto& [key, n] : y) x[key] = std::max(x[key], n);
    drop_below_floor(x);
  }

  void leaves(const value_type& x, LeafWalk& walk) const {
    if (x.contains("")) walk.leaf();
    walk.select([&](const Selection* selection) {
      for (const auto& [key, n] : x) {
        const bool selected = selection == nullptr || selection->has_prefix_of(key) ||
                              std::ranges::count(selection->keys, key) > 0;
        if (selected && !key.empty()) walk.descend(path_of(key), [&] { walk.leaf(); });
      }
    });
  }

  bool copy_leaf(value_type& into, const value_type& from, std::string_view path) const {
    if (const auto floor = from.find(""); floor != from.end()) join(into, {*floor});
    const auto entry = from.find(key_at(path));
    if (entry != from.end()) into[entry->first] = entry->second;
    return entry != from.end();
  }

  void move_leaf(value_type& into, value_type& from, std::string_view path) const {
    copy_leaf(into, from, path);
  }

  [[nodiscard]] std::string path_of(const std::string& key) const {
    if (paths == Paths::backwards) return {key.rbegin(), key.rend()};
    return static_cast<char>(key.size()) + key + "1";
  }

  [[nodiscard]] std::string key_at(std::string_view path) const {
    if (paths == Paths::backwards || path.empty()) return {path.rbegin(), path.rend()};
    return std::string(path.substr(1, path.size() - 2));
  }

  /// The empty key holds a floor, and keys whose number is below it vanish.
  static void drop_below_floor(value_type& x) {
    if (!x.contains("")) return;
    const std::uint64_t floor = x.at("");
    std::erase_if(x, [&](const auto& it) {
      return !it.first.empty() && std::stoull(it.first.substr(5)) < floor;
    });
  }
};

struct PackedCase {
  std::string name;
  ErasedMonoid monoid;
  std::function<AnyValue(const std::string& key, std::uint64_t time)> update;
  bool packs = true;
  bool cuts = true;
};

std::vector<PackedCase> packed_cases() {
  const auto make = [](std::string name, const auto& monoid, auto update) {
    return PackedCase{std::move(name), detail::erase_type(monoid),
                      [=](const std::string& key, std::uint64_t time) {
                        return AnyValue::hold(update(monoid, key, time));
                      }};
  };
  const auto entry = [](const Ledger& ledger, const std::string& key, std::uint64_t time) {
    Ledger::value_type x{{key, 1}};
    if (ledger.paths == Ledger::Paths::with_floor) ledger.plus(x, {{"", 1 + time}});
    return x;
  };
  std::vector<PackedCase> cases{
      make("map", map_of(Count{}), [](auto& m, auto& key, auto) { return m.of(key, 1); }),
      make("map of windows", map_of(Window(Count{}, 3)),
           [](auto& m, auto& key, auto time) { return m.of(key, time, 1); }),
      make("window of maps", Window(map_of(Count{}), 3),
           [](auto& m, auto& key, auto time) { return m.of(time, key, 1); }),
      make("a length before the key", Ledger{Ledger::Paths::with_length}, entry),
      make("keys backwards", Ledger{Ledger::Paths::backwards}, entry),
      make("a head that is not named", Ledger{Ledger::Paths::with_floor}, entry)};
  cases[4].packs = cases[5].packs = cases[5].cuts = false;
  return cases;
}

constexpr Tuning small_slices{.page_bytes = 150, .slice_bytes = 1000};

std::string packed_key(std::uint64_t number) { return "/key/" + std::to_string(number); }

template <HandoffMonoid M>
Value<M> selected_part(const M& monoid, const Value<M>& x, const Selection& selection) {
  return detail::part_at(monoid, x, detail::leaf_paths(monoid, x, &selection));
}

template <HandoffMonoid M>
Value<M> looked_at(const Node<M>& node, const Selection& selection = Selection::everything()) {
  return node.look(selection,
                   [&](const auto& x) { return selected_part(node.monoid(), x, selection); });
}

TEST_CASE("packed values are exact through loss, restarts, selections and an erasure") {
  const PackedCase kind = GENERATE(from_range(packed_cases()));
  const auto seed = GENERATE(range(0U, 2U));
  CAPTURE(kind.name, seed);
  const ErasedMonoid& monoid = kind.monoid;
  const auto shown = [&](const AnyValue& x) { return monoid.show(x); };
  Random random(seed);
  test::Nodes<ErasedMonoid> net(monoid, small_slices);
  net.extensions = true;
  net.start("r", 0, {{"s", 0}, {"a", 1}});
  net.start("s", 0, {{"r", 0}});
  net.start("a", 1, {{"r", 0}});
  net.start("c", client_tier, {{"a", 1}});
  net.start("d", client_tier, {{"s", 0}});
  net.start("reader", client_tier, {{"a", 1}});
  net.loses = [&](const test::Letter& /*letter*/) { return random.chance(0.1); };
  const auto any_selection = [&] {
    return Selection{{packed_key(random.below(60)), "/key/"}, {packed_key(random.below(12))}};
  };
  AnyValue total = monoid.zero();
  AnyValue of_d = monoid.zero();
  for (std::uint64_t round = 0; round < 12; ++round) {
    const Id writer = random.chance(0.5) ? "c" : "d";
    for (std::uint64_t n = random.below(40); n > 0; --n) {
      const AnyValue delta = kind.update(packed_key(random.below(60)), round / 2);
      net[writer].add(delta);
      monoid.plus(total, delta);
      if (writer == "d") monoid.plus(of_d, delta);
    }
    net.run_for(10ms * random.below(10));
    if (random.chance(0.5)) net.restart(std::vector<Id>{"r", "s", "a", "c", "d"}[random.below(5)]);
    if (random.chance(0.3)) {
      net.flush("d");
      REQUIRE(leq(monoid, of_d, net.stored("s").state.own));
    }
    if (random.chance(0.3)) REQUIRE(leq(monoid, net.refresh("reader", any_selection()), total));
  }
  const auto check = [&] {
    net.settle();
    for (const char* root : {"r", "s"}) {
      const Selection selection = any_selection();
      REQUIRE(shown(looked_at(net[root])) == shown(total));
      REQUIRE(shown(looked_at(net[root], selection)) ==
              shown(selected_part(monoid, total, selection)));
      CHECK(detail::NodeInspector::packed(net[root]).is_whole() == !kind.packs);
      if (kind.cuts) {
        CHECK(detail::NodeInspector::packed(net[root]).store().size() ==
              detail::count_leaves(monoid, total));
      }
    }
    const Selection selection = any_selection();
    REQUIRE(shown(selected_part(monoid, net.refresh("reader", selection), selection)) ==
            shown(selected_part(monoid, total, selection)));
    REQUIRE(shown(net.refresh("reader")) == shown(total));
  };
  check();

  const Selection erased{{packed_key(30), packed_key(5)}, {packed_key(2)}};
  net["r"].erase(7, erased);
  total = detail::without(monoid, total, erased).value();
  check();
}

TEST_CASE("a client with packed reads sees each selected key once, and whole, in parts") {
  const PackedCase kind = GENERATE(from_range(packed_cases()));
  CAPTURE(kind.name);
  const ErasedMonoid& monoid = kind.monoid;
  test::Nodes<ErasedMonoid> net(monoid, small_slices);
  net.extensions = true;
  net.start("r", 0, {});
  net.start("c", client_tier, {{"r", 0}});
  net.start("reader", client_tier, {{"r", 0}});
  net["reader"].pack_reads();
  Random random(1);
  AnyValue total = monoid.zero();
  const auto add_some = [&](const Id& writer) {
    for (std::uint64_t n = 0; n < 90; ++n) {
      const AnyValue delta = kind.update(packed_key(random.below(120)), n / 30);
      net[writer].add(delta);
      monoid.plus(total, delta);
    }
  };
  const auto check = [&](const Selection& selection, std::size_t most) {
    const AnyValue expected = selected_part(monoid, total, selection);
    AnyValue seen = monoid.zero();
    std::size_t parts = 0;
    std::optional<std::string> place;
    do {
      net["reader"].look_in_parts(selection, place, most, [&](auto& x, const Selection& keys) {
        const AnyValue part = selected_part(monoid, x, keys);
        CHECK(monoid.show(part) == monoid.show(selected_part(monoid, total, keys)));
        CHECK((!kind.packs || keys.keys.size() <= most));
        monoid.plus(seen, part);
      });
      ++parts;
    } while (place);
    CHECK(monoid.show(seen) == monoid.show(expected));
    CHECK((parts > 1) == kind.packs);
  };
  const auto refresh = [&] {
    net.settle();
    const std::uint64_t ticket = net["reader"].refresh();
    net.settle();
    REQUIRE(net["reader"].refreshed(ticket));
  };
  add_some("c");
  refresh();
  check(Selection::everything(), 7);
  add_some("reader");
  net.run_for(1ms);
  check({{packed_key(30), packed_key(5), "/key/"}, {packed_key(1)}}, 1);

  net.settle();
  const Selection erased{{packed_key(30)}, {packed_key(2)}};
  net["r"].erase(7, erased);
  total = detail::without(monoid, total, erased).value();
  refresh();
  check(Selection::everything(), 16);
}

TEST_CASE("a large own leaves in bounded tokens, and later updates do not delay a flush") {
  const PackedCase kind = GENERATE(from_range(packed_cases()));
  CAPTURE(kind.name);
  const ErasedMonoid& monoid = kind.monoid;
  test::Nodes<ErasedMonoid> net(monoid, small_slices);
  net.start("r", 0);
  Node<ErasedMonoid>& client = net.start("c", client_tier, {{"r", 0}});
  AnyValue issued = monoid.zero();
  std::uint64_t keys = 100;
  const auto add = [&](std::uint64_t number) {
    client.add(kind.update(packed_key(number), 1));
    monoid.plus(issued, kind.update(packed_key(number), 1));
  };
  for (; keys < 130; ++keys) add(keys);
  CHECK(client.pending_outline().second == detail::count_leaves(monoid, issued));
  // The second ticket is taken in the middle of a lap, after an update that the lap has passed.
  for (int flush = 0; flush < 2; ++flush) {
    if (flush == 1) add(100);
    const auto ticket = client.flush();
    const AnyValue before = issued;  // NOLINT(performance-unnecessary-copy-initialization)
    while (!client.flushed(ticket)) {
      for (int n = 0; n < 5 && keys < 400; ++n) add(keys++);  // faster than they leave
      net.run_for(10ms);
    }
    CHECK(leq(monoid, before, net.stored("r").state.own));
    if (flush == 0) CHECK(keys < 400);
    net.run_for(30ms);
  }
  net.settle();
  CHECK(client.flushed(client.flush()));
  CHECK(monoid.show(looked_at(net["r"])) == monoid.show(issued));
  std::size_t most = 0;
  for (const test::Letter& letter : net.letters("c", "r")) {
    for (const auto& token : net.open(letter).message.tokens) {
      most = std::max(most, detail::count_leaves(monoid, token.value));
    }
  }
  CHECK((most <= 1 + (small_slices.slice_bytes / detail::leaf_work)) == kind.cuts);
}

TEST_CASE("a reader's cursor outlives a root's restart, but not its rollback") {
  const PackedCase kind = packed_cases().front();
  test::Nodes<ErasedMonoid> net(kind.monoid, small_slices);
  Node<ErasedMonoid>& root = net.start("r", 0);
  net.start("c", client_tier, {{"r", 0}});
  const auto add = [&](std::uint64_t number) {
    root.add(kind.update(packed_key(number), 0));
    net.settle();
  };
  const auto leaves_fetched = [&] {
    net.sent.clear();
    net.refresh("c");
    std::size_t leaves = 0;
    for (const test::Letter& letter : net.letters("r", "c")) {
      const auto packet = net.open(letter);
      if (packet.message.val) leaves += detail::count_leaves(kind.monoid, *packet.message.val);
    }
    return leaves;
  };
  for (std::uint64_t number = 0; number < 50; ++number) add(number);
  CHECK(leaves_fetched() == 50);
  add(1);
  net.restart("r");
  add(2);
  CHECK(leaves_fetched() == 2);
  const std::vector<Row> earlier = net.rows("r");
  add(3);
  CHECK(leaves_fetched() == 1);
  net.restart("r", earlier);
  add(4);
  CHECK(leaves_fetched() == 50);
}

TEST_CASE("a store that lacks a block or its index is refused") {
  const PackedCase kind = packed_cases().front();
  test::Nodes<ErasedMonoid> net(kind.monoid, small_slices);
  Node<ErasedMonoid>& root = net.start("r", 0);
  for (std::uint64_t number = 0; number < 300; ++number)
    root.add(kind.update(packed_key(number), 0));
  net.settle();
  const std::vector<Row> rows = net.rows("r");
  REQUIRE(rows.size() > 3);
  for (const Row& missing : rows) {
    std::vector<Row> rest = rows;
    std::erase(rest, missing);
    CHECK_THROWS_AS(Node(kind.monoid, {.id = "r"}, rest), DecodeError);
  }
}

TEST_CASE("blocks are packed anew for a monoid that has come to make other paths") {
  const std::vector<PackedCase> cases = packed_cases();
  test::Nodes<ErasedMonoid> before(cases[3].monoid, small_slices);
  before.start("r", 0);
  for (std::uint64_t n = 0; n < 300; ++n) before["r"].add(cases[3].update(packed_key(n), 0));
  before.settle();
  test::Nodes<ErasedMonoid> after(cases[4].monoid, small_slices);
  after.start("r", 0, {}, before.rows("r")).add(cases[4].update(packed_key(12), 0));
  after.settle();
  const AnyValue value = looked_at(after.restart("r"));
  CHECK(value.as<Ledger::value_type>().size() == 300);
  CHECK(value.as<Ledger::value_type>().at(packed_key(12)) == 2);
}

}  // namespace
