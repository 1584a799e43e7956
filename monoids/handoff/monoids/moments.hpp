#pragma once

#include <cmath>
#include <cstdint>
#include <handoff/algebra/operations.hpp>
#include <handoff/algebra/show.hpp>
#include <handoff/codec/archive.hpp>
#include <handoff/core/errors.hpp>
#include <handoff/core/random.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/detail/digest.hpp>
#include <handoff/monoids/detail/wide.hpp>
#include <handoff/monoids/exact_number.hpp>
#include <handoff/monoids/float_sum.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>

namespace handoff {

/// What Moments reads. The mean and the variance are empty if nothing was observed.
struct MeanVariance {
  std::uint64_t count = 0;
  std::optional<double> mean;
  std::optional<double> variance;  ///< of the population; infinity if no double holds it

  static constexpr std::string_view bound_class = "handoff.monoids.MeanVariance";
  [[nodiscard]] auto bound_arguments() const { return std::tuple(count, mean, variance); }

  friend bool operator==(const MeanVariance&, const MeanVariance&) = default;
};

/// The count, mean and variance of numbers. Their sum and that of their squares are exact, so each
/// result is rounded once, and a small spread around a large mean loses nothing.
///
/// Cost: a Count, a FloatSum and a sum of twice its width: about 40 bytes for ordinary data, and at
/// most 1,100. ⊕ and ⊔ take time in proportion, a read its square, and an observation constant time
/// on average.
struct Moments {
  /// Made by `of`, and opaque.
  struct Sums {
    std::uint64_t count = 0;
    FloatSum::Sum sum;
    detail::WideSum<2> squares;

    friend bool operator==(const Sums&, const Sums&) = default;
  };

  using value_type = Sums;
  static constexpr bool monotone = true;
  static constexpr bool infallible = true;

  static constexpr std::string_view name() { return "moments"; }
  static Sums zero() { return {}; }

  static void plus(Sums& x, const Sums& y) {
    Count::plus(x.count, y.count);
    FloatSum::plus(x.sum, y.sum);
    x.squares.plus(y.squares);
  }

  static void join(Sums& x, const Sums& y) {
    Count::join(x.count, y.count);
    FloatSum::join(x.sum, y.sum);
    x.squares.join(y.squares);
  }

  /// Zero unless x is above y in every sum: to mix sums that lag with others would give a mean that
  /// no observations have.
  static void minus(Sums& x, const Sums& y) {
    if (saturated(x)) return;
    if (x.count <= y.count || !handoff::leq(Moments(), y, x)) {
      x = {};
      return;
    }
    x.count -= y.count;
    FloatSum::minus(x.sum, y.sum);
    x.squares.minus(y.squares);
  }

  /// Throws std::invalid_argument for NaN and infinity.
  static Sums of(ExactNumber number) {
    Sums x;
    observe(x, number);
    return x;
  }

  static void observe(Sums& x, ExactNumber number) {
    const double real = number.real();
    detail::require(std::isfinite(real), "an observation must be finite, not NaN or infinity");
    detail::Binary term = detail::Binary::of(real);
    if (number.is_integer()) {
      const __int128_t size = real < 0 ? -number.integer() : number.integer();
      term = {.mantissa = static_cast<std::uint64_t>(size), .exponent = 0};
    }
    Count::plus(x.count, 1);
    x.sum.add(real < 0, term.mantissa, term.exponent);
    x.squares.add(__uint128_t{term.mantissa} * term.mantissa, 2 * term.exponent);
  }

  /// Throws CountOverflow if the number of observations has saturated.
  static MeanVariance read(const Sums& x) {
    if (saturated(x)) throw CountOverflow("count overflow: the moments have saturated");
    if (x.count == 0) return {};
    const detail::WideNumber size = x.sum.size();
    const detail::WideNumber squares = x.squares.value() * detail::WideNumber(x.count, 0);
    const detail::WideNumber square = size * size;
    // A join of values that have each seen what the other has not may have too few squares.
    const detail::WideNumber spread =
        square < squares ? distance(squares, square) : detail::WideNumber();
    return {.count = x.count,
            .mean = x.sum.sign() * size.over(x.count).rounded(),
            .variance = spread.over(x.count).over(x.count).rounded()};
  }

  static Sums sample(Random& random) {
    return of((static_cast<double>(random.below(100)) - 30) / 10);
  }

  static void validate(const Sums& x) {
    detail::require(x.count != 0 || x == Sums(), "there are sums of no observations");
  }

  static std::string show(const Sums& x) {
    if (x.count == 0) return "none";
    const std::string digest = detail::digest_text(Moments(), x);
    if (saturated(x)) return "overflow" + digest;
    const auto [count, mean, variance] = read(x);
    return "count=" + std::to_string(count) + " mean=" + detail::show_plain(mean) +
           " variance=" + detail::show_plain(variance) + digest;
  }

  static void save(OutputArchive& archive, const Sums& x) {
    archive.varint(x.count);
    FloatSum::save(archive, x.sum);
    x.squares.write(archive);
  }

  static void load(InputArchive& archive, Sums& x) {
    x.count = archive.varint();
    FloatSum::load(archive, x.sum);
    x.squares.read(archive);
  }

 private:
  static bool saturated(const Sums& x) {
    return x.count == Count::saturated || x.sum.saturated() || x.squares.saturated();
  }
};

}  // namespace handoff
