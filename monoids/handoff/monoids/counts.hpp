#pragma once

#include <algorithm>
#include <array>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/show.hpp>
#include <handoff/core/errors.hpp>
#include <handoff/core/random.hpp>
#include <handoff/core/text.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/detail/cells.hpp>
#include <handoff/monoids/exact_number.hpp>
#include <initializer_list>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace handoff {

/// A place in an array: a number for each dimension, as in `3` or `{1, 2}`.
class CellIndex {
 public:
  static constexpr std::size_t max_dimensions = 8;

  CellIndex() = default;

  // NOLINTBEGIN(google-explicit-constructor): it stands in for any index
  /// Throws std::invalid_argument for a number that is not whole.
  template <std::convertible_to<ExactNumber> Number>
  CellIndex(Number number) : size_(1) {
    const ExactNumber whole = ExactNumber(number).simplest();
    if (!whole.is_integer() || whole.integer() > INT64_MAX) {
      throw std::invalid_argument(whole.str() + " is not an index");
    }
    numbers_[0] = static_cast<std::int64_t>(whole.integer());
  }

  CellIndex(std::span<const std::int64_t> numbers) : size_(numbers.size()) {
    detail::require(size_ <= max_dimensions, "an array has at most 8 dimensions");
    std::copy(numbers.begin(), numbers.end(), numbers_.begin());
  }
  // NOLINTEND(google-explicit-constructor)

  CellIndex(std::initializer_list<std::int64_t> numbers)
      : CellIndex(std::span(numbers.begin(), numbers.size())) {}

  [[nodiscard]] std::span<const std::int64_t> numbers() const { return {numbers_.data(), size_}; }

  [[nodiscard]] std::string str() const {
    return '(' + detail::list_text(numbers(), &detail::show_plain<std::int64_t>) + ')';
  }

 private:
  std::array<std::int64_t, max_dimensions> numbers_{};
  std::size_t size_ = 0;
};

/// An array of Counts with a fixed shape, such as a heat map or a confusion matrix.
///
/// Cost: only cells other than 0 take space, about 2 bytes each when sent and 20 to 40 in memory.
/// An observation takes constant time, ⊕ and ⊔ that for each cell of their second value, and a read
/// that for each cell of the shape.
class Counts : public detail::CellMonoid<Counts> {
 public:
  static constexpr std::int64_t max_cells = 1U << 24U;

  /// Throws std::invalid_argument unless there are 1 to 8 dimensions and 1 to 2^24 cells.
  explicit Counts(const std::vector<std::int64_t>& shape) : shape_(std::span(shape)) {
    detail::require(!shape.empty(), "a shape has at least one dimension");
    size_ = 1;
    for (const std::int64_t length : shape) {
      if (length < 1 || length > max_cells / static_cast<std::int64_t>(size_)) {
        throw std::invalid_argument("a shape has 1 to 2^24 cells, unlike " + shape_.str());
      }
      size_ *= static_cast<std::uint64_t>(length);
    }
    stamp_ = detail::Stamp(params());
  }

  Counts(std::initializer_list<std::int64_t> shape) : Counts(std::vector<std::int64_t>(shape)) {}

  [[nodiscard]] std::span<const std::int64_t> shape() const { return shape_.numbers(); }

  static constexpr std::string_view name() { return "counts"; }

  [[nodiscard]] std::string params() const {
    return detail::list_text(shape(), &detail::show_plain<std::int64_t>, ",");
  }

  void minus(value_type& x, const value_type& y) const { subtract(x, y); }

  /// One cell, counted `times` times. Throws std::invalid_argument if it is outside the shape.
  [[nodiscard]] value_type of(const CellIndex& index, Amount times = 1) const {
    value_type x;
    observe(x, index, times);
    return x;
  }

  /// A count for every cell, with the last index changing fastest.
  [[nodiscard]] value_type of(std::span<const std::uint64_t> array) const {
    if (array.size() != size_) {
      throw std::invalid_argument("the shape " + shape_.str() + " has " + std::to_string(size_) +
                                  " cells, not " + std::to_string(array.size()));
    }
    value_type x;
    claim(x);
    for (std::size_t number = 0; number < array.size(); ++number) {
      if (array[number] != 0) x.words.emplace(number, array[number]);
    }
    return x;
  }

  void observe(value_type& x, const CellIndex& index, Amount times = 1) const {
    const std::uint64_t number = number_of(index);
    claim(x);
    if (times.value() != 0) Count::plus(x.words[number], times.value());
  }

  /// Every cell, with the last index changing fastest. Throws CountOverflow if one has saturated.
  [[nodiscard]] std::vector<std::uint64_t> read(const value_type& x) const {
    validate(x);
    std::vector<std::uint64_t> array(size_);
    for (const auto& [number, count] : x.words) array[number] = Count::read(count);
    return array;
  }

  [[nodiscard]] value_type sample(Random& random) const {
    value_type x;
    claim(x);
    const std::uint64_t number = random.below(1 + random.below(size_));
    x.words.emplace(number, 1 + random.below(3));
    return x;
  }

  [[nodiscard]] std::string show(const value_type& x) const {
    const auto cell = [this](const auto& each) {
      return label(each.first) + ": " + Count::show(each.second);
    };
    return '{' + detail::list_text(x.ascending(), cell) + '}';
  }

 private:
  [[nodiscard]] std::uint64_t number_of(const CellIndex& index) const {
    const auto numbers = index.numbers();
    if (numbers.size() != shape().size()) refuse(index, "needs one number for each dimension of");
    std::int64_t number = 0;
    for (std::size_t i = 0; i < numbers.size(); ++i) {
      if (numbers[i] < 0 || numbers[i] >= shape()[i]) refuse(index, "is outside");
      number = (number * shape()[i]) + numbers[i];
    }
    return static_cast<std::uint64_t>(number);
  }

  [[noreturn]] void refuse(const CellIndex& index, const char* rule) const {
    throw std::invalid_argument("the index " + index.str() + ' ' + rule + " the shape " +
                                shape_.str());
  }

  [[nodiscard]] std::string label(std::uint64_t number) const {
    if (shape().size() == 1) return std::to_string(number);
    std::vector<std::int64_t> index(shape().size());
    auto rest = static_cast<std::int64_t>(number);
    for (std::size_t i = index.size(); i > 0; --i) {
      index[i - 1] = rest % shape()[i - 1];
      rest /= shape()[i - 1];
    }
    return CellIndex(std::span(index)).str();
  }

  CellIndex shape_;
};

}  // namespace handoff
