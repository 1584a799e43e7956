#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/value.hpp>
#include <handoff/core/random.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/detail/cells.hpp>
#include <handoff/monoids/detail/digest.hpp>
#include <handoff/monoids/detail/lookup.hpp>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

namespace handoff {

/// How often each item was seen, in bounded space: the sketch of Cormode and Muthukrishnan (2005).
///
/// An item adds to one Count in each of `depth` rows, and its estimate is the least of them. That
/// is never too low. It is too high by over e / width of the total with a chance of at most
/// e^-depth.
///
/// Cost: `depth` cells for each distinct item, up to width × depth; a cell takes about 2 bytes when
/// sent and 20 to 40 in memory. An observation or a look-up takes O(depth), and ⊕ and ⊔ constant
/// time for each cell of their second value.
class CountMin : public detail::CellMonoid<CountMin> {
 public:
  class Frequencies;

  static constexpr int max_width = 1U << 24U;

  CountMin() : CountMin(2048, 5) {}

  /// Throws std::invalid_argument unless 1 <= width <= 2^24 and 1 <= depth <= 32. The seed keys the
  /// hash.
  CountMin(int width, int depth, std::uint64_t seed = 0)
      : width_(static_cast<std::uint64_t>(width)), depth_(depth), seed_(seed) {
    if (width < 1 || width > max_width) {
      throw std::invalid_argument("width must be 1 to 2^24, not " + std::to_string(width));
    }
    if (depth < 1 || depth > 32) {
      throw std::invalid_argument("depth must be 1 to 32, not " + std::to_string(depth));
    }
    size_ = width_ * static_cast<std::uint64_t>(depth);
    stamp_ = detail::Stamp(params());
  }

  [[nodiscard]] int width() const { return static_cast<int>(width_); }
  [[nodiscard]] int depth() const { return depth_; }
  [[nodiscard]] std::uint64_t seed() const { return seed_; }

  static constexpr std::string_view name() { return "countmin"; }

  [[nodiscard]] std::string params() const {
    return "width=" + std::to_string(width_) + ",depth=" + std::to_string(depth_) +
           ",seed=" + std::to_string(seed_);
  }

  void minus(value_type& x, const value_type& y) const { subtract(x, y); }

  /// One item, which is any bytes, seen `times` times.
  [[nodiscard]] value_type of(std::string_view item, Amount times = 1) const {
    value_type x;
    observe(x, item, times);
    return x;
  }

  /// An integer is the same item as its decimal text, whatever its type.
  template <std::integral Integer>
  [[nodiscard]] value_type of(Integer item, Amount times = 1) const {
    return of(std::to_string(item), times);
  }

  void observe(value_type& x, std::string_view item, Amount times = 1) const {
    claim(x);
    if (times.value() == 0) return;
    detail::Probes probes(seed_, item);
    for (std::uint64_t row = 0; row < size_; row += width_) {
      Count::plus(x.words[row + probes.next(width_)], times.value());
    }
  }

  /// The item's estimate, without the copy that `read` makes. Throws CountOverflow if it has
  /// saturated.
  [[nodiscard]] std::uint64_t look_up(const value_type& x, std::string_view item) const {
    validate(x);
    detail::Probes probes(seed_, item);
    std::uint64_t least = Count::saturated;
    for (std::uint64_t row = 0; row < size_; row += width_) {
      least = std::min(least, x.at(row + probes.next(width_)));
    }
    return Count::read(least);
  }

  /// The number of observations. Throws CountOverflow if it has saturated.
  [[nodiscard]] std::uint64_t summary(const value_type& x) const {
    validate(x);
    return Count::read(least_row(x));
  }

  [[nodiscard]] Frequencies read(const value_type& x) const;

  [[nodiscard]] value_type sample(Random& random) const {
    const std::string item = "word" + std::to_string(random.below(1 + random.below(100)));
    return of(item, 1 + random.below(3));
  }

  [[nodiscard]] std::string show(const value_type& x) const {
    if (is_zero(x)) return "{}";
    return "total=" + Count::show(least_row(x)) + detail::digest_text(*this, x);
  }

 private:
  /// Each row has counted every observation. Rows differ only after a join of unordered values.
  [[nodiscard]] std::uint64_t least_row(const value_type& x) const {
    std::vector<std::uint64_t> rows(static_cast<std::size_t>(depth_));
    for (const auto& [number, count] : x.words) Count::plus(rows.at(number / width_), count);
    return *std::min_element(rows.begin(), rows.end());
  }

  std::uint64_t width_;
  int depth_;
  std::uint64_t seed_;
};

/// What a CountMin reads: `result[item]` is an estimate.
class CountMin::Frequencies : public detail::Lookup<CountMin> {
 public:
  using Lookup::Lookup;

  std::uint64_t operator[](const auto& item) const { return look_up(item); }
  [[nodiscard]] std::uint64_t total() const { return monoid_.summary(value_); }

  static constexpr std::string_view bound_class = "handoff.monoids._sketches.frequencies";

  [[nodiscard]] auto bound_arguments() const {
    return std::tuple(monoid_.width(), monoid_.depth(), monoid_.seed(), bytes());
  }
};

inline CountMin::Frequencies CountMin::read(const value_type& x) const { return {*this, x}; }

}  // namespace handoff
