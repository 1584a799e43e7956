#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <random>

namespace handoff {

/// Seeded randomness that replays on every standard library: the standard fixes the output of
/// mt19937_64 but not of its distributions, so those are defined here.
class Random {
 public:
  explicit Random(std::uint64_t seed) : engine_(seed) {}

  std::uint64_t bits() { return engine_(); }

  /// One of 0 .. bound - 1, with a bias below bound / 2^64. `bound` must not be 0.
  std::uint64_t below(std::uint64_t bound) { return bits() % bound; }

  /// Uniform in [0, 1).
  double unit() { return static_cast<double>(bits() >> 11U) * 0x1p-53; }

  bool chance(double probability) { return unit() < probability; }

  double weibull(double scale, double shape) {
    const double exponential = -std::log1p(-unit());
    return scale * (shape == 2 ? std::sqrt(exponential) : std::pow(exponential, 1 / shape));
  }

  /// One element of a non-empty random-access range.
  template <class Range>
  auto& pick(Range& range) {
    return std::begin(range)[static_cast<std::ptrdiff_t>(below(std::size(range)))];
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace handoff
