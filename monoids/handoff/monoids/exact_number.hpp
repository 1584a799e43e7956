#pragma once

#include <bit>
#include <chrono>
#include <cmath>
#include <compare>
#include <concepts>
#include <cstdint>
#include <handoff/algebra/show.hpp>
#include <handoff/codec/archive.hpp>
#include <handoff/core/errors.hpp>
#include <string>
#include <utility>

namespace handoff {

/// An integer from -2^63 to 2^64 - 1, or a double, kept as it was given. A double alone would round
/// times in nanoseconds. Numbers compare by value, exactly, so 3 equals 3.0.
class ExactNumber {
 public:
  ExactNumber() = default;

  // NOLINTBEGIN(google-explicit-constructor): it stands in for any number
  template <std::integral Integer>
    requires(!std::same_as<Integer, bool> && !std::same_as<Integer, char> && sizeof(Integer) <= 8)
  ExactNumber(Integer number)
      : bits_(static_cast<std::uint64_t>(number)),
        form_(std::cmp_less(number, 0) ? Form::negative : Form::natural) {}

  /// Throws std::invalid_argument for NaN. -0.0 becomes 0.0.
  template <detail::PortableFloat Float>
  ExactNumber(Float number)
      : bits_(number == 0 ? 0 : std::bit_cast<std::uint64_t>(double{number})), form_(Form::real) {
    detail::require(!std::isnan(number), "NaN is not a number that can be ordered or summed");
  }
  // NOLINTEND(google-explicit-constructor)

  [[nodiscard]] bool is_integer() const { return form_ != Form::real; }

  /// Only if is_integer().
  [[nodiscard]] __int128_t integer() const {
    return form_ == Form::negative ? __int128_t{static_cast<std::int64_t>(bits_)} : bits_;
  }

  /// The nearest double.
  [[nodiscard]] double real() const {
    if (form_ == Form::real) return std::bit_cast<double>(bits_);
    return form_ == Form::natural ? static_cast<double>(bits_)
                                  : static_cast<double>(static_cast<std::int64_t>(bits_));
  }

  /// The same number, as an integer if it can be one.
  [[nodiscard]] ExactNumber simplest() const {
    if (is_integer()) return *this;
    const double x = real();
    if (x < -0x1p63 || x >= 0x1p64 || x != std::trunc(x)) return *this;
    return x < 0 ? ExactNumber(static_cast<std::int64_t>(x)) : static_cast<std::uint64_t>(x);
  }

  /// A double always has a point or an exponent.
  [[nodiscard]] std::string str() const {
    if (form_ == Form::natural) return std::to_string(bits_);
    if (form_ == Form::negative) return std::to_string(static_cast<std::int64_t>(bits_));
    const std::string text = detail::show_plain(real());
    return text.find_first_of(".en") == std::string::npos ? text + ".0" : text;
  }

  friend std::weak_ordering operator<=>(const ExactNumber& a, const ExactNumber& b) {
    if (a.is_integer() && b.is_integer()) return a.integer() <=> b.integer();
    const double x = a.real();
    const double y = b.real();
    if (x != y) return x < y ? std::weak_ordering::less : std::weak_ordering::greater;
    if (a.form_ == b.form_) return std::weak_ordering::equivalent;
    // The integer may have been rounded to the double, which is whole in any case.
    const auto whole = static_cast<__int128_t>(x);
    return a.is_integer() ? a.integer() <=> whole : whole <=> b.integer();
  }

  friend bool operator==(const ExactNumber& a, const ExactNumber& b) { return std::is_eq(a <=> b); }

  /// How many values of the first byte are a number's. An item's kinds follow them.
  static constexpr std::uint64_t forms = 3;

  void write(OutputArchive& archive) const {
    archive.fixed(static_cast<std::uint64_t>(form_), 1);
    if (form_ == Form::real) {
      archive.fixed(bits_, 8);
    } else {
      archive.varint(form_ == Form::natural ? bits_ : ~bits_);
    }
  }

  /// What follows the first byte, `form`.
  static ExactNumber read(InputArchive& archive, std::uint64_t form) {
    if (form >= forms) InputArchive::fail("a number or an item is of no known kind");
    if (static_cast<Form>(form) == Form::real) {
      const auto x = archive.read<double>();
      if (x == 0 && std::signbit(x)) InputArchive::fail("a zero is negative");
      return x;
    }
    const std::uint64_t bits = archive.varint();
    if (static_cast<Form>(form) == Form::natural) return bits;
    if (bits >> 63U != 0) InputArchive::fail("a number is too large for its field");
    return static_cast<std::int64_t>(~bits);
  }

 private:
  enum class Form : std::uint8_t { natural, negative, real };

  std::uint64_t bits_ = 0;
  Form form_ = Form::natural;
};

/// A time: a finite number, in any one unit. A time point is its nanoseconds since 1970.
class Instant : public ExactNumber {
 public:
  Instant() = default;

  // NOLINTBEGIN(google-explicit-constructor): it stands in for any time
  /// Throws std::invalid_argument for NaN and infinity, which no later time could replace.
  template <std::convertible_to<ExactNumber> Number>
  Instant(Number time) : ExactNumber(ExactNumber(time).simplest()) {
    detail::require(is_integer() || std::isfinite(real()), "a time must be finite");
  }

  /// Throws std::invalid_argument for a time whose nanoseconds do not fit 64 bits.
  template <class Duration>
  Instant(std::chrono::sys_time<Duration> time)
      : ExactNumber(in_nanoseconds(time.time_since_epoch())) {}
  // NOLINTEND(google-explicit-constructor)

 private:
  static std::int64_t in_nanoseconds(auto since) {
    constexpr double most_seconds = 9'223'372'036;
    detail::require(std::abs(std::chrono::duration<double>(since).count()) <= most_seconds,
                    "a time must be a number, or a date from 1678 to 2262");
    return std::chrono::nanoseconds(since).count();
  }
};

}  // namespace handoff
