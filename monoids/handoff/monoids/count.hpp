#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/algebra/whole.hpp>
#include <handoff/core/errors.hpp>
#include <handoff/core/random.hpp>
#include <limits>
#include <string>
#include <string_view>

namespace handoff {

/// How much to count. A negative amount throws, and a fractional one does not compile.
using Amount = Whole<std::uint64_t>;

/// The same for what may also go down.
using SignedAmount = Whole<std::int64_t>;

/// Natural numbers under + and max.
///
/// A sum sticks at 2^64 - 1. To wrap would break the laws, and to throw would stop every node that
/// the value reaches; so only read() fails.
struct Count {
  using value_type = std::uint64_t;
  static constexpr bool monotone = true;
  static constexpr value_type saturated = std::numeric_limits<value_type>::max();

  static constexpr std::string_view name() { return "count"; }
  static constexpr value_type zero() { return 0; }
  static constexpr void plus(value_type& x, value_type y) noexcept {
    x = y > saturated - x ? saturated : x + y;
  }
  static constexpr void join(value_type& x, value_type y) noexcept { x = std::max(x, y); }

  /// Stops at zero. A count that has saturated stays so, since what is left of it is unknown.
  static constexpr void minus(value_type& x, value_type y) noexcept {
    if (x != saturated) x -= std::min(x, y);
  }

  static constexpr value_type of(Amount amount) { return amount.value(); }

  /// Throws CountOverflow if the count has saturated.
  static constexpr std::uint64_t read(value_type x) {
    if (x == saturated) throw CountOverflow("count overflow: it has saturated at 2^64 - 1");
    return x;
  }

  /// up - down. Throws CountOverflow if either has saturated or the result needs more than 64 bits.
  static constexpr std::int64_t balance(value_type up, value_type down) {
    const auto difference = static_cast<std::int64_t>(read(up) - read(down));
    if ((difference < 0) != (up < down)) {
      throw CountOverflow("count overflow: the balance does not fit a signed 64-bit integer");
    }
    return difference;
  }

  static value_type sample(Random& random) { return 1 + random.below(5); }

  static std::string show(value_type x) { return x == saturated ? "overflow" : std::to_string(x); }
};

}  // namespace handoff
