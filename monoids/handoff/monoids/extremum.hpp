#pragma once

#include <cmath>
#include <concepts>
#include <handoff/algebra/show.hpp>
#include <handoff/codec/archive.hpp>
#include <handoff/core/random.hpp>
#include <limits>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

namespace handoff {

/// The greatest or least number seen, or none. Both ⊕ and ⊔ keep the more extreme one.
/// `T` is double or an integer type. Use it as Max or Min.
template <class T, bool greatest>
  requires std::same_as<T, double> || (std::integral<T> && !std::same_as<T, bool>)
struct Extremum {
  using value_type = std::optional<T>;
  static constexpr bool monotone = true;

  static constexpr std::string_view name() { return greatest ? "max" : "min"; }

  static std::string params() {
    if (std::same_as<T, double>) return "float64";
    return (std::is_signed_v<T> ? "int" : "uint") + std::to_string(8 * sizeof(T));
  }

  static constexpr value_type zero() { return {}; }
  static constexpr void plus(value_type& x, const value_type& y) noexcept { join(x, y); }
  static constexpr void join(value_type& x, const value_type& y) noexcept {
    if (y && (!x || (greatest ? *x < *y : *y < *x))) x = y;
  }

  /// Throws std::invalid_argument for NaN.
  static value_type of(double number)
    requires std::same_as<T, double>
  {
    validate(number);
    return number == 0 ? 0.0 : number;  // -0.0 would make the result depend on merge order
  }

  /// Throws std::overflow_error for an integer that `T` cannot hold exactly.
  template <std::integral Integer>
  static value_type of(Integer number) {
    if (!holds(number)) {
      throw std::overflow_error(std::to_string(number) + " does not fit " + std::string(name()) +
                                '(' + params() + ") exactly");
    }
    return static_cast<T>(number);
  }

  /// Empty if nothing was observed.
  static constexpr std::optional<T> read(const value_type& x) { return x; }

  static value_type sample(Random& random) {
    const auto number = static_cast<T>(random.below(100));
    return std::is_signed_v<T> ? static_cast<T>(number - 50) : number;
  }

  static void validate(const value_type& x) {
    if (x && std::isnan(*x)) throw std::invalid_argument("NaN is neither great nor small");
  }

  static std::string show(const value_type& x) { return detail::show_plain(x); }

  static void save(OutputArchive& archive, const value_type& x) {
    archive(x.has_value());
    if (x) archive(*x);
  }

  static void load(InputArchive& archive, value_type& x) {
    if (!archive.read<bool>()) return;
    const T number = archive.read<T>();
    if (number == 0 && std::signbit(number)) InputArchive::fail("a zero is negative");
    x = number;
  }

 private:
  template <std::integral Integer>
  static bool holds(Integer number) {
    if constexpr (std::integral<T>) {
      return std::in_range<T>(number);
    } else {
      const auto rounded = static_cast<double>(number);
      return rounded < std::ldexp(1.0, std::numeric_limits<Integer>::digits) &&
             static_cast<Integer>(rounded) == number;
    }
  }
};

template <class T = double>
using Max = Extremum<T, true>;

template <class T = double>
using Min = Extremum<T, false>;

}  // namespace handoff
