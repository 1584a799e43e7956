// The fast ways to take observations give what `of` and `plus` give.

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/observe.hpp>
#include <handoff/monoids/catalogue.hpp>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace handoff::test::observing {
namespace {

template <class M, class Observations>
void check_agreement(const M& monoid, const Observations& observations) {
  Value<M> added = monoid.zero();
  Value<M> observed = monoid.zero();
  for (const auto& each : observations) {
    monoid.plus(added, monoid.of(each));
    handoff::observe(monoid, observed, each);
  }
  CHECK(encode_value(monoid, observed) == encode_value(monoid, added));
  CHECK(encode_value(monoid, handoff::of_many(monoid, observations)) ==
        encode_value(monoid, added));
}

/// γ^index, by the products that the format fixes.
double edge(double error, int index) {
  const double gamma = (1 + error) / (1 - error);
  double result = 1;
  double base = index < 0 ? 1 / gamma : gamma;
  for (int n = std::abs(index); n > 0; n /= 2) {
    if (n % 2 == 1) result *= base;
    base *= base;
  }
  return result;
}

TEST_CASE("a batch of numbers is the sum of its observations") {
  Random random(12);
  for (const std::size_t size : {0U, 1U, 47U, 48U, 3000U}) {
    for (const std::uint64_t spread : {1U, 9U, 2000U}) {
      std::vector<double> numbers;
      while (numbers.size() < size) {
        const int exponent = static_cast<int>(random.below(spread)) - static_cast<int>(spread / 2);
        const double number = std::ldexp(static_cast<double>(random.below(50)), exponent);
        numbers.push_back(spread > 9 && random.chance(0.3) ? -number : number);
      }
      check_agreement(Histogram({-1, 0, 2, 3, 20}), numbers);
      check_agreement(Histogram({5}), numbers);
      check_agreement(Quantiles(), numbers);
      check_agreement(Max<>(), numbers);
    }
  }
}

TEST_CASE("a batch of items is the sum of its observations, in either form of the sketch") {
  for (const std::size_t distinct : {1U, 47U, 48U, 49U, 3072U, 3073U, 9000U}) {
    std::vector<std::string> items(9000);
    for (std::size_t i = 0; i < items.size(); ++i) items[i] = std::to_string(i % distinct);
    const std::vector<std::string_view> views(items.begin(), items.end());
    check_agreement(HyperLogLog(8), views);
    if (distinct > 3000) check_agreement(HyperLogLog(), views);
  }
}

TEST_CASE("a radix sort orders numbers however they cluster") {
  Random random(4);
  for (const std::uint32_t mask : {0U, 0xFFU, 0x1FFFFU, 0x8001000FU, 0xF000FFFFU, 0xFFFFFFFFU}) {
    std::vector<std::uint32_t> numbers(2000);
    for (auto& number : numbers)
      number = static_cast<std::uint32_t>(random.below(1ULL << 32U)) & mask;
    std::vector<std::uint32_t> expected = numbers;
    std::sort(expected.begin(), expected.end());
    detail::radix_sort(numbers);
    CHECK(numbers == expected);
  }
}

TEST_CASE("a bad observation changes nothing") {
  const Histogram histogram({1, 2});
  auto x = histogram.of(1);
  CHECK_THROWS_AS(handoff::observe(histogram, x, std::nan("")), std::invalid_argument);
  CHECK_THROWS_AS(handoff::observe(Histogram({3}), x, 1.0), std::invalid_argument);
  CHECK(x == histogram.of(1));
}

TEST_CASE("a quantile's bucket ends exactly at its edge") {
  Random random(3);
  for (const double error : {0.0001, 0.01, 0.5}) {
    const Quantiles quantiles(error);
    const auto last = static_cast<int>(708 / std::log((1 + error) / (1 - error)));
    for (int i = 0; i < 300; ++i) {
      const int index = static_cast<int>(random.below(2 * static_cast<std::uint64_t>(last))) - last;
      const double high = edge(error, index);
      const auto bin = [&](double number) { return quantiles.of(number).used().front().number; };
      CHECK(bin(high * (1 - error)) == bin(high));
      CHECK(bin(std::nextafter(high, HUGE_VAL)) == bin(high) + 1);
      CHECK(bin(high * (1 + (error / 400))) == bin(high) + 1);
      CHECK(bin(high * (1 - (error / 400))) == bin(high));
    }
  }
}

TEST_CASE("a quantile's rank is not lost to rounding") {
  const Quantiles quantiles;
  for (std::uint64_t last = 1; last <= 300; ++last) {
    for (std::uint64_t percent = 0; percent <= 100; ++percent) {
      REQUIRE(detail::share_of(last, static_cast<double>(percent) / 100) == last * percent / 100);
    }
  }
  const Distribution read =
      quantiles.read(sum(quantiles, quantiles.of(1, 63), quantiles.of(1000, 28)));
  const auto estimates = read.quantiles({0.69, 0.7});
  CHECK(estimates.at(0) < 1.02);
  CHECK(estimates.at(1) > 990);
}

TEST_CASE("a histogram's infinite outer edges are dropped") {
  CHECK(Histogram({1, 5, HUGE_VAL}) == Histogram({1, 5}));
  CHECK(Histogram({-HUGE_VAL, 1, 5, HUGE_VAL}) == Histogram({1, 5}));
  CHECK_THROWS_AS(Histogram({-HUGE_VAL, HUGE_VAL}), std::invalid_argument);
}

}  // namespace
}  // namespace handoff::test::observing
