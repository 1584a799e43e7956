#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

// Tells rounding from other faults by the text of the values, which is all that the checker knows
// of them. So it finds floats at any depth, in C++ and in Python alike.

namespace handoff::detail {

inline constexpr std::string_view rounding_advice =
    "The sides differ only by rounding. FloatSum, in the catalogue, adds floats exactly and in any "
    "order.";

/// A text taken apart into its numbers and the rest.
struct Numerals {
  std::string rest;
  std::vector<double> numbers;
  double largest = 0;         // in magnitude
  bool has_fraction = false;  // some number is written as only a float is

  [[gnu::cold]] explicit Numerals(const std::string& text) {
    const auto is_digit = [&](std::size_t at) { return text[at] >= '0' && text[at] <= '9'; };
    for (std::size_t at = 0; at < text.size();) {
      const bool negative = text[at] == '-' && is_digit(at + 1);
      if (!negative && !is_digit(at)) {
        if (text[at] != ' ') rest += text[at];  // NumPy pads numbers to one width
        ++at;
        continue;
      }
      // Not by strtod, which follows the locale. A few digits of precision are enough.
      double number = 0;
      int exponent = 0;
      for (at += negative ? 1 : 0; is_digit(at); ++at) number = (10 * number) + (text[at] - '0');
      if (text[at] == '.') {
        has_fraction = true;
        double unit = 1;
        for (++at; is_digit(at); ++at) number += (unit /= 10) * (text[at] - '0');
      }
      if ((text[at] == 'e' || text[at] == 'E') && (text[at + 1] == '+' || text[at + 1] == '-')) {
        has_fraction = true;
        const int sign = text[at + 1] == '-' ? -1 : 1;
        for (at += 2; is_digit(at); ++at) {
          exponent = std::clamp((10 * exponent) + (sign * (text[at] - '0')), -999, 999);
        }
      }
      number *= std::pow(10.0, exponent);
      largest = std::max(largest, number);
      numbers.push_back(negative ? -number : number);
      rest += '#';
    }
  }
};

/// Whether two unequal results of adding `terms` are as close as rounding would leave them. They
/// may even print alike, if their text has fewer digits than they do.
[[gnu::cold]] inline bool differ_by_rounding(const std::string& left, const std::string& right,
                                             const std::string& terms) {
  const Numerals a(left);
  const Numerals b(right);
  const Numerals all(left + ' ' + right + ' ' + terms);
  if (a.rest != b.rest || a.numbers.size() != b.numbers.size()) return false;
  if (left == right) return all.has_fraction;
  for (std::size_t n = 0; n < a.numbers.size(); ++n) {
    const double gap = std::abs(a.numbers[n] - b.numbers[n]);
    const double size = std::abs(a.numbers[n]);
    // A few steps of a 32-bit float. Whole floats print as integers do, but round only from 2^24.
    const bool near = gap <= size * 0x1p-21 && (all.has_fraction || size >= 0x1p24);
    // Large terms that cancel leave an error of their own size.
    const bool cancelled = all.has_fraction && gap <= all.largest * 0x1p-50;
    if (gap != 0 && !near && !cancelled) return false;
  }
  return true;
}

}  // namespace handoff::detail
