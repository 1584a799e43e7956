// Exact sums, arrays, rankings and look-up sketches. tests/python/test_entries.py has the
// references for their accuracy.

#include <array>
#include <boost/algorithm/hex.hpp>
#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <handoff/algebra/observe.hpp>
#include <handoff/laws/catch2.hpp>
#include <handoff/monoids/catalogue.hpp>
#include <stdexcept>
#include <string>
#include <vector>

#include "support/lawful.hpp"
#include "support/value_fixture.hpp"

namespace handoff::test::entries {
namespace {

using boost::algorithm::unhex;

template <class M>
Value<M> total(const M& monoid, const std::vector<Value<M>>& values) {
  Value<M> x = monoid.zero();
  for (const Value<M>& each : values) monoid.plus(x, each);
  return x;
}

template <class M>
void check_refused(const M& monoid, const std::vector<std::string>& inputs) {
  for (const std::string& hex : inputs) {
    CAPTURE(signature(monoid), hex);
    CHECK_THROWS_AS(decode_value(monoid, unhex(hex)), DecodeError);
  }
}

struct Sensor {
  Value<Moments> spread;
  Value<Latest> gauge;
};

TEST_CASE("Exact sums, arrays, rankings and look-up sketches obey the laws") {
  check_lawful(FloatSum{});
  check_lawful(Moments{});
  check_lawful(Counts{2, 3});
  check_lawful(CountMin(8, 2));
  check_lawful(BloomFilter(20, 0.1));  // is listed only up to the second item
  check_lawful(BottomK(3));
  check_lawful(TopK(3));
  check_lawful(Latest{});
}

// tests/python/test_entries.py makes the same values and checks them against the same file.
TEST_CASE("Exact sums, arrays, rankings and look-up sketches give the bytes in the fixture") {
  ValueFixture check("entries.txt");
  check(FloatSum{}, of_many(FloatSum{}, std::array{0.1, 1e20, -2.5, 3.0}));
  check(Moments{}, of_many(Moments{}, std::array<ExactNumber, 3>{0.1, -2.5, (1ULL << 60U) + 1}));
  const Counts grid{2, 3};
  const std::vector<std::uint64_t> corners{1, 0, 0, 0, 0, 1};
  check(grid, total(grid, {grid.of({0, 1}), grid.of({1, 2}, 300), grid.of(corners)}));
  const CountMin sketch(64, 2, 7);
  check(sketch, total(sketch, {sketch.of("é"), sketch.of("b", 200), sketch.of(7)}));
  const BloomFilter sparse(100);
  check(sparse, total(sparse, {sparse.of("a"), sparse.of(7)}));
  const BloomFilter full(10, 0.1, 7);
  check(full, of_many(full, std::array{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}));
  const std::array<ItemView, 5> items{"a", ItemView::bytes("a"), 7, -7, "é"};
  check(BottomK(3), of_many(BottomK(3), items));
  const TopK top(3);
  check(top, total(top, {top.of(1, "a"), top.of(2.5, ItemView::bytes("\xff")), top.of(-3, "lost"),
                         top.of(UINT64_MAX, -7)}));
  check(Latest{}, total(Latest{}, {Latest::of(1'700'000'000'000'000'001, 21.5),
                                   Latest::of(1.7e18, "early")}));
  CHECK(check.used_up());
}

TEST_CASE("A batch of floats has the sum of its terms, whatever their exponents") {
  Random random(1);
  std::vector<double> numbers{0.0, -0.0};
  auto added = FloatSum::zero();
  for (int exponent = -1074; exponent <= 1024; ++exponent) {
    numbers.push_back(std::ldexp((2 * random.unit()) - 1, exponent));
    FloatSum::plus(added, FloatSum::of(numbers.back()));
  }
  CHECK(of_many(FloatSum{}, numbers) == added);
  CHECK_THROWS_AS(of_many(FloatSum{}, std::array{1.0, HUGE_VAL}), std::invalid_argument);
}

TEST_CASE("Bytes that no sum, array or ranking gives are refused") {
  // Padded at either end; finer than any double; over the limit; far out of range.
  check_refused(FloatSum{}, {"0200000100", "0200010000", "018d022000", "0190020200", "028e02010100",
                             "01feff030100"});
  check_refused(Moments{}, {"000100010000"});
  check_refused(Counts{3}, {"010301", "010000", "0202010001", "01ffffffffffffffffff0101"});
  check_refused(BloomFilter(10, 0.1), {"0140", "050100000000000000", "05000000000000000000"});
  check_refused(BloomFilter(100'000'000), {"ffffff0f00", "ffffffff0f00"});
  // Out of order; the same pair as 1 and as 1.0; a float as an item; too many.
  check_refused(TopK(2), {"020001000000020000", "020001000002000000000000f03f0000",
                          "01000102000000000000f03f", "03000300000002000000010000"});
  check_refused(BottomK(2), {"0200070007", "010301ff", "0105"});
  // A whole time as a float; NaN; -0.0; below -2^63.
  check_refused(Latest{}, {"0102000000000000f03f0000", "01000002000000000000f87f",
                           "010000020000000000000080", "0100000180808080808080808001"});
}

TEST_CASE("A value of other parameters is refused, and changes nothing") {
  const auto check = [](const auto& monoid, const auto& other) {
    Random random(2);
    auto x = monoid.sample(random);
    const auto before = x;
    const auto foreign = other.sample(random);
    CHECK_THROWS_AS(monoid.plus(x, foreign), std::invalid_argument);
    CHECK_THROWS_AS(monoid.join(x, foreign), std::invalid_argument);
    CHECK_THROWS_AS(monoid.read(foreign), std::invalid_argument);
    CHECK(equal(monoid, x, before));
  };
  check(Counts{2, 3}, Counts{3, 2});
  check(CountMin(8, 2), BloomFilter(10));
  check(BloomFilter(10), BloomFilter(10, 0.01, 1));
  check(TopK(2), TopK(3));
  check(BottomK(2), TopK(2));
}

TEST_CASE("A filter's size is the least that keeps its error") {
  for (const std::int64_t capacity : {1, 1000, 10'000'000}) {
    for (const double error : {0.5, 0.3, 0.01, 1e-12}) {
      const BloomFilter filter(capacity, error);
      const auto chance = [&](std::uint64_t bits) {
        const double probes = static_cast<double>(capacity) * filter.hashes();
        const double share = -std::expm1(probes * std::log1p(-1 / static_cast<double>(bits)));
        return std::pow(share, filter.hashes());
      };
      CAPTURE(capacity, error);
      CHECK(chance(filter.bits()) <= error);
      CHECK((filter.bits() == 64 || chance(filter.bits() - 64) > error));
    }
  }
}

TEST_CASE("Results in C++ answer as those in Python do") {
  const CountMin sketch;
  const auto seen = sketch.read(total(sketch, {sketch.of("7", 2), sketch.of(7)}));
  CHECK((seen[7] == 3 && seen["other"] == 0 && seen.total() == 3));

  const BloomFilter filter(100);
  const auto members = filter.read(filter.of("a"));
  CHECK((members.contains("a") && !members.contains(7) && members.false_positive_rate() < 1e-9));

  const BottomK few(5);
  const DistinctSample sample = few.read(of_many(few, std::array{1, 2, 3}));
  CHECK(sample.distinct == 3);
  CHECK(sample.jaccard(few.read(of_many(few, std::array{2, 3, 4, 5}))) == 0.4);

  const auto sensors = map_of(record(field("spread", &Sensor::spread, Moments{}),
                                     field("gauge", &Sensor::gauge, Latest{})));
  const std::chrono::sys_seconds second(std::chrono::seconds(1));
  const auto x = total(sensors, {sensors.of("a", 1, Latest::of(second, 1.5)),
                                 sensors.of("a", 4.0, Latest::of(999'999'999, "off"))});
  const auto [spread, gauge] = sensors.read(x).at("a");
  CHECK(spread == MeanVariance{.count = 2, .mean = 2.5, .variance = 2.25});
  CHECK(gauge->number().real() == 1.5);
}

TEST_CASE("A time point whose nanoseconds would wrap around is refused") {
  const auto new_year = [](int year) {
    return std::chrono::sys_days(std::chrono::year(year) / 1 / 1);
  };
  CHECK(Instant(new_year(2262)) == ExactNumber(9'214'646'400'000'000'000));
  CHECK(Instant(new_year(1678)) == ExactNumber(-9'214'560'000'000'000'000));
  CHECK_THROWS_AS(Instant(new_year(2263)), std::invalid_argument);
  CHECK_THROWS_AS(Instant(std::chrono::sys_seconds::min()), std::invalid_argument);
}

}  // namespace
}  // namespace handoff::test::entries
