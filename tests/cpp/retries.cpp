// Once and Resettable as C++ types. tests/python/test_retries.py checks their laws.

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <cstdint>
#include <handoff/codec/erase.hpp>
#include <handoff/monoids/catalogue.hpp>
#include <handoff/node/erasure/filter.hpp>
#include <map>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "support/value_fixture.hpp"

namespace handoff::test::retries {
namespace {

/// A user's monoid, which opts in to Resettable.
struct Litres {
  using value_type = std::uint64_t;
  static constexpr std::string_view name() { return "litres"; }
  static value_type zero() { return 0; }
  static void plus(value_type& x, value_type y) { x += y; }
  static void join(value_type& x, value_type y) { x = std::max(x, y); }
  static void minus(value_type& x, value_type y) { x -= std::min(x, y); }
};

struct LitresByValue : Litres {
  static void minus(value_type /*x*/, value_type /*y*/) {}
};

struct Meter {
  std::uint64_t calls = 0;
  std::uint64_t water = 0;
};

struct Visits {
  std::uint64_t ever = 0;
  Marked<std::uint64_t> unbilled{};
};

static_assert(Subtractable<Litres> && Subtractable<Window<Once<MapOf<Quantiles>>>>);
static_assert(!Subtractable<LitresByValue> && !Subtractable<BloomFilter>);
static_assert(!Subtractable<MapOf<HyperLogLog>> && !Subtractable<Resettable<Count>>);
static_assert(KeyedMonoid<Once<Count>> && KeyedMonoid<Resettable<MapOf<Count>>>);

template <class M>
void check_subtracts(const M& monoid) {
  CAPTURE(signature(monoid));
  Random random(1);
  Value<M> y = monoid.zero();
  for (int step = 0; step < 30; ++step) {
    const Value<M> x = monoid.sample(random);
    Value<M> below = y;
    Value<M> rest = sum(monoid, x, y);
    monoid.minus(below, rest);
    monoid.minus(rest, y);
    CHECK(is_zero(monoid, below));
    CHECK(encode_value(monoid, rest) == encode_value(monoid, x));
    monoid.plus(y, x);
  }
}

TEST_CASE("minus undoes plus, and stops at zero") {
  check_subtracts(MapOf<Count>());
  check_subtracts(DecimalSum());
  check_subtracts(FloatSum());
  check_subtracts(Moments());
  check_subtracts(Histogram{1, 2, 3});
  check_subtracts(Quantiles());
  check_subtracts(Counts{2, 3});
  check_subtracts(CountMin(8, 2));
}

TEST_CASE("Once and Resettable give the bytes in the fixture") {
  ValueFixture check("retries.txt");
  const Once<Count> jobs;
  check(jobs, sum(jobs, jobs.of("job", 300), jobs.of(7, 3)));
  const Window recent(Once<MapOf<Count>>(), 2);
  check(recent, recent.of(9, 1, "a", 2));
  const Resettable<Count> count;
  check(count, sum(count, count.of(300), count.reset(count.of(5))));
  const Resettable<MapOf<Count>> usage;
  const auto total = sum(usage, usage.of("a", 5), usage.of("b", 2));
  check(usage, sum(usage, total, usage.reset(usage.of("a", 3))));
  CHECK(check.used_up());
}

TEST_CASE("An id counts once, as text or as a number, with the greater of two values") {
  const Once<Litres> poured;
  auto x = poured.of(7, 3);
  for (const auto& y : {poured.of("7", 3), poured.of(std::string("7"), 5), poured.of(-8, 10)}) {
    poured.plus(x, y);
  }
  CHECK(poured.read(x) == 15);
  CHECK(poured.at(x, 7U) == 5);
  CHECK(is_keyed(poured));
  CHECK_THROWS_AS(validate(poured, poured.of("\xff", 1)), std::invalid_argument);
}

TEST_CASE("A reset of a record with a user's monoid clears what it saw, once") {
  const Resettable meter(
      record(field("calls", &Meter::calls, Count{}), field("water", &Meter::water, Litres{})));
  const auto seen = meter.of(2, 50);
  const auto reset = meter.reset(seen);
  const auto later = sum(meter, sum(meter, sum(meter, seen, meter.of(1, 7)), reset), reset);
  CHECK(meter.read(later) == std::tuple(1U, 7U));
  CHECK(meter.closed(reset, meter.zero()) == std::tuple(2U, 50U));
  CHECK(meter.closed(meter.reset(later), reset) == std::tuple(1U, 7U));
  CHECK(meter.read(sum(meter, meter.of(3, 1), reset)) == std::tuple(1U, 0U));
}

TEST_CASE("A saturated count is not reset to a number") {
  const Resettable<Count> count;
  const auto full = count.of(Count::saturated);
  CHECK_THROWS_AS(count.read(sum(count, full, count.reset(full))), CountOverflow);
}

TEST_CASE("A window's total takes off the mark of every bucket") {
  const Window hours(map_of(record(field("ever", &Visits::ever, Count{}),
                                   field("unbilled", &Visits::unbilled, Resettable<Count>()))),
                     3);
  const auto bucket = [&](int hour, std::uint64_t total, std::uint64_t mark) {
    return hours.single(hour, hours.inner().single("a", {total, {total, mark}}));
  };
  const auto x = sum(hours, sum(hours, bucket(1, 1, 9), bucket(2, 10, 4)), bucket(3, 20, 5));
  CHECK(hours.inner().read(hours.total(x)).at("a") == std::tuple(31U, 21U));
}

TEST_CASE("A selection and an erasure pass through ids and marks to the maps within") {
  const Resettable<Once<MapOf<Count>>> usage;
  auto x = sum(usage, usage.of("a", "b", 1), usage.of("b", "a", 2));
  x = sum(usage, sum(usage, x, usage.reset(x)),
          sum(usage, usage.of(1, "a", 4), usage.of(1, "b", 8)));
  const Selection keys = MapOf<Count>::select({"a"});
  const auto part = detail::part_at(usage, x, detail::leaf_paths(usage, x, &keys));
  CHECK(usage.read(part) == std::map<std::string, std::uint64_t, std::less<>>{{"a", 4}});
  CHECK(part.mark.size() == 1);

  const auto rest = detail::without(usage, x, keys).value_or(x);
  CHECK(usage.show(rest) == R"({total: {"1": {"b": 8}, "a": {"b": 1}}, mark: {"a": {"b": 1}}})");
  CHECK(detail::has_keys(usage, usage.zero()));
  CHECK(!detail::has_keys(Once<Count>(), Once<Count>().of("a", 1)));
}

TEST_CASE("A part chosen at run time is refused by name if it does not subtract") {
  CHECK_THROWS_WITH(Resettable(detail::erase_type(Max<double>())),
                    Catch::Matchers::ContainsSubstring("max(float64) has none"));
}

}  // namespace
}  // namespace handoff::test::retries
