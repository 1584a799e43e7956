#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <deque>
#include <exception>
#include <handoff/core/text.hpp>
#include <string>
#include <string_view>
#include <utility>

// One cell of a table, whatever library holds it, and what it converts to without Python.
//
// Each conversion gives what the cell's Python object would, or else declines. The rows then go
// through `of` as objects, which takes them or says what is wrong: so the rules stand only there.

namespace handoff::python {

struct Declined : std::exception {};

/// It points into its column, and owns nothing. It is two whole words, so that it stays in
/// registers.
class Cell {
 public:
  enum class Kind : std::uint8_t {
    missing,
    integer,  ///< an int64
    large,    ///< a uint64 that is no int64
    real,
    time,    ///< an int64 of 10^-scale seconds since 1970
    object,  ///< a PyObject* of any other type
    text,
    bytes,
    decimal,  ///< the bytes of a signed integer, times 10^-scale
  };

  Cell() = default;

  template <class Number>
  static Cell of_number(Number number) {
    if constexpr (std::floating_point<Number>) {
      return {Kind::real, std::bit_cast<std::uint64_t>(double{number})};
    } else {
      return {std::in_range<std::int64_t>(number) ? Kind::integer : Kind::large,
              static_cast<std::uint64_t>(+number)};
    }
  }

  static Cell of_time(std::int64_t count, std::int16_t scale) {
    return {Kind::time, static_cast<std::uint64_t>(count), 0, scale};
  }

  /// `size` is under 2^32.
  static Cell of_bytes(Kind kind, const char* data, std::size_t size, std::int16_t scale = 0) {
    return {kind, reinterpret_cast<std::uintptr_t>(data), size, scale};
  }

  static Cell of_object(void* object) {
    return {Kind::object, reinterpret_cast<std::uintptr_t>(object)};
  }

  [[nodiscard]] Kind kind() const { return static_cast<Kind>(rest_ & 0xFFU); }
  [[nodiscard]] bool is_missing() const { return rest_ == 0; }
  [[nodiscard]] bool has_bytes() const { return kind() >= Kind::text; }
  [[nodiscard]] std::int16_t scale() const { return static_cast<std::int16_t>(rest_ >> 16U); }
  [[nodiscard]] std::uint64_t bits() const { return bits_; }
  [[nodiscard]] std::int64_t integer() const { return static_cast<std::int64_t>(bits_); }
  [[nodiscard]] double real() const { return std::bit_cast<double>(bits_); }

  // NOLINTNEXTLINE(performance-no-int-to-ptr): it was a pointer
  [[nodiscard]] void* object() const { return reinterpret_cast<void*>(bits_); }

  [[nodiscard]] std::string_view view() const {
    return {static_cast<const char*>(object()), rest_ >> 32U};
  }

 private:
  Cell(Kind kind, std::uint64_t bits, std::uint64_t size = 0, std::int16_t scale = 0)
      : bits_(bits),
        rest_((size << 32U) | (std::uint64_t{static_cast<std::uint16_t>(scale)} << 16U) |
              static_cast<std::uint64_t>(kind)) {}

  std::uint64_t bits_ = 0;
  std::uint64_t rest_ = 0;
};

/// Keeps the text that numbers are written as, for as long as it lives.
class TextStore {
 public:
  std::string_view keep(std::string_view text) {
    if (blocks_.empty() || blocks_.back().size() + text.size() > blocks_.back().capacity()) {
      blocks_.emplace_back().reserve(std::max(text.size(), block_bytes));
    }
    std::string& block = blocks_.back();
    block += text;
    return std::string_view(block).substr(block.size() - text.size());
  }

 private:
  static constexpr std::size_t block_bytes = 4096;

  std::deque<std::string> blocks_;
};

namespace cells {

/// A decimal cell as text, such as "-1250e-2".
inline std::string decimal_text(const Cell& cell) {
  __int128_t units = 0;
  std::memcpy(&units, cell.view().data(), cell.view().size());
  const std::size_t unused = 8 * (sizeof(units) - cell.view().size());
  // NOLINTNEXTLINE(bugprone-signed-bitwise): the shift extends the sign
  units = static_cast<__int128_t>(static_cast<__uint128_t>(units) << unused) >> unused;
  std::string text;
  for (__int128_t rest = units; text.empty() || rest != 0; rest /= 10) {
    text += static_cast<char>('0' + std::abs(static_cast<int>(rest % 10)));
  }
  if (units < 0) text += '-';
  std::ranges::reverse(text);
  return cell.scale() == 0 ? text : text + 'e' + std::to_string(-cell.scale());
}

template <std::integral T>
T other_whole(Cell cell) {
  if (cell.kind() == Cell::Kind::large) {
    if (std::in_range<T>(cell.bits())) return static_cast<T>(cell.bits());
  } else if (cell.kind() == Cell::Kind::real) {
    const auto number = std::abs(cell.real()) < 0x1p63 ? static_cast<std::int64_t>(cell.real()) : 0;
    if (static_cast<double>(number) == cell.real() && std::in_range<T>(number)) {
      return static_cast<T>(number);
    }
  } else if (cell.kind() == Cell::Kind::decimal && cell.scale() == 0) {
    const std::string text = decimal_text(cell);
    T number = 0;
    if (std::from_chars(text.data(), text.data() + text.size(), number).ec == std::errc()) {
      return number;
    }
  }
  throw Declined();
}

template <std::integral T>
[[gnu::always_inline]] inline T whole(const Cell& cell) {
  const bool fits = cell.kind() == Cell::Kind::integer && std::in_range<T>(cell.integer());
  return fits ? static_cast<T>(cell.integer()) : other_whole<T>(cell);
}

/// Monoids differ on what to do with a number that a double cannot hold, so that is declined.
inline double number(const Cell& cell) {
  if (cell.kind() == Cell::Kind::real) return cell.real();
  const auto integer = whole<std::int64_t>(cell);
  const auto rounded = static_cast<double>(integer);
  if (rounded >= 0x1p63 || static_cast<std::int64_t>(rounded) != integer) throw Declined();
  return rounded;
}

inline std::int64_t nanoseconds(const Cell& time) {
  std::int64_t count = time.integer();
  for (int places = time.scale(); places < 9; places += 3) {
    if (__builtin_mul_overflow(count, 1000, &count)) throw Declined();
  }
  return count;
}

/// For a T that is made from each kind of number, and keeps it exact.
template <class T>
T exact(const Cell& cell) {
  if (cell.kind() == Cell::Kind::real) return T(cell.real());
  if (cell.kind() == Cell::Kind::decimal) throw Declined();
  return cell.kind() == Cell::Kind::large ? T(cell.bits()) : T(whole<std::int64_t>(cell));
}

inline std::string_view text(const Cell& cell) {
  if (cell.kind() != Cell::Kind::text || !is_utf8(cell.view())) throw Declined();
  return cell.view();
}

inline std::string_view digits(const Cell& cell, TextStore& store) {
  std::array<char, 24> text{};
  char* const last = text.data() + text.size();
  const char* const end = cell.kind() == Cell::Kind::large
                              ? std::to_chars(text.data(), last, cell.bits()).ptr
                              : std::to_chars(text.data(), last, whole<std::int64_t>(cell)).ptr;
  return store.keep({text.data(), end});
}

/// Text, bytes, or a whole number as its digits.
inline std::string_view item(const Cell& cell, TextStore& store) {
  const bool is_string = cell.kind() == Cell::Kind::text || cell.kind() == Cell::Kind::bytes;
  return is_string ? cell.view() : digits(cell, store);
}

/// An exact amount, as text.
inline std::string_view amount(const Cell& cell, TextStore& store) {
  if (cell.kind() == Cell::Kind::text) return cell.view();
  return cell.kind() == Cell::Kind::decimal ? store.keep(decimal_text(cell)) : digits(cell, store);
}

}  // namespace cells
}  // namespace handoff::python
