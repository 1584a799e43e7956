// The catalogue's entries one by one: results, accuracy, refusals and bytes.

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <cmath>
#include <cstdint>
#include <handoff/handoff.hpp>
#include <limits>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "support/value_fixture.hpp"

namespace handoff::test::catalogue {
namespace {

using Catch::Matchers::ContainsSubstring;
using Doubles = std::numeric_limits<double>;

template <class M, class... Observation>
Value<M> total_of(const M& monoid, const Observation&... observation) {
  Value<M> x = monoid.zero();
  (monoid.plus(x, monoid.of(observation)), ...);
  return x;
}

Value<HyperLogLog> users(const HyperLogLog& monoid, int first, int end) {
  Value<HyperLogLog> x;
  for (int user = first; user < end; ++user) monoid.plus(x, monoid.of(user));
  return x;
}

std::string unhex(std::string_view text) {
  std::string bytes;
  for (std::size_t i = 0; i < text.size(); i += 2) {
    bytes += static_cast<char>(std::stoi(std::string(text.substr(i, 2)), nullptr, 16));
  }
  return bytes;
}

template <class M>
std::string refusal(const M& monoid, std::string_view hex) {
  try {
    decode_value(monoid, unhex(hex));
  } catch (const DecodeError& error) {
    return error.what();
  }
  return "accepted";
}

/// Adds the same parts from left to right, and then in random trees.
template <class M>
void check_any_merge_order(const M& monoid, std::vector<Value<M>> parts) {
  Value<M> in_order = monoid.zero();
  for (const auto& part : parts) monoid.plus(in_order, part);
  Random random(1);
  while (parts.size() > 1) {
    std::swap(random.pick(parts), parts.back());
    const Value<M> last = std::move(parts.back());
    parts.pop_back();
    monoid.plus(random.pick(parts), last);
  }
  CHECK(encode_value(monoid, parts.front()) == encode_value(monoid, in_order));
}

template <class M>
void check_any_merge_order(const M& monoid) {
  Random random(2);
  std::vector<Value<M>> parts(300);
  for (auto& part : parts) part = monoid.sample(random);
  check_any_merge_order(monoid, std::move(parts));
}

template <class M, class Observation>
concept Observes = requires(const M& monoid, Observation x) { monoid.of(x); };

static_assert(!Observes<DecimalSum, double> && Observes<DecimalSum, int>);
static_assert(!Observes<Max<std::int64_t>, double> && !Observes<HyperLogLog, double>);

struct Page {
  std::uint64_t views = 0;
  Value<HyperLogLog> visitors;
  Value<Quantiles> latency;
};

auto page_monoid() {
  return record(field("views", &Page::views, Count{}),
                field("visitors", &Page::visitors, HyperLogLog{}),
                field("latency", &Page::latency, Quantiles{}));
}

}  // namespace

TEST_CASE("Max and Min keep the extreme, and read nothing when empty") {
  CHECK(Max<>::read(total_of(Max<>{}, -3, -2.5, -7)) == -2.5);
  CHECK(Min<>::read(total_of(Min<>{}, 3, 2.5, Doubles::infinity())) == 2.5);
  CHECK(Max<std::int64_t>::read(total_of(Max<std::int64_t>{}, INT64_MIN)) == INT64_MIN);
  CHECK_FALSE(Max<>::read(Max<>::zero()));
  CHECK_FALSE(std::signbit(*Min<>::of(-0.0)));
  CHECK_THROWS_WITH(Max<>::of(Doubles::quiet_NaN()), ContainsSubstring("NaN"));
  CHECK_THROWS_AS(Max<>::of((std::uint64_t{1} << 53U) + 1), std::overflow_error);
  CHECK_THROWS_AS(Max<>::of(UINT64_MAX), std::overflow_error);
  CHECK_THROWS_AS(Max<unsigned>::of(-1), std::overflow_error);
}

TEST_CASE("SetUnion holds each element once") {
  CHECK(total_of(SetUnion{}, "b", "", "b") == std::set<std::string>{"", "b"});
  CHECK(total_of(SetUnion<std::int64_t>{}, 3, -1, 3) == std::set<std::int64_t>{-1, 3});
  CHECK_THROWS_WITH(SetUnion<>::of("\xff"), ContainsSubstring("not UTF-8"));
  CHECK_THROWS_AS(SetUnion<std::int64_t>::of(UINT64_MAX), std::overflow_error);
}

TEST_CASE("DecimalSum is exact") {
  const DecimalSum money;
  CHECK(money.read(total_of(money, "0.1", "0.2", "-0.3")) == Decimal{0, 2});
  CHECK(money.read(total_of(money, "19.99", -20)).str() == "-0.01");
  CHECK(money.read(money.of(Decimal{-1500, 3})).units == -150);
  const std::map<std::string, std::int64_t> units{
      {"1.500", 150}, {"+.5", 50},   {"7.", 700},     {"-0", 0},
      {"1E+3", 1e5},  {"25e-2", 25}, {"0e999999", 0}, {"92233720368547758.07", INT64_MAX}};
  for (const auto& [text, expected] : units) CHECK(money.read(money.of(text)).units == expected);
  CHECK(money.read(money.of(Decimal{5, -2}.str())).str() == "500.00");
  CHECK(DecimalSum(0).read(DecimalSum(0).of("-12")).str() == "-12");
  CHECK(money.read(money.of_units(INT64_MIN)).str() == "-92233720368547758.08");
}

TEST_CASE("DecimalSum refuses to round or wrap") {
  const DecimalSum money;
  for (const char* text : {"0.001", "1e-3", "1e-99999999999999999999999"}) {
    CHECK_THROWS_WITH(money.of(text), ContainsSubstring("more than 2 decimal places"));
  }
  for (const char* text : {"", ".", "-", "+-1", "1e", "1,5", " 1", "1.2.3", "NaN", "0x1"}) {
    CHECK_THROWS_WITH(money.of(text), ContainsSubstring("not a decimal number"));
  }
  for (const char* text : {"92233720368547758.08", "-1e17", "1e99999999999999999999999"}) {
    CHECK_THROWS_AS(money.of(text), std::overflow_error);
  }
  const char* huge = "92233720368547758.07";
  CHECK_THROWS_AS(money.read(total_of(money, huge, "0.01")), CountOverflow);
  CHECK(money.read(total_of(money, huge, "0.01", "-0.01")).str() == huge);
  CHECK_THROWS_AS(money.read(total_of(money, huge, huge, huge)), CountOverflow);
  CHECK_THROWS_AS(money.of_units(UINT64_MAX), std::overflow_error);
  CHECK_THROWS_AS(DecimalSum(19), std::invalid_argument);
}

TEST_CASE("Histogram counts a bound in the bin below it") {
  const Histogram histogram{0, 1, 10};
  auto x = total_of(histogram, -Doubles::infinity(), -0.0, 0.5, 1.0, 10.5, Doubles::infinity());
  histogram.plus(x, histogram.of(1, 5));
  CHECK(histogram.read(x) == std::vector<std::uint64_t>{2, 7, 0, 2});
  CHECK(histogram.show(x) == "{<=0: 2, <=1: 7, >10: 2}");
  CHECK(histogram.is_zero(histogram.of(1, 0)));
  CHECK(signature(Histogram{-0.0}) == "histogram(0)");
  histogram.plus(x, histogram.of(1, UINT64_MAX));
  CHECK_THROWS_AS(histogram.read(x), CountOverflow);
  CHECK_THROWS_WITH(histogram.of(Doubles::quiet_NaN()), ContainsSubstring("NaN"));
  CHECK_THROWS_WITH((Histogram{1, 1}), ContainsSubstring("must ascend"));
  CHECK_THROWS_WITH(Histogram{Doubles::quiet_NaN()}, ContainsSubstring("finite"));
  CHECK_THROWS_WITH(Histogram(std::vector<double>{}), ContainsSubstring("1 to 10000"));
}

TEST_CASE("Quantiles are within the relative error of the exact ones") {
  for (const double error : {0.0001, 0.01, 0.5}) {
    const Quantiles quantiles(error);
    Random random(3);
    std::vector<double> data{Doubles::max(), Doubles::lowest(), Doubles::min(), 1, -1};
    while (data.size() < 2049) {
      const double reach = random.chance(0.5) ? 5 : 700;
      const double size = random.chance(0.05) ? 0 : std::exp(reach * ((2 * random.unit()) - 1));
      data.push_back(random.chance(0.3) ? -size : size);
    }
    Value<Quantiles> x;
    for (const double observation : data) quantiles.plus(x, quantiles.of(observation));
    const Distribution result = quantiles.read(x);
    CHECK(result.count == data.size());
    std::sort(data.begin(), data.end());
    double worst = 0;
    for (std::size_t rank = 0; rank < data.size(); ++rank) {
      const double estimate = *result.quantile(static_cast<double>(rank) / 2048);
      if (estimate == data[rank]) continue;
      worst = std::max(worst, std::abs((estimate / data[rank]) - 1));
    }
    CHECK(worst <= error + 1e-9);
    CHECK(worst > 0.99 * error);
  }
}

TEST_CASE("Quantiles at the edges") {
  const Quantiles quantiles;
  CHECK_FALSE(quantiles.read({}).quantile(0.5));
  CHECK(quantiles.read(total_of(quantiles, -0.0, Doubles::denorm_min())).buckets ==
        std::vector<Distribution::Bucket>{{0, 2}});
  CHECK_THROWS_WITH(quantiles.of(Doubles::quiet_NaN()), ContainsSubstring("NaN"));
  CHECK_THROWS_WITH(quantiles.of(Doubles::infinity()), ContainsSubstring("finite"));
  CHECK_THROWS_WITH(quantiles.read({}).quantile(99), ContainsSubstring("0 to 1, not 99"));
  CHECK_THROWS_AS(quantiles.read(quantiles.of(1, UINT64_MAX)), CountOverflow);
  CHECK_THROWS_AS(Quantiles(Doubles::quiet_NaN()), std::invalid_argument);
}

TEST_CASE("HyperLogLog counts small sets exactly, in four bytes an item") {
  const HyperLogLog distinct;
  for (const int count : {0, 1, 100, 3072}) {
    const auto x = sum(distinct, users(distinct, 0, count), users(distinct, 0, count / 2));
    CHECK(distinct.read(x) == static_cast<std::uint64_t>(count));
    CHECK(std::ssize(encode_value(distinct, x)) <= 3 + (4 * count));
  }
  CHECK(encode_value(distinct, users(distinct, 0, 3073)).size() == 1 + 12288);
  CHECK(distinct.of(42) == distinct.of("42"));
  CHECK(distinct.of(42) != HyperLogLog(14, 1).of(42));
  CHECK_THROWS_AS(HyperLogLog(3), std::invalid_argument);
  CHECK_THROWS_AS(HyperLogLog(19), std::invalid_argument);
}

TEST_CASE("HyperLogLog is unbiased and within its standard error in every range") {
  constexpr int seeds = 60;
  for (const int count : {60, 250, 700, 1300, 5000}) {
    double bias = 0;
    double squares = 0;
    for (std::uint64_t seed = 0; seed < seeds; ++seed) {
      const HyperLogLog distinct(8, seed);
      const double error =
          (static_cast<double>(distinct.read(users(distinct, 0, count))) / count) - 1;
      bias += error / seeds;
      squares += error * error / seeds;
    }
    CAPTURE(count);
    // Both margins are about three standard deviations of a measurement over this many seeds.
    CHECK(std::abs(bias) < 0.4 * HyperLogLog(8).standard_error());
    CHECK(std::sqrt(squares) < 1.3 * HyperLogLog(8).standard_error());
  }
}

TEST_CASE("A HyperLogLog with every register full reads as an overflow") {
  const HyperLogLog distinct(4);
  const auto full = decode_value(distinct, unhex("017ddff77ddff77ddff77ddff7"));
  CHECK_THROWS_AS(distinct.read(full), CountOverflow);
}

TEST_CASE("The catalogue's results do not depend on merge order") {
  check_any_merge_order(Min<>{});
  check_any_merge_order(SetUnion{});
  check_any_merge_order(DecimalSum{});
  check_any_merge_order(Histogram{1, 2, 3});
  check_any_merge_order(Quantiles{});
  for (const int precision : {4, 10, 14}) check_any_merge_order(HyperLogLog(precision));
  check_any_merge_order(Window(MapOf<Count>{}, 3));
}

TEST_CASE("A value made with other parameters is refused") {
  const char* other = "other parameters";
  CHECK_THROWS_WITH(DecimalSum(2).validate(DecimalSum(3).of(1)), ContainsSubstring(other));
  CHECK_THROWS_WITH(Histogram{1}.read(Histogram{2}.of(0)), ContainsSubstring(other));
  CHECK_THROWS_WITH(Quantiles(0.1).read(Quantiles().of(1)), ContainsSubstring(other));
  const HyperLogLog distinct(4);
  auto x = users(distinct, 0, 9);
  CHECK_THROWS_WITH(distinct.plus(x, HyperLogLog(4, 1).of(1)), ContainsSubstring(other));
  CHECK_THROWS_WITH(distinct.join(x, users(HyperLogLog(5), 0, 9)), ContainsSubstring(other));
  CHECK(x == users(distinct, 0, 9));
}

TEST_CASE("A window expires old buckets and ignores late ones") {
  const Window window(MapOf<Count>{}, 3);
  auto x = window.of(10, "a", 1);
  window.plus(x, window.of(12, "a", 2));
  window.plus(x, window.of(9, "late", 1));
  window.plus(x, window.of(11, "b", 4));
  CHECK(window.show(x) == R"({head: 12, 10: {"a": 1}, 11: {"b": 4}, 12: {"a": 2}})");
  CHECK(window.inner().at(window.total(x), "a") == 3);
  window.plus(x, window.advance(13));
  CHECK(window.at(x, 10).empty());
  CHECK(window.read(x).buckets.at(11).at("b") == 4);

  window.plus(x, window.advance(UINT64_MAX));
  window.plus(x, window.of(14, "a", 1));
  CHECK(window.equal(x, window.advance(UINT64_MAX)));

  CHECK_THROWS_WITH(window.of(-1, "a", 1), ContainsSubstring("negative"));
  CHECK_THROWS_WITH(Window(Count{}, 0), ContainsSubstring("1 or more"));
  CHECK_THROWS_WITH(Window(Count{}, 2).validate({5, {{3, 1}}}), ContainsSubstring("outside"));
  CHECK_THROWS_WITH(Window(Count{}, 2).validate({5, {{6, 1}}}), ContainsSubstring("outside"));
}

TEST_CASE("A record takes an observation for each field and reads as a tuple") {
  const auto pages = map_of(page_monoid());
  auto x = pages.of("/", 1, "alice", 12.5);
  pages.plus(x, pages.of("/", 2, std::nullopt, pages.inner().of(0, "unused", 80).latency));
  pages.plus(x, pages.of("/", pages.inner().of(1, "bob", std::nullopt)));
  const auto [views, visitors, latency] = pages.read(x).at("/");
  CHECK(views == 4);
  CHECK(visitors == 2);
  CHECK(latency.count == 2);
}

TEST_CASE("Bytes that no catalogue value gives are refused") {
  const Window window(Count{}, 3);
  const std::vector<std::pair<std::string, const char*>> refusals{
      {refusal(Max<>{}, "01000000000000f87f"), "NaN"},
      {refusal(Max<>{}, "010000000000000080"), "zero is negative"},
      {refusal(SetUnion{}, "0201620161"), "out of order"},
      {refusal(SetUnion{}, "0101ff"), "not UTF-8"},
      {refusal(SetUnion{}, "ffffffff0f"), "exceeds"},
      {refusal(Histogram{1}, "010401"), "out of range"},
      {refusal(Histogram{1}, "010101"), "out of range"},
      {refusal(Histogram{1}, "010000"), "empty bin"},
      {refusal(Quantiles{}, "020201ffffffff0f01"), "out of range"},
      {refusal(Quantiles{}, "01feffff0f01"), "out of range"},
      {refusal(HyperLogLog(4), "000401000000020000000300000004000000"), "too many"},
      {refusal(HyperLogLog(4), "00020100000001000000"), "repeated"},
      {refusal(HyperLogLog(4), "000128000000"), "rank"},
      {refusal(HyperLogLog(4), "01000000000000000000000000"), "empty sketch"},
      {refusal(HyperLogLog(4), "013e0000000000000000000000"), "rank"},
      {refusal(HyperLogLog(18), "0101"), "truncated"},
      {refusal(window, "09010301"), "outside"},
      {refusal(window, "01010201"), "outside"},
      {refusal(window, "090200010101"), "out of order"},
      {refusal(window, "09010000"), "zero bucket"}};
  for (const auto& [message, cause] : refusals) CHECK_THAT(message, ContainsSubstring(cause));
}

// tests/python/test_catalogue.py makes the same values and checks them against the same file.
TEST_CASE("The catalogue gives the bytes in the shared fixture") {
  ValueFixture check("catalogue.txt");
  const auto check_total = [&](const auto& monoid, const auto&... observation) {
    check(monoid, total_of(monoid, observation...));
  };
  check_total(Max<>{}, 1.5, -2);
  check_total(Min<std::int64_t>{}, 7, -300);
  check_total(SetUnion{}, "é", "a", "");
  check_total(SetUnion<std::int64_t>{}, 5, -5);
  check_total(DecimalSum{}, "19.99", "-5");
  check_total(Histogram{0.1, 1, 1e21}, 0.1, 5, 5, 1e22);
  check_total(Quantiles{}, -3, 0, 1, 1, 1e-300, 250.5, 1e300);
  check(HyperLogLog(14), users(HyperLogLog(14), 0, 3));
  check(HyperLogLog(5, 7), users(HyperLogLog(5, 7), 0, 100));
  const Window window(map_of(page_monoid()), 60);
  check(window, sum(window, window.of(1000, "/", 1, "alice", 12.5),
                    window.of(1002, "/a", 2, std::nullopt, std::nullopt)));
  CHECK(check.used_up());
}

}  // namespace handoff::test::catalogue
