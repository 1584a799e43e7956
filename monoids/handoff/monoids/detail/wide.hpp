#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/archive.hpp>
#include <string_view>
#include <vector>

namespace handoff::detail {

/// The size of a finite double, as mantissa × 2^exponent.
struct Binary {
  static constexpr int min_exponent = -1074;

  std::uint64_t mantissa = 0;
  int exponent = 0;

  static Binary of(double number) {
    const auto bits = std::bit_cast<std::uint64_t>(number);
    const auto biased = static_cast<int>((bits >> 52U) & 0x7FFU);
    const std::uint64_t unit = std::uint64_t{1} << 52U;
    return {.mantissa = (bits & (unit - 1)) | (biased == 0 ? 0 : unit),
            .exponent = std::max(biased, 1) - 1 + min_exponent};
  }
};

/// A binary number of 0 or more with as many digits as it needs, on either side of the point.
/// Only the limbs from its lowest 1 to its highest take space: two or three for ordinary data.
class WideNumber {
 public:
  WideNumber() = default;
  WideNumber(std::uint64_t mantissa, int exponent) { add(mantissa, exponent); }

  [[nodiscard]] bool is_zero() const { return limbs_.empty(); }

  /// Adds mantissa × 2^exponent.
  void add(__uint128_t mantissa, int exponent) {
    if (mantissa == 0) return;
    const auto shift = static_cast<unsigned>(exponent) % 64;
    add_at(limb_of(exponent), __uint128_t{static_cast<std::uint64_t>(mantissa)} << shift);
    add_at(limb_of(exponent) + 1, (mantissa >> 64U) << shift);
    trim();
  }

  void add(const WideNumber& other) {
    for (int place = other.low_; place < other.high(); ++place) add_at(place, other.limb(place));
    trim();
  }

  /// Whether this is at least 2^exponent.
  [[nodiscard]] bool reaches(int exponent) const { return !is_zero() && top_bit() >= exponent; }

  /// |a - b|.
  friend WideNumber distance(const WideNumber& a, const WideNumber& b) {
    if (a < b) return distance(b, a);
    WideNumber result;
    result.low_ = std::min(a.low_, b.low_);
    bool borrow = false;
    for (int place = result.low_; place < a.high(); ++place) {
      const __uint128_t taken = __uint128_t{b.limb(place)} + (borrow ? 1 : 0);
      result.limbs_.push_back(static_cast<std::uint64_t>(a.limb(place) - taken));
      borrow = a.limb(place) < taken;
    }
    result.trim();
    return result;
  }

  friend WideNumber operator*(const WideNumber& a, const WideNumber& b) {
    WideNumber result;
    for (int i = a.low_; i < a.high(); ++i) {
      for (int j = b.low_; j < b.high(); ++j) {
        result.add(__uint128_t{a.limb(i)} * b.limb(j), 64 * (i + j));
      }
    }
    return result;
  }

  /// The quotient to at least 128 bits, of which the last is set if any beyond it would be. That is
  /// enough for rounded() to give what it would for the exact quotient, even after a second
  /// division.
  [[nodiscard]] WideNumber over(std::uint64_t divisor) const {
    WideNumber result = *this;
    result.limbs_.insert(result.limbs_.begin(), 3, 0);
    result.low_ -= 3;
    __uint128_t rest = 0;
    for (std::size_t i = result.limbs_.size(); i > 0; --i) {
      rest = (rest << 64U) | result.limbs_[i - 1];
      result.limbs_[i - 1] = static_cast<std::uint64_t>(rest / divisor);
      rest %= divisor;
    }
    if (rest != 0) result.limbs_.front() |= 1U;
    result.trim();
    return result;
  }

  /// The nearest double, and the even one of two; infinity beyond the greatest.
  [[nodiscard]] double rounded() const {
    if (is_zero()) return 0;
    const int last = std::max(top_bit() - 52, Binary::min_exponent);
    const std::uint64_t with_half = bits_from(last - 1);
    std::uint64_t mantissa = with_half >> 1U;
    if (with_half % 2 == 1 && (mantissa % 2 == 1 || bottom_bit() < last - 1)) ++mantissa;
    return std::ldexp(static_cast<double>(mantissa), last);
  }

  friend std::strong_ordering operator<=>(const WideNumber& a, const WideNumber& b) {
    if (a.is_zero() || b.is_zero()) return a.limbs_.size() <=> b.limbs_.size();
    if (a.high() != b.high()) return a.high() <=> b.high();
    return std::lexicographical_compare_three_way(a.limbs_.rbegin(), a.limbs_.rend(),
                                                  b.limbs_.rbegin(), b.limbs_.rend());
  }

  friend bool operator==(const WideNumber&, const WideNumber&) = default;

  void write(OutputArchive& archive) const {
    if (is_zero()) {
      archive.varint(0);
      return;
    }
    const int first = byte_of(bottom_bit());
    const int end = byte_of(top_bit()) + 1;
    archive(static_cast<unsigned>(end - first), first);
    for (int place = first; place < end; ++place) archive.fixed(bits_from(8 * place), 1);
  }

  /// Refuses what is no multiple of 2^least, or is over 2^most.
  static WideNumber read(InputArchive& archive, int least, int most) {
    WideNumber x;
    const std::size_t length = archive.length();
    if (length == 0) return x;
    int place = archive.read<std::int16_t>();
    if (place < byte_of(least) || place + static_cast<std::int64_t>(length) > byte_of(most) + 1) {
      InputArchive::fail("a sum is out of range");
    }
    const std::string_view digits = archive.raw(length);
    if (digits.front() == 0 || digits.back() == 0) InputArchive::fail("a sum is padded");
    for (const char digit : digits) x.add(static_cast<unsigned char>(digit), 8 * place++);
    if (x.bottom_bit() < least || (x.reaches(most) && x.bottom_bit() != x.top_bit()) ||
        x.reaches(most + 1)) {
      InputArchive::fail("a sum is out of range");
    }
    return x;
  }

 private:
  // Which limb and which byte hold the bit of 2^exponent. Unlike a division, a shift rounds down.
  static int limb_of(int exponent) { return exponent >> 6; }  // NOLINT(bugprone-signed-bitwise)
  static int byte_of(int exponent) { return exponent >> 3; }  // NOLINT(bugprone-signed-bitwise)

  [[nodiscard]] int high() const { return low_ + static_cast<int>(limbs_.size()); }
  [[nodiscard]] int top_bit() const { return (64 * high()) - 1 - std::countl_zero(limbs_.back()); }
  [[nodiscard]] int bottom_bit() const { return (64 * low_) + std::countr_zero(limbs_.front()); }

  [[nodiscard]] std::uint64_t limb(int place) const {
    return place < low_ || place >= high() ? 0 : limbs_[static_cast<std::size_t>(place - low_)];
  }

  /// The 64 bits from that of 2^exponent up.
  [[nodiscard]] std::uint64_t bits_from(int exponent) const {
    const __uint128_t two =
        (__uint128_t{limb(limb_of(exponent) + 1)} << 64U) | limb(limb_of(exponent));
    return static_cast<std::uint64_t>(two >> (static_cast<unsigned>(exponent) % 64));
  }

  /// Adds carry × 2^(64 × place), for a carry below 2^127.
  void add_at(int place, __uint128_t carry) {
    for (; carry != 0; carry >>= 64U, ++place) {
      if (static_cast<std::uint64_t>(carry) == 0) continue;
      if (place < low_ || place >= high()) extend_to(place);
      std::uint64_t& held = limbs_[static_cast<std::size_t>(place - low_)];
      carry += held;
      held = static_cast<std::uint64_t>(carry);
    }
  }

  [[gnu::noinline]] void extend_to(int place) {
    if (is_zero()) {
      limbs_.reserve(3);
      low_ = place;
    }
    if (place < low_) {
      limbs_.insert(limbs_.begin(), static_cast<std::size_t>(low_ - place), 0);
      low_ = place;
    } else {
      limbs_.resize(static_cast<std::size_t>(place - low_) + 1);
    }
  }

  void trim() {
    while (!limbs_.empty() && limbs_.back() == 0) limbs_.pop_back();
    if (limbs_.empty()) low_ = 0;
    for (; !limbs_.empty() && limbs_.front() == 0; ++low_) limbs_.erase(limbs_.begin());
  }

  std::vector<std::uint64_t> limbs_;  // the least first; neither end is 0
  int low_ = 0;                       // the first limb counts units of 2^(64 × low_)
};

/// An exact sum of the sizes of doubles (`power` 1) or of their squares (2), under + and max.
///
/// It has room for 2^64 of the greatest, and then saturates, as a Count does and for its reasons.
template <int power>
class WideSum {
 public:
  /// Adds mantissa × 2^exponent.
  void add(__uint128_t mantissa, int exponent) {
    sum_.add(mantissa, exponent);
    saturate();
  }

  void plus(const WideSum& other) {
    sum_.add(other.sum_);
    saturate();
  }

  /// The greater number. To take the greater of each limb would give a sum that nobody has seen.
  void join(const WideSum& other) {
    if (sum_ < other.sum_) sum_ = other.sum_;
  }

  /// As Count::minus.
  void minus(const WideSum& other) {
    if (!saturated()) sum_ = other.sum_ < sum_ ? distance(sum_, other.sum_) : WideNumber();
  }

  [[nodiscard]] const WideNumber& value() const { return sum_; }
  [[nodiscard]] bool saturated() const { return sum_.reaches(most); }

  void write(OutputArchive& archive) const { sum_.write(archive); }
  void read(InputArchive& archive) { sum_ = WideNumber::read(archive, least, most); }

  friend bool operator==(const WideSum&, const WideSum&) = default;

 private:
  static constexpr int least = power * Binary::min_exponent;
  static constexpr int most = (power * 1024) + 64;

  void saturate() {
    if (saturated()) sum_ = WideNumber(1, most);
  }

  WideNumber sum_;
};

}  // namespace handoff::detail
