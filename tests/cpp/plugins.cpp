// The three plugins: their operations, their reads and the edges of their range.

#include <array>
#include <catch2/catch_test_macros.hpp>
#include <concepts>
#include <cstdint>
#include <handoff/handoff.hpp>
#include <limits>
#include <optional>
#include <stdexcept>
#include <string>
#include <support/replicas.hpp>

namespace handoff::test::plugins {
namespace {

constexpr std::uint64_t half = std::uint64_t{1} << 63U;

static_assert(std::convertible_to<int, Amount> && !std::constructible_from<Amount, double>);
static_assert(std::invocable<decltype(&Counter::add), Counter&, int> &&
              !std::invocable<decltype(&Counter::add), Counter&, double>);

TEST_CASE("two nodes that each add 2^63 keep running, and reading is an overflow error") {
  Counter root("r", 0);
  Counter a("a", 1);
  Counter b("b", 1);
  a.incr(half);
  b.incr(half);
  hand_off(a, root);
  CHECK(root.value() == half);
  hand_off(b, root);
  a.incr();
  hand_off(a, root);
  for (const Counter* node : {&root, &a, &b}) {
    CHECK_THROWS_MATCHES(node->value(), CountOverflow, says("overflow"));
    CHECK(node->slots().empty());
    CHECK(node->tokens().empty());
    CHECK(Counter::from_bytes(node->to_bytes()) == *node);
  }
  CHECK(a.own() == 0);
}

TEST_CASE("a replica records an observation of its monoid, and a plugin's replica an event") {
  const MapOf latencies(Histogram{1, 10});
  Replica replica(latencies, "r", 0);
  replica.record("/", 5);
  replica.record("/", 50, 2);
  CHECK_THROWS_AS(replica.record("/new", std::numeric_limits<double>::quiet_NaN()),
                  std::invalid_argument);
  CHECK(replica.value() == sum(latencies, latencies.of("/", 5), latencies.of("/", 50, 2)));

  Replica<Count> count("c", 0);
  count.record(3);
  CHECK_THROWS_AS(count.record(-1), std::invalid_argument);
  CHECK(count.value() == 3);

  PNCounter stock("s", 0);
  stock.record(-3);
  CHECK(stock.value() == -3);
  CounterMap hits("h", 0);
  hits.record("/");
  CHECK(hits["/"] == 1);
}

TEST_CASE("the greatest readable count is 2^64 - 2") {
  Counter counter("c", 0);
  counter.incr(Count::saturated - 1);
  CHECK(counter.value() == Count::saturated - 1);
  counter.incr(5);
  CHECK_THROWS_AS(counter.value(), CountOverflow);
}

TEST_CASE("a negative amount is refused by every plugin") {
  Counter counter("c", 1);
  PNCounter stock("p", 1);
  CounterMap hits("m", 1);
  CHECK_THROWS_MATCHES(counter.incr(-1), std::invalid_argument, says("negative: -1"));
  CHECK_THROWS_MATCHES(counter.add(-1), std::invalid_argument, says("negative: -1"));
  CHECK_THROWS_AS(stock.incr(-1), std::invalid_argument);
  CHECK_THROWS_AS(stock.decr(-1), std::invalid_argument);
  CHECK_THROWS_AS(hits.incr("k", -1), std::invalid_argument);
  CHECK(counter == Counter("c", 1));
  CHECK(stock == PNCounter("p", 1));
  CHECK(hits == CounterMap("m", 1));
}

TEST_CASE("a whole number is taken exactly, or refused") {
  enum Plain : std::uint8_t { four = 4 };
  CHECK(Whole<unsigned>(four).value() == 4);
  CHECK(Whole<std::int8_t>(-128).value() == -128);
  CHECK(SignedAmount(half - 1).value() == INT64_MAX);
  CHECK_THROWS_MATCHES(Whole<std::int8_t>(128), std::overflow_error, says("from -128 to 127"));
  CHECK_THROWS_AS(Whole<std::int8_t>(-129), std::overflow_error);
  CHECK_THROWS_AS(Whole<unsigned>(half + 1), std::overflow_error);
  CHECK_THROWS_AS(SignedAmount(half), std::overflow_error);
  CHECK_THROWS_AS(SignedAmount(UINT64_MAX), std::overflow_error);
}

template <class M, class Number>
concept Adds = requires(Replica<M>& replica, Number number) { replica.add(number); };

template <class Combinator, class Place, class Number>
concept Singles =
    requires(Combinator monoid, Place place, Number number) { monoid.single(place, number); };

static_assert(Adds<Max<std::int64_t>, int> && Adds<Max<double>, double>);
static_assert(!Adds<Max<std::int64_t>, double> && !Adds<Min<int>, std::optional<double>>);
static_assert(Singles<MapOf<Count>, const char*, int> &&
              !Singles<MapOf<Count>, const char*, double>);
static_assert(Singles<Window<Max<int>>, int, int> && !Singles<Window<Max<int>>, int, double>);

TEST_CASE("a number for an extremum, a map or a window is not wrapped") {
  Replica<Max<std::uint64_t>> peak("p", 0);
  CHECK_THROWS_MATCHES(peak.add(-1), std::invalid_argument, says("negative: -1"));
  CHECK_THROWS_AS(peak.add(std::optional(-1)), std::invalid_argument);
  peak.add(std::nullopt);
  peak.add({});
  CHECK(!peak.value());
  peak.add(3);
  peak.add(peak.monoid().of(2));
  CHECK(peak.value() == 3U);
  CHECK_THROWS_AS(Replica<Min<std::int8_t>>("m", 0).add(128), std::overflow_error);

  CHECK_THROWS_AS(MapOf<Count>().single("a", -1), std::invalid_argument);
  CHECK_THROWS_AS(MapOf<Max<unsigned>>().single("a", -1), std::invalid_argument);
  CHECK_THROWS_AS(Window(Count{}, 2).single(7, -1), std::invalid_argument);
  CHECK(MapOf<Min<int>>().single("a", -1).at("a") == -1);
  CHECK(Window(Count{}, 2).single(7, 4).buckets.at(7) == 4);
}

TEST_CASE("a record refuses one member as two fields") {
  CHECK_THROWS_MATCHES(record(field("up", &PN::p, Count{}), field("down", &PN::p, Count{})),
                       std::invalid_argument, says(R"("up" and "down" are the same member)"));
}

TEST_CASE("a reply is only for a request to this node") {
  const Counter server("s", 0);
  const Counter client("c", 1);
  CHECK(server.reply(client.view("s", 0)).to == Id("c"));
  CHECK_THROWS_AS(server.reply(client.view("other", 0)), MessageRefused);
  CHECK_THROWS_AS(server.reply(client.view("s", 2)), MessageRefused);
  const Replica<DecimalSum> cents(DecimalSum(2), "s", 0);
  const Replica<DecimalSum> mills(DecimalSum(3), "c", 1);
  CHECK_THROWS_AS(cents.reply(mills.view("s", 0)), MonoidMismatch);
}

TEST_CASE("a PN-counter goes below zero and hands off both sides") {
  PNCounter root("r", 0);
  PNCounter client("c", 1);
  client.incr(5);
  client.decr(7);
  CHECK(client.value() == -2);
  hand_off(client, root);
  CHECK(root.value() == -2);
  CHECK(root.own() == PN{.p = 5, .n = 7});
}

TEST_CASE("a PN-counter reads the whole signed range, and nothing beyond it") {
  using Limits = std::numeric_limits<std::int64_t>;
  for (const std::int64_t amount : {Limits::min(), std::int64_t{0}, Limits::max()}) {
    CHECK(PNCounterPlugin::read(PNCounterPlugin::of(amount)) == amount);
  }
  CHECK_THROWS_AS(PNCounterPlugin::of(half), std::overflow_error);
  CHECK(PNCounterPlugin::read({.p = half + 3, .n = half}) == 3);
  CHECK_THROWS_AS(PNCounterPlugin::read({.p = half, .n = 0}), CountOverflow);
  CHECK_THROWS_AS(PNCounterPlugin::read({.p = 0, .n = half + 1}), CountOverflow);
  CHECK_THROWS_AS(PNCounterPlugin::read({.p = Count::saturated, .n = Count::saturated}),
                  CountOverflow);
}

TEST_CASE("a map of counters counts each key, and holds no zero") {
  CounterMap root("r", 0);
  CounterMap client("c", 1);
  client.incr("nothing", 0);
  client.add({{"nothing", 0}});
  CHECK(client == CounterMap("c", 1));

  client.incr("/home", 2);
  client.incr_many(std::array{"", "/home", "é"});
  hand_off(client, root);
  CHECK(root.value() == CounterMapPlugin::Counts{{"", 1}, {"/home", 3}, {"é", 1}});
  CHECK(root["absent"] == 0);
}

TEST_CASE("a batch may make its keys as it goes") {
  struct Pages {
    char page = 'a';

    Pages begin() const { return *this; }
    static Pages end() { return {'c'}; }
    void operator++() { ++page; }
    bool operator!=(Pages other) const { return page != other.page; }
    std::string operator*() const { return std::string(40, '/') + page; }
  };
  CounterMap hits("m", 1);
  hits.incr_many(Pages{});
  CHECK(hits.value() == CounterMapPlugin::Counts{{*Pages{'a'}, 1}, {*Pages{'b'}, 1}});
}

TEST_CASE("one key that is not UTF-8 refuses the whole batch") {
  CounterMap hits("m", 1);
  CHECK_THROWS_MATCHES(hits.incr_many(std::array{"good", "bad\xff"}), std::invalid_argument,
                       says(R"("bad\xff" is not UTF-8)"));
  CHECK(hits == CounterMap("m", 1));
}

TEST_CASE("a saturated key spoils no other") {
  CounterMap hits("m", 0);
  hits.incr("big", half);
  hits.incr("big", half);
  hits.incr("small");
  CHECK(hits["small"] == 1);
  CHECK_THROWS_MATCHES(hits["big"], CountOverflow, says(R"(key "big")"));
  CHECK_THROWS_AS(hits.value(), CountOverflow);
}

}  // namespace
}  // namespace handoff::test::plugins
