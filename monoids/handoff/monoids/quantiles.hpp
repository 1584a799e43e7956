#pragma once

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <handoff/algebra/show.hpp>
#include <handoff/core/random.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/detail/bins.hpp>
#include <limits>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {
namespace detail {

/// floor(q × whole), for 0 <= q <= 1. A q stands for every number that rounds to it: 0.7 is a
/// little under 7/10, but 0.7 of 90 is 63.
inline std::uint64_t share_of(std::uint64_t whole, double q) {
  int exponent = 0;
  const auto digits = static_cast<std::uint64_t>(std::ldexp(std::frexp(q, &exponent), 54));
  const auto places = static_cast<unsigned>(54 - exponent);
  if (q == 0 || places >= 128) return 0;
  // `digits` counts halves of q's last place.
  const __uint128_t below = (__uint128_t{digits} * whole) >> places;
  const __uint128_t above = (__uint128_t{digits + 1} * whole) >> places;
  return static_cast<std::uint64_t>(std::min({above, below + 1, __uint128_t{whole}}));
}

}  // namespace detail

/// What Quantiles reads: the observations, each moved to the estimate of its bucket.
struct Distribution {
  struct Bucket {
    double estimate;
    std::uint64_t count;

    friend bool operator==(const Bucket&, const Bucket&) = default;
  };

  std::vector<Bucket> buckets;  ///< ascending
  std::uint64_t count = 0;

  /// Estimates the observation of rank floor(q × (count - 1)); empty if there is none.
  /// Throws std::invalid_argument unless 0 <= q <= 1.
  [[nodiscard]] std::optional<double> quantile(double q) const {
    if (std::isnan(q) || q < 0 || q > 1) {
      throw std::invalid_argument("a quantile is 0 to 1, not " + detail::show_plain(q));
    }
    if (buckets.empty()) return {};
    const std::uint64_t rank = detail::share_of(count - 1, q);
    std::uint64_t seen = 0;
    for (const Bucket& bucket : buckets) {
      seen += bucket.count;
      if (seen > rank) return bucket.estimate;
    }
    return buckets.back().estimate;
  }

  /// The same for several quantiles.
  [[nodiscard]] std::vector<std::optional<double>> quantiles(const std::vector<double>& qs) const {
    std::vector<std::optional<double>> estimates;
    estimates.reserve(qs.size());
    for (const double q : qs) estimates.push_back(quantile(q));
    return estimates;
  }

  static constexpr std::string_view bound_class = "handoff.monoids.Distribution";

  [[nodiscard]] auto bound_arguments() const {
    std::vector<std::pair<double, std::uint64_t>> pairs;
    pairs.reserve(buckets.size());
    for (const Bucket& bucket : buckets) pairs.emplace_back(bucket.estimate, bucket.count);
    return std::pair(count, std::move(pairs));
  }

  friend bool operator==(const Distribution&, const Distribution&) = default;
};

/// Quantiles within a relative error α, from the buckets of DDSketch (Masson, Rim and Lee, 2019).
///
/// With γ = (1 + α) / (1 - α), bucket i counts the magnitudes in (γ^(i-1), γ^i], apart for each
/// sign. Zero has a bucket too, which it shares with subnormal numbers. Buckets are never
/// collapsed, so merge order cannot matter; size follows the logarithm of the range observed.
/// NaN and infinity throw std::invalid_argument.
class Quantiles : public detail::BinnedMonoid<Quantiles> {
 public:
  Quantiles() : Quantiles(0.01) {}

  /// Throws std::invalid_argument unless 0.0001 <= relative_error <= 0.5.
  explicit Quantiles(double relative_error)
      : error_(checked(relative_error)),
        gamma_((1 + error_) / (1 - error_)),
        per_log_(1 / std::log(gamma_)),
        offset_(1 - index_of(Limits::min())),
        last_(offset_ + index_of(Limits::max())) {
    stamp_ = detail::Stamp(params());
  }

  [[nodiscard]] double relative_error() const { return error_; }

  static constexpr std::string_view name() { return "quantiles"; }
  [[nodiscard]] std::string params() const { return "error=" + detail::show_plain(error_); }

  /// Throws CountOverflow if the number of observations has saturated.
  [[nodiscard]] Distribution read(const value_type& x) const {
    validate(x);
    Distribution result{.buckets = {}, .count = x.total()};
    for (const auto& bin : x.used()) {
      result.buckets.push_back({.estimate = estimate(bin.number), .count = bin.count});
    }
    return result;
  }

  [[nodiscard]] value_type sample(Random& random) const {
    const auto size = static_cast<double>(random.below(1 + random.below(30)));
    return of(random.chance(0.1) ? -size : size);
  }

  void validate(const value_type& x) const {
    stamp_.check(*this, x.stamp());
    x.require_within(-last_, last_);
  }

  [[nodiscard]] std::string show(const value_type& x) const {
    return x.show([this](std::int32_t bin) {
      // Five digits tell the narrowest buckets apart.
      std::array<char, 32> text{};
      char* end = std::to_chars(text.data(), text.data() + text.size(), estimate(bin),
                                std::chars_format::general, 5)
                      .ptr;
      return '~' + std::string(text.data(), end);
    });
  }

  friend bool operator==(const Quantiles& a, const Quantiles& b) { return a.error_ == b.error_; }

 private:
  friend BinnedMonoid;
  using Limits = std::numeric_limits<double>;

  static double checked(double error) {
    if (error >= 0.0001 && error <= 0.5) return error;
    throw std::invalid_argument("relative_error must be 0.0001 to 0.5, not " +
                                detail::show_plain(error));
  }

  /// γ^index by squaring. IEEE 754 fixes every product, but not the last bit of pow or log.
  [[nodiscard]] double bound(std::int32_t index) const {
    double result = 1;
    double base = index < 0 ? 1 / gamma_ : gamma_;
    for (auto n = static_cast<std::uint32_t>(std::abs(index)); n > 0; n >>= 1U) {
      if ((n & 1U) != 0) result *= base;
      base *= base;
    }
    return result;
  }

  [[nodiscard]] std::int32_t bin_of(double observation) const {
    if (!std::isfinite(observation)) {
      throw std::invalid_argument("an observation must be finite, not NaN or infinity");
    }
    const double size = std::abs(observation);
    const std::int32_t bin = size < Limits::min() ? 0 : offset_ + index_of(size);
    return observation < 0 ? -bin : bin;
  }

  /// Near an edge the logarithm only guesses and bound() decides, so that every platform picks the
  /// same bucket. The two differ by under 0.00001 of a bucket.
  [[nodiscard]] std::int32_t index_of(double size) const {
    constexpr double near = 0.001;
    constexpr std::int32_t shift = 4'194'304;  // above any index, so that a cast rounds down
    const double position = (std::log(size) * per_log_) + shift;
    const auto whole = static_cast<std::int32_t>(position);
    const std::int32_t index = whole + 1 - shift;
    return std::abs(position - whole - 0.5) < 0.5 - near ? index : exact_index(size, index);
  }

  [[nodiscard]] std::int32_t exact_index(double size, std::int32_t index) const {
    while (bound(index) < size) ++index;
    while (bound(index - 1) >= size) --index;
    return index;
  }

  /// The point of a bucket that is within α of both its ends.
  [[nodiscard]] double estimate(std::int32_t bin) const {
    if (bin == 0) return 0;
    const double size = std::min(bound(std::abs(bin) - offset_ - 1) * (1 + error_), Limits::max());
    return bin < 0 ? -size : size;
  }

  double error_;
  double gamma_;
  double per_log_;       // buckets for each unit of the natural logarithm
  std::int32_t offset_;  // from a bucket's index to its bin, which is 1 for the least magnitude
  std::int32_t last_;
};

}  // namespace handoff
