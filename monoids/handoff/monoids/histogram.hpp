#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/show.hpp>
#include <handoff/core/random.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/detail/bins.hpp>
#include <initializer_list>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

/// Exact counts of observations between given bounds.
///
/// n bounds make n + 1 bins. Bin i counts bounds[i - 1] < x <= bounds[i], as Prometheus does; the
/// first bin has no lower bound and the last no upper one. NaN throws std::invalid_argument.
class Histogram : public detail::BinnedMonoid<Histogram> {
 public:
  static constexpr std::size_t max_bounds = 10'000;

  /// Throws std::invalid_argument unless the bounds are finite and strictly ascending. An
  /// infinite edge at either end is dropped, since the outer bins are open already.
  explicit Histogram(std::vector<double> bounds)
      : bounds_(std::make_shared<const std::vector<double>>(checked(std::move(bounds)))) {
    stamp_ = detail::Stamp(params());
  }

  Histogram(std::initializer_list<double> bounds) : Histogram(std::vector<double>(bounds)) {}

  [[nodiscard]] const std::vector<double>& bounds() const { return *bounds_; }

  static constexpr std::string_view name() { return "histogram"; }

  [[nodiscard]] std::string params() const {
    return detail::list_text(bounds(), &detail::show_plain<double>, ",");
  }

  /// The count in each bin. Throws CountOverflow if one has saturated.
  [[nodiscard]] std::vector<std::uint64_t> read(const value_type& x) const {
    validate(x);
    std::vector<std::uint64_t> counts(bounds().size() + 1);
    for (const auto& bin : x.used()) {
      counts[static_cast<std::size_t>(bin.number)] = Count::read(bin.count);
    }
    return counts;
  }

  [[nodiscard]] value_type sample(Random& random) const {
    const auto bin = static_cast<std::int32_t>(random.below(bounds().size() + 1));
    return {stamp_, {.number = bin, .count = 1 + random.below(3)}};
  }

  void validate(const value_type& x) const {
    stamp_.check(*this, x.stamp());
    x.require_within(0, static_cast<std::int32_t>(bounds().size()));
  }

  [[nodiscard]] std::string show(const value_type& x) const {
    return x.show([this](std::int32_t number) {
      const auto bin = static_cast<std::size_t>(number);
      return bin < bounds().size() ? "<=" + detail::show_plain(bounds()[bin])
                                   : '>' + detail::show_plain(bounds().back());
    });
  }

  friend bool operator==(const Histogram& a, const Histogram& b) {
    return a.bounds_ == b.bounds_ || a.bounds() == b.bounds();
  }

 private:
  friend BinnedMonoid;

  [[nodiscard]] std::int32_t bin_of(double observation) const {
    if (std::isnan(observation)) throw std::invalid_argument("NaN belongs in no bin");
    return static_cast<std::int32_t>(
        detail::count_while(bounds(), [&](double bound) { return bound < observation; }));
  }

  static std::vector<double> checked(std::vector<double> bounds) {
    // Prometheus users write the last edge, and NumPy's both.
    if (bounds.size() > 1 && bounds.back() == HUGE_VAL) bounds.pop_back();
    if (bounds.size() > 1 && bounds.front() == -HUGE_VAL) bounds.erase(bounds.begin());
    if (bounds.empty() || bounds.size() > max_bounds) {
      throw std::invalid_argument("a histogram has 1 to 10000 bounds, not " +
                                  std::to_string(bounds.size()));
    }
    for (std::size_t i = 0; i < bounds.size(); ++i) {
      if (!std::isfinite(bounds[i])) {
        throw std::invalid_argument("bounds must be finite: the outer bins are open already");
      }
      if (i > 0 && bounds[i] <= bounds[i - 1]) {
        throw std::invalid_argument("bounds must ascend, but " + detail::show_plain(bounds[i]) +
                                    " follows " + detail::show_plain(bounds[i - 1]));
      }
      if (bounds[i] == 0) bounds[i] = 0;  // -0.0 must give the same fingerprint
    }
    return bounds;
  }

  std::shared_ptr<const std::vector<double>> bounds_;
};

}  // namespace handoff
