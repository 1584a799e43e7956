#pragma once

#include <algorithm>
#include <charconv>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/archive.hpp>
#include <handoff/core/random.hpp>
#include <handoff/core/text.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/detail/stamp.hpp>
#include <limits>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <tuple>

namespace handoff {
namespace detail {

inline std::string decimal_text(std::uint64_t units, int places) {
  std::string text = std::to_string(units);
  if (places < 0) return text + 'e' + std::to_string(-std::int64_t{places});
  const auto fraction = static_cast<std::size_t>(places);
  if (text.size() <= fraction) text.insert(0, fraction + 1 - text.size(), '0');
  if (fraction > 0) text.insert(text.size() - fraction, 1, '.');
  return text;
}

constexpr std::uint64_t magnitude(std::int64_t number) {
  const auto bits = static_cast<std::uint64_t>(number);
  return number < 0 ? 0 - bits : bits;
}

/// ± digits × 10^exponent. The digits neither start nor end with 0, so a zero has none.
struct ParsedDecimal {
  bool negative = false;
  std::string digits;
  std::int64_t exponent = 0;

  explicit ParsedDecimal(std::string_view whole) {
    std::string_view text = whole;
    negative = take_sign(text);
    digits = take_digits(text);
    if (take(text, '.')) {
      const std::string_view fraction = take_digits(text);
      digits += fraction;
      exponent -= std::ssize(fraction);
    }
    bool valid = !digits.empty();
    if (take(text, 'e') || take(text, 'E')) {
      const bool small = take_sign(text);
      const std::string_view power = take_digits(text);
      valid = valid && !power.empty();
      std::int64_t shift = 0;
      for (const char digit : power) shift = std::min((shift * 10) + (digit - '0'), max_exponent);
      exponent += small ? -shift : shift;
    }
    if (!valid || !text.empty()) {
      throw std::invalid_argument(quote(whole) + " is not a decimal number such as \"-12.50\"");
    }
    digits.erase(0, digits.find_first_not_of('0'));
    for (; digits.ends_with('0'); digits.pop_back()) ++exponent;
  }

 private:
  // Caps the exponent. No text has enough digits to bring a larger one back into range.
  static constexpr std::int64_t max_exponent = 1'000'000'000'000'000;

  static bool take(std::string_view& text, char wanted) {
    if (!text.starts_with(wanted)) return false;
    text.remove_prefix(1);
    return true;
  }

  static bool take_sign(std::string_view& text) { return !take(text, '+') && take(text, '-'); }

  static std::string_view take_digits(std::string_view& text) {
    const std::string_view run = text.substr(0, text.find_first_not_of("0123456789"));
    text.remove_prefix(run.size());
    return run;
  }
};

}  // namespace detail

/// An exact number: units × 10^-places.
struct Decimal {
  std::int64_t units = 0;
  int places = 0;

  /// With all its places, as in "-12.50".
  [[nodiscard]] std::string str() const {
    return (units < 0 ? "-" : "") + detail::decimal_text(detail::magnitude(units), places);
  }

  static constexpr std::string_view bound_class = "decimal.Decimal";
  [[nodiscard]] auto bound_arguments() const { return std::tuple(str()); }

  friend bool operator==(const Decimal&, const Decimal&) = default;
};

/// An exact signed sum with a fixed number of decimal places, for money. Nothing is ever rounded.
///
/// Credits and debits are counted apart, so that both only grow; each saturates at 2^64 - 1 units.
/// A read is the difference of two lower bounds, so until the network settles it may lie on either
/// side of the true total.
class DecimalSum {
 public:
  struct Sides {
    std::uint64_t credits = 0;  ///< in units of the last place
    std::uint64_t debits = 0;
    detail::Stamp stamp;

    friend bool operator==(const Sides&, const Sides&) = default;
  };

  using value_type = Sides;
  static constexpr bool monotone = true;
  static constexpr bool infallible = true;
  static constexpr int max_places = 18;

  DecimalSum() : DecimalSum(2) {}

  explicit DecimalSum(int places) : places_(places), stamp_(params()) {
    if (places < 0 || places > max_places) {
      throw std::invalid_argument("places must be 0 to 18, not " + std::to_string(places));
    }
  }

  [[nodiscard]] int places() const { return places_; }

  static constexpr std::string_view name() { return "decimal"; }
  [[nodiscard]] std::string params() const { return "places=" + std::to_string(places_); }

  static Sides zero() { return {}; }

  void plus(Sides& x, const Sides& y) const {
    stamp_.combine(*this, x.stamp, y.stamp);
    Count::plus(x.credits, y.credits);
    Count::plus(x.debits, y.debits);
  }

  void join(Sides& x, const Sides& y) const {
    stamp_.combine(*this, x.stamp, y.stamp);
    Count::join(x.credits, y.credits);
    Count::join(x.debits, y.debits);
  }

  void minus(Sides& x, const Sides& y) const {
    stamp_.combine(*this, x.stamp, y.stamp);
    Count::minus(x.credits, y.credits);
    Count::minus(x.debits, y.debits);
  }

  /// An amount such as "-12.50" or "1e3". Throws std::invalid_argument if it would need rounding,
  /// and std::overflow_error if it is 2^63 units or more.
  [[nodiscard]] Sides of(std::string_view amount) const {
    detail::ParsedDecimal parsed(amount);
    if (parsed.digits.empty()) return {};
    const std::int64_t zeros = parsed.exponent + places_;
    if (zeros < 0) {
      throw std::invalid_argument(quote(amount) + " has more than " + std::to_string(places_) +
                                  " decimal places: round it first, or use more places");
    }
    std::string& digits = parsed.digits;
    digits.append(static_cast<std::size_t>(std::min<std::int64_t>(zeros, max_places + 1)), '0');
    std::int64_t units = 0;
    if (std::from_chars(digits.data(), digits.data() + digits.size(), units).ec != std::errc()) {
      throw std::overflow_error(
          quote(amount) + " is too large: the limit is " +
          detail::decimal_text(std::numeric_limits<std::int64_t>::max(), places_));
    }
    return of_units(parsed.negative ? -units : units);
  }

  /// A whole amount: of(3) is 3.00.
  template <std::integral Integer>
  [[nodiscard]] Sides of(Integer amount) const {
    return of(std::to_string(amount));
  }

  [[nodiscard]] Sides of(const Decimal& amount) const {
    return of(std::to_string(amount.units) + 'e' + std::to_string(-std::int64_t{amount.places}));
  }

  template <std::floating_point Float>
  Sides of(Float a_float_is_not_exact_so_pass_text) const = delete;

  /// An amount in units of the last place: with two places, of_units(3) is 0.03.
  [[nodiscard]] Sides of_units(SignedAmount units) const {
    const bool debit = units.value() < 0;
    const std::uint64_t size = detail::magnitude(units.value());
    return {.credits = debit ? 0 : size, .debits = debit ? size : 0, .stamp = stamp_};
  }

  /// Throws CountOverflow if either side has saturated or the balance needs more than 64 bits.
  [[nodiscard]] Decimal read(const Sides& x) const {
    validate(x);
    return {.units = Count::balance(x.credits, x.debits), .places = places_};
  }

  [[nodiscard]] Sides sample(Random& random) const {
    const auto units = static_cast<std::int64_t>(1 + random.below(10'000));
    return of_units(random.chance(0.6) ? units : -units);
  }

  void validate(const Sides& x) const { stamp_.check(*this, x.stamp); }

  [[nodiscard]] std::string show(const Sides& x) const {
    const auto side = [this](std::uint64_t units) {
      return units == Count::saturated ? Count::show(units) : detail::decimal_text(units, places_);
    };
    return side(x.credits) + " - " + side(x.debits);
  }

  static void save(OutputArchive& archive, const Sides& x) { archive(x.credits, x.debits); }

  void load(InputArchive& archive, Sides& x) const {
    archive(x.credits, x.debits);
    x.stamp = stamp_;
  }

  friend bool operator==(const DecimalSum&, const DecimalSum&) = default;

 private:
  int places_;
  detail::Stamp stamp_;
};

}  // namespace handoff
