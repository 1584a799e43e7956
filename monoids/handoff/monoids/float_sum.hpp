#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/show.hpp>
#include <handoff/codec/archive.hpp>
#include <handoff/core/errors.hpp>
#include <handoff/core/random.hpp>
#include <handoff/monoids/detail/digest.hpp>
#include <handoff/monoids/detail/wide.hpp>
#include <span>
#include <string>
#include <string_view>

namespace handoff {

/// The exact sum of doubles, rounded once when it is read. Adding doubles rounds at each step, so
/// the result depends on the order, and replicas would never agree.
///
/// Positive and negative terms are summed apart, so that each part only grows.
///
/// Cost: each part takes the bits from the lowest of any term to the highest of its sum: about 12
/// bytes for ordinary data, and at most 275. ⊕, ⊔ and a read take time in proportion, and an
/// observation constant time on average.
struct FloatSum {
  /// Made by `of`, and opaque.
  struct Sum {
    detail::WideSum<1> positive;
    detail::WideSum<1> negative;

    void add(bool below_zero, __uint128_t mantissa, int exponent) {
      (below_zero ? negative : positive).add(mantissa, exponent);
    }

    [[nodiscard]] bool saturated() const { return positive.saturated() || negative.saturated(); }
    [[nodiscard]] double sign() const { return positive.value() < negative.value() ? -1 : 1; }
    [[nodiscard]] detail::WideNumber size() const {
      return distance(positive.value(), negative.value());
    }

    friend bool operator==(const Sum&, const Sum&) = default;
  };

  using value_type = Sum;
  static constexpr bool monotone = true;
  static constexpr bool infallible = true;

  static constexpr std::string_view name() { return "floatsum"; }
  static Sum zero() { return {}; }

  static void plus(Sum& x, const Sum& y) {
    x.positive.plus(y.positive);
    x.negative.plus(y.negative);
  }

  static void join(Sum& x, const Sum& y) {
    x.positive.join(y.positive);
    x.negative.join(y.negative);
  }

  static void minus(Sum& x, const Sum& y) {
    x.positive.minus(y.positive);
    x.negative.minus(y.negative);
  }

  /// Throws std::invalid_argument for NaN and infinity.
  static Sum of(double number) {
    Sum x;
    observe(x, number);
    return x;
  }

  static void observe(Sum& x, double number) {
    const detail::Binary term = checked(number);
    x.add(number < 0, term.mantissa, term.exponent);
  }

  static Sum of_many(std::span<const double> numbers) {
    // One total for each sign and each 32 exponents. A term has at most 84 bits, so none overflows.
    constexpr std::size_t ranges = 64;
    std::array<__uint128_t, 2 * ranges> totals{};
    for (const double number : numbers) {
      const detail::Binary term = checked(number);
      const auto place = static_cast<unsigned>(term.exponent - detail::Binary::min_exponent);
      totals[(number < 0 ? ranges : 0) + (place / 32)] += __uint128_t{term.mantissa} << place % 32;
    }
    Sum x;
    for (std::size_t i = 0; i < totals.size(); ++i) {
      if (totals[i] == 0) continue;
      x.add(i >= ranges, totals[i],
            static_cast<int>(32 * (i % ranges)) + detail::Binary::min_exponent);
    }
    return x;
  }

  /// The double nearest to the sum. Throws CountOverflow if that is beyond the greatest one.
  static double read(const Sum& x) {
    if (x.saturated()) throw CountOverflow("count overflow: the sum has saturated");
    const double size = x.size().rounded();
    if (std::isinf(size)) throw CountOverflow("count overflow: the sum is too large for a float");
    return x.sign() * size;
  }

  static Sum sample(Random& random) {
    const double size = static_cast<double>(1 + random.below(100)) / 10;
    const double scale = random.chance(0.1) ? 1e16 : 1;
    return of(size * (random.chance(0.3) ? -scale : scale));
  }

  /// With a digest, unless the text says all.
  static std::string show(const Sum& x) {
    const double sum = x.sign() * x.size().rounded();
    const bool fits = !x.saturated() && std::isfinite(sum);
    const std::string text = fits ? detail::show_plain(sum) : "overflow";
    return fits && x == of(sum) ? text : text + detail::digest_text(FloatSum(), x);
  }

  static void save(OutputArchive& archive, const Sum& x) {
    x.positive.write(archive);
    x.negative.write(archive);
  }

  static void load(InputArchive& archive, Sum& x) {
    x.positive.read(archive);
    x.negative.read(archive);
  }

 private:
  static detail::Binary checked(double number) {
    detail::require(std::isfinite(number), "an observation must be finite, not NaN or infinity");
    return detail::Binary::of(number);
  }
};

}  // namespace handoff
