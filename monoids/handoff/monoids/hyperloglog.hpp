#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/value.hpp>
#include <handoff/core/errors.hpp>
#include <handoff/core/random.hpp>
#include <handoff/core/siphash.hpp>
#include <handoff/core/text.hpp>
#include <handoff/monoids/detail/digest.hpp>
#include <handoff/monoids/detail/radix_sort.hpp>
#include <handoff/monoids/detail/sorted.hpp>
#include <handoff/monoids/detail/stamp.hpp>
#include <numbers>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

/// An estimate of how many distinct items were seen. Both ⊕ and ⊔ are the union of sketches.
///
/// A small sketch lists a 32-bit coupon for each item, and is all but exact. Once that would take
/// more bytes than 2^precision registers of six bits, it becomes those registers, with a standard
/// error of 1.04 / sqrt(2^precision). The form depends on the set of items alone.
class HyperLogLog {
 public:
  /// Made by `of`, and opaque.
  class Sketch {
    friend HyperLogLog;

    // A coupon is the hash's first 26 bits, then six for the rank of the other 38. A rank is the
    // position of the first 1. One of the two vectors is empty.
    std::vector<std::uint32_t> coupons_;  // ascending
    std::vector<std::uint8_t> registers_;
    detail::Stamp stamp_;

   public:
    friend bool operator==(const Sketch&, const Sketch&) = default;
  };

  using value_type = Sketch;
  static constexpr bool monotone = true;
  static constexpr bool infallible = true;

  HyperLogLog() : HyperLogLog(14) {}

  /// Throws std::invalid_argument unless 4 <= precision <= 18. The seed keys the hash.
  explicit HyperLogLog(int precision, std::uint64_t seed = 0)
      : precision_(static_cast<unsigned>(precision)), seed_(seed), stamp_(params()) {
    if (precision < 4 || precision > 18) {
      throw std::invalid_argument("precision must be 4 to 18, not " + std::to_string(precision));
    }
  }

  [[nodiscard]] int precision() const { return static_cast<int>(precision_); }
  [[nodiscard]] std::uint64_t seed() const { return seed_; }
  [[nodiscard]] double standard_error() const { return 1.04 / std::sqrt(register_count()); }

  static constexpr std::string_view name() { return "hyperloglog"; }

  [[nodiscard]] std::string params() const {
    return "precision=" + std::to_string(precision_) + ",seed=" + std::to_string(seed_);
  }

  static Sketch zero() { return {}; }
  static bool is_zero(const Sketch& x) { return x.coupons_.empty() && x.registers_.empty(); }

  void plus(Sketch& x, const Sketch& y) const { join(x, y); }

  void join(Sketch& x, const Sketch& y) const {
    stamp_.combine(*this, x.stamp_, y.stamp_);
    if (x.registers_.empty() && y.registers_.empty()) {
      unite(x.coupons_, y.coupons_);
      if (x.coupons_.size() <= max_coupons()) return;
    }
    make_registers(x);
    record(x.registers_, y.coupons_);
    for (std::size_t i = 0; i < y.registers_.size(); ++i) {
      x.registers_[i] = std::max(x.registers_[i], y.registers_[i]);
    }
  }

  /// One item: any bytes.
  [[nodiscard]] Sketch of(std::string_view item) const {
    Sketch x;
    observe(x, item);
    return x;
  }

  void observe(Sketch& x, std::string_view item) const {
    stamp_.combine(*this, x.stamp_, stamp_);
    const std::uint32_t coupon = coupon_of(item);
    if (x.registers_.empty()) {
      const std::size_t at =
          detail::count_while(x.coupons_, [&](auto held) { return held < coupon; });
      if (at < x.coupons_.size() && x.coupons_[at] == coupon) return;
      x.coupons_.insert(x.coupons_.begin() + static_cast<std::ptrdiff_t>(at), coupon);
      if (x.coupons_.size() > max_coupons()) make_registers(x);
    } else {
      record(x.registers_, {&coupon, 1});
    }
  }

  [[nodiscard]] Sketch of_many(std::span<const std::string_view> items) const {
    constexpr std::size_t part_size = 8192;  // in parts, so that most of a large set is not sorted
    constexpr std::size_t ahead = 16;  // the items may lie far apart, so they are fetched early
    Sketch x;
    x.stamp_ = stamp_;
    std::vector<std::uint32_t> coupons;
    for (; !items.empty(); items = items.subspan(coupons.size())) {
      coupons.resize(std::min(items.size(), std::max(part_size, x.coupons_.size())));
      for (std::size_t i = 0; i < coupons.size(); ++i) {
        if (i + ahead < items.size()) __builtin_prefetch(items[i + ahead].data());
        coupons[i] = coupon_of(items[i]);
      }
      if (x.registers_.empty()) {
        detail::radix_sort(coupons);
        unite(x.coupons_, {coupons.begin(), std::unique(coupons.begin(), coupons.end())});
        if (x.coupons_.size() > max_coupons()) make_registers(x);
      } else {
        record(x.registers_, coupons);
      }
    }
    return x;
  }

  /// An integer is the same item as its decimal text, whatever its type.
  template <std::integral Integer>
  [[nodiscard]] Sketch of(Integer item) const {
    return of(std::to_string(item));
  }

  /// The estimate. Throws CountOverflow if it is 2^64 or more.
  [[nodiscard]] std::uint64_t read(const Sketch& x) const {
    validate(x);
    const double count = estimate(x);
    if (count >= 0x1p64) throw CountOverflow("count overflow: the sketch has saturated");
    return static_cast<std::uint64_t>(count);
  }

  [[nodiscard]] Sketch sample(Random& random) const {
    return of("user" + std::to_string(random.below(1 + random.below(1000))));
  }

  void validate(const Sketch& x) const { stamp_.check(*this, x.stamp_); }

  /// The estimate, and a digest that tells unequal sketches apart.
  [[nodiscard]] std::string show(const Sketch& x) const {
    if (is_zero(x)) return "0";
    const double count = estimate(x);
    const std::string text =
        count < 0x1p64 ? '~' + std::to_string(static_cast<std::uint64_t>(count)) : "overflow";
    return text + detail::digest_text(*this, x);
  }

  static void save(OutputArchive& archive, const Sketch& x) {
    archive(!x.registers_.empty());
    if (x.registers_.empty()) archive.varint(x.coupons_.size());
    for (const std::uint32_t coupon : x.coupons_) archive.fixed(coupon, 4);
    for (std::size_t i = 0; i < x.registers_.size(); i += 4) {
      std::uint64_t four = 0;
      for (std::size_t j = 4; j-- > 0;) four = (four << rank_bits) | x.registers_[i + j];
      archive.fixed(four, 3);
    }
  }

  void load(InputArchive& archive, Sketch& x) const {
    x.stamp_ = stamp_;
    if (archive.read<bool>()) {
      load_registers(archive, x.registers_);
    } else {
      load_coupons(archive, x.coupons_);
    }
  }

  friend bool operator==(const HyperLogLog&, const HyperLogLog&) = default;

 private:
  static constexpr unsigned prefix_bits = 26;
  static constexpr unsigned rank_bits = 6;
  static constexpr unsigned rank_mask = (1U << rank_bits) - 1;
  static constexpr unsigned max_coupon_rank = 64 - prefix_bits + 1;

  [[nodiscard]] std::size_t register_count() const { return std::size_t{1} << precision_; }
  [[nodiscard]] std::size_t max_coupons() const { return register_count() * rank_bits / 32; }
  [[nodiscard]] unsigned max_rank() const { return 64 - precision_ + 1; }

  [[nodiscard]] std::uint32_t coupon_of(std::string_view item) const {
    const std::uint64_t hash = siphash13({.k0 = seed_, .k1 = 0}, item);
    const auto zeros = static_cast<unsigned>(std::countl_zero(hash << prefix_bits));
    const auto prefix = static_cast<std::uint32_t>(hash >> (64 - prefix_bits));
    return (prefix << rank_bits) | std::min(zeros + 1, max_coupon_rank);
  }

  void make_registers(Sketch& x) const {
    x.registers_.resize(register_count());
    record(x.registers_, std::exchange(x.coupons_, {}));
  }

  static void unite(std::vector<std::uint32_t>& x, std::span<const std::uint32_t> y) {
    if (x.empty()) {
      x.assign(y.begin(), y.end());
      return;
    }
    std::vector<std::uint32_t> fresh;
    for (const std::uint32_t coupon : y) {
      if (!std::binary_search(x.begin(), x.end(), coupon)) fresh.push_back(coupon);
    }
    detail::insert_sorted(x, fresh);
  }

  /// Raises the registers as the hashes behind these coupons would.
  void record(std::vector<std::uint8_t>& registers, std::span<const std::uint32_t> coupons) const {
    for (const std::uint32_t coupon : coupons) {
      const std::uint32_t rest = (coupon & ~rank_mask) << precision_;
      const unsigned rank = rest != 0 ? static_cast<unsigned>(std::countl_zero(rest)) + 1
                                      : prefix_bits - precision_ + (coupon & rank_mask);
      std::uint8_t& held = registers[coupon >> (32 - precision_)];
      held = std::max(held, static_cast<std::uint8_t>(rank));
    }
  }

  /// The improved estimator of Ertl, "New cardinality estimation algorithms for HyperLogLog
  /// sketches" (2017), which needs no bias tables and no switch between ranges.
  [[nodiscard]] double estimate(const Sketch& x) const {
    if (x.registers_.empty()) return static_cast<double>(x.coupons_.size());
    std::array<double, rank_mask + 1> with_rank{};
    for (const std::uint8_t rank : x.registers_) ++with_rank.at(rank);
    const auto m = static_cast<double>(register_count());
    double sum = m * tau(1 - (with_rank.at(max_rank()) / m));
    for (unsigned rank = max_rank() - 1; rank > 0; --rank) sum = (sum + with_rank.at(rank)) / 2;
    sum += m * sigma(with_rank[0] / m);
    if (sum == 0) return HUGE_VAL;
    const double alpha = 1 / (2 * std::numbers::ln2 * (1 + (1.079 / m)));
    // To have registers at all, the sketch must have seen more items than it can list.
    return std::max(std::round(alpha * m * m / sum), static_cast<double>(max_coupons() + 1));
  }

  // Both series have converged in a double well within 64 terms. For sigma, x < 1.

  static double sigma(double x) {
    double sum = x;
    for (int k = 0; k < 64; ++k) {
      x *= x;
      sum += std::ldexp(x, k);
    }
    return sum;
  }

  static double tau(double x) {
    if (x == 0) return 0;
    double sum = 1 - x;
    for (int k = 1; k <= 64; ++k) {
      x = std::sqrt(x);
      sum -= std::ldexp((1 - x) * (1 - x), -k);
    }
    return sum / 3;
  }

  void load_coupons(InputArchive& archive, std::vector<std::uint32_t>& coupons) const {
    const std::size_t count = archive.length();
    if (count > max_coupons()) InputArchive::fail("a sketch lists too many items");
    while (coupons.size() < count) {
      const auto coupon = static_cast<std::uint32_t>(archive.fixed(4));
      const unsigned rank = coupon & rank_mask;
      if (rank == 0 || rank > max_coupon_rank) InputArchive::fail("a rank is out of range");
      if (!coupons.empty() && coupon <= coupons.back()) {
        InputArchive::fail("a sketch's items are repeated or out of order");
      }
      coupons.push_back(coupon);
    }
  }

  void load_registers(InputArchive& archive, std::vector<std::uint8_t>& registers) const {
    const std::string_view bytes = archive.raw(register_count() / 4 * 3);
    if (bytes.find_first_not_of('\0') == std::string_view::npos) {
      InputArchive::fail("an empty sketch has registers");
    }
    registers.reserve(register_count());
    for (std::size_t i = 0; i < bytes.size(); i += 3) {
      std::uint64_t four = detail::little_endian(bytes.substr(i, 3));
      for (int j = 0; j < 4; ++j, four >>= rank_bits) {
        if ((four & rank_mask) > max_rank()) InputArchive::fail("a rank is out of range");
        registers.push_back(static_cast<std::uint8_t>(four & rank_mask));
      }
    }
  }

  unsigned precision_;
  std::uint64_t seed_;
  detail::Stamp stamp_;
};

}  // namespace handoff
