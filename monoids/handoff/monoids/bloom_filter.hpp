#pragma once

#include <bit>
#include <cmath>
#include <concepts>
#include <cstdint>
#include <handoff/algebra/show.hpp>
#include <handoff/codec/archive.hpp>
#include <handoff/core/errors.hpp>
#include <handoff/core/random.hpp>
#include <handoff/monoids/detail/cells.hpp>
#include <handoff/monoids/detail/digest.hpp>
#include <handoff/monoids/detail/lookup.hpp>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>

namespace handoff {

/// Whether an item was seen, in bounded space. Both ⊕ and ⊔ are the union of the bits set.
///
/// An item that was seen is always found. With `capacity` distinct items, any other is found with a
/// chance of `error`; with more, that chance rises towards 1.
///
/// Cost: at most about 1.44 × log2(1 / error) bits for each item of capacity when sent, and up to
/// five times that in memory; a filter with few items takes space only for those. An observation or
/// a look-up takes O(log(1 / error)), and ⊕ and ⊔ constant time for each word of their second
/// value.
class BloomFilter : public detail::CellMonoid<BloomFilter> {
 public:
  class Membership;

  static constexpr std::uint64_t max_bits = std::uint64_t{1} << 30U;

  /// Throws std::invalid_argument unless capacity >= 1 and 10^-12 <= error <= 0.5, or if they need
  /// more than 2^30 bits. The seed keys the hash.
  explicit BloomFilter(std::int64_t capacity, double error = 0.01, std::uint64_t seed = 0)
      : capacity_(capacity), error_(error), seed_(seed) {
    if (capacity < 1) {
      throw std::invalid_argument("capacity must be 1 or more, not " + std::to_string(capacity));
    }
    if (std::isnan(error) || error < 1e-12 || error > 0.5) {
      throw std::invalid_argument("error must be 1e-12 to 0.5, not " + detail::show_plain(error));
    }
    while (std::ldexp(1.0, -hashes_) > error) ++hashes_;
    size_ = words_needed();
    stamp_ = detail::Stamp(params());
  }

  [[nodiscard]] std::int64_t capacity() const { return capacity_; }
  [[nodiscard]] double error() const { return error_; }
  [[nodiscard]] std::uint64_t seed() const { return seed_; }
  [[nodiscard]] std::uint64_t bits() const { return 64 * size_; }
  [[nodiscard]] int hashes() const { return hashes_; }

  static constexpr std::string_view name() { return "bloom"; }

  [[nodiscard]] std::string params() const {
    return "capacity=" + std::to_string(capacity_) + ",error=" + detail::show_plain(error_) +
           ",seed=" + std::to_string(seed_);
  }

  void plus(value_type& x, const value_type& y) const { join(x, y); }

  void join(value_type& x, const value_type& y) const {
    combine(x, y, [](std::uint64_t& word, std::uint64_t other) { word |= other; });
  }

  /// One item: any bytes.
  [[nodiscard]] value_type of(std::string_view item) const {
    value_type x;
    observe(x, item);
    return x;
  }

  /// An integer is the same item as its decimal text, whatever its type.
  template <std::integral Integer>
  [[nodiscard]] value_type of(Integer item) const {
    return of(std::to_string(item));
  }

  void observe(value_type& x, std::string_view item) const {
    claim(x);
    detail::Probes probes(seed_, item);
    for (int i = 0; i < hashes_; ++i) set(x, probes.next(bits()));
  }

  /// Whether the item may have been seen, without the copy that `read` makes.
  [[nodiscard]] bool look_up(const value_type& x, std::string_view item) const {
    validate(x);
    detail::Probes probes(seed_, item);
    for (int i = 0; i < hashes_; ++i) {
      const std::uint64_t bit = probes.next(bits());
      if ((x.at(bit / 64) >> (bit % 64)) % 2 == 0) return false;
    }
    return true;
  }

  /// The chance, with the bits now set, that an item which was not seen is found.
  [[nodiscard]] double summary(const value_type& x) const {
    validate(x);
    return all_set(static_cast<double>(bits_set(x)) / static_cast<double>(bits()));
  }

  [[nodiscard]] Membership read(const value_type& x) const;

  [[nodiscard]] value_type sample(Random& random) const {
    return of("user" + std::to_string(random.below(1 + random.below(1000))));
  }

  [[nodiscard]] std::string show(const value_type& x) const {
    if (is_zero(x)) return "{}";
    return std::to_string(bits_set(x)) + " of " + std::to_string(bits()) + " bits" +
           detail::digest_text(*this, x);
  }

  void save(OutputArchive& archive, const value_type& x) const {
    const std::uint64_t count = bits_set(x);
    archive.varint(count);
    if (!is_listed(count)) {
      for (std::uint64_t number = 0; number < size_; ++number) archive.fixed(x.at(number), 8);
      return;
    }
    detail::Gaps gaps;
    for (auto [number, word] : x.ascending()) {
      for (; word != 0; word &= word - 1) {
        gaps.write(archive, (64 * number) + static_cast<unsigned>(std::countr_zero(word)));
      }
    }
  }

  void load(InputArchive& archive, value_type& x) const {
    claim(x);
    const std::uint64_t count = archive.varint();
    if (is_listed(count)) {
      detail::Gaps gaps;
      for (std::uint64_t i = 0; i < count; ++i) set(x, gaps.read(archive, bits()));
      return;
    }
    detail::ByteReader words(archive.raw(8 * size_));
    x.words.reserve(size_);
    for (std::uint64_t number = 0; number < size_; ++number) {
      if (const std::uint64_t word = words.fixed(8); word != 0) x.words.emplace(number, word);
    }
    if (bits_set(x) != count) InputArchive::fail("a filter's bits are miscounted");
  }

 private:
  static void set(value_type& x, std::uint64_t bit) {
    x.words[bit / 64] |= std::uint64_t{1} << (bit % 64);
  }

  static std::uint64_t bits_set(const value_type& x) {
    std::uint64_t count = 0;
    for (const auto& [number, word] : x.words) count += static_cast<unsigned>(std::popcount(word));
    return count;
  }

  [[nodiscard]] bool is_listed(std::uint64_t count) const { return count <= bits() / 16; }

  /// The chance that all of an item's bits are set, if this share of bits is.
  [[nodiscard]] double all_set(double share) const {
    double chance = 1;
    for (int i = 0; i < hashes_; ++i) chance *= share;
    return chance;
  }

  /// Whether (1 - (1 - 1 / bits)^(hashes × capacity))^hashes <= error. The inner power is in units
  /// of 2^-63, since log and pow differ between platforms, and a filter's size must not.
  [[nodiscard]] bool suffice(std::uint64_t words) const {
    constexpr std::uint64_t one = std::uint64_t{1} << 63U;
    const auto times = [](std::uint64_t a, std::uint64_t b) {
      return static_cast<std::uint64_t>((__uint128_t{a} * b) >> 63U);
    };
    std::uint64_t unset = one;
    std::uint64_t base = one - (one / (64 * words));
    for (auto n = static_cast<std::uint64_t>(capacity_ * hashes_); n > 0; n >>= 1U) {
      if (n % 2 == 1) unset = times(unset, base);
      base = times(base, base);
    }
    return all_set(static_cast<double>(one - unset) * 0x1p-63) <= error_;
  }

  [[nodiscard]] std::uint64_t words_needed() const {
    std::uint64_t too_few = 0;
    std::uint64_t enough = max_bits / 64;
    detail::require(std::cmp_less_equal(capacity_, max_bits) && suffice(enough),
                    "the filter would have over 2^30 bits: lower its capacity or raise its error");
    while (enough - too_few > 1) {
      const std::uint64_t middle = (too_few + enough) / 2;
      (suffice(middle) ? enough : too_few) = middle;
    }
    return enough;
  }

  std::int64_t capacity_;
  double error_;
  std::uint64_t seed_;
  int hashes_ = 1;
};

/// What a BloomFilter reads.
class BloomFilter::Membership : public detail::Lookup<BloomFilter> {
 public:
  using Lookup::Lookup;

  [[nodiscard]] bool contains(const auto& item) const { return look_up(item); }
  [[nodiscard]] double false_positive_rate() const { return monoid_.summary(value_); }

  static constexpr std::string_view bound_class = "handoff.monoids._sketches.membership";

  [[nodiscard]] auto bound_arguments() const {
    return std::tuple(monoid_.capacity(), monoid_.error(), monoid_.seed(), bytes());
  }
};

inline BloomFilter::Membership BloomFilter::read(const value_type& x) const { return {*this, x}; }

}  // namespace handoff
