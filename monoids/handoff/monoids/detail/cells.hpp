#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/archive.hpp>
#include <handoff/core/siphash.hpp>
#include <handoff/core/table.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/detail/stamp.hpp>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// An array of 64-bit words, of which only those other than 0 take space: the value of Counts, of a
/// CountMin and of a BloomFilter. Unlike Bins it is hashed, since millions may come in any order.
struct Cells {
  Table<std::uint64_t, std::uint64_t> words;
  Stamp stamp;

  [[nodiscard]] std::uint64_t at(std::uint64_t number) const {
    const std::uint64_t* word = lookup(words, number);
    return word == nullptr ? 0 : *word;
  }

  /// Each number with its word.
  [[nodiscard]] std::vector<std::pair<std::uint64_t, std::uint64_t>> ascending() const {
    std::vector<std::pair<std::uint64_t, std::uint64_t>> cells(words.begin(), words.end());
    std::sort(cells.begin(), cells.end());
    return cells;
  }

  friend bool operator==(const Cells&, const Cells&) = default;
};

/// Ascending numbers, each written as how many were skipped before it.
class Gaps {
 public:
  void write(OutputArchive& archive, std::uint64_t number) {
    archive.varint(number - std::exchange(next_, number + 1));
  }

  std::uint64_t read(InputArchive& archive, std::uint64_t end) {
    const std::uint64_t gap = archive.varint();
    if (gap >= end - next_) InputArchive::fail("a cell's number is out of range");
    next_ += gap + 1;
    return next_ - 1;
  }

 private:
  std::uint64_t next_ = 0;
};

/// The places of an item in a sketch, from one hash of it: the outputs of SplitMix64.
class Probes {
 public:
  Probes(std::uint64_t seed, std::string_view item)
      : state_(siphash13({.k0 = seed, .k1 = 0}, item)) {}

  /// One of 0 .. size - 1.
  std::uint64_t next(std::uint64_t size) {
    state_ += 0x9E3779B97F4A7C15U;
    std::uint64_t z = (state_ ^ (state_ >> 30U)) * 0xBF58476D1CE4E5B9U;
    z = (z ^ (z >> 27U)) * 0x94D049BB133111EBU;
    return static_cast<std::uint64_t>((__uint128_t{z ^ (z >> 31U)} * size) >> 64U);
  }

 private:
  std::uint64_t state_;
};

/// What the monoids over Cells share, with words that are Counts unless `Self` says otherwise.
/// `Self` derives from this, and sets `stamp_` and `size_`.
template <class Self>
class CellMonoid {
 public:
  using value_type = Cells;
  static constexpr bool monotone = true;
  static constexpr bool infallible = true;

  static Cells zero() { return {}; }
  static bool is_zero(const Cells& x) { return x.words.empty(); }
  void plus(Cells& x, const Cells& y) const { combine(x, y, Count::plus); }
  void join(Cells& x, const Cells& y) const { combine(x, y, Count::join); }
  void validate(const Cells& x) const { stamp_.check(self(), x.stamp); }

  static void save(OutputArchive& archive, const Cells& x) {
    archive.varint(x.words.size());
    Gaps gaps;
    for (const auto& [number, count] : x.ascending()) {
      gaps.write(archive, number);
      archive.varint(count);
    }
  }

  void load(InputArchive& archive, Cells& x) const {
    claim(x);
    Gaps gaps;
    for (std::size_t n = archive.length(); n > 0; --n) {
      const std::uint64_t number = gaps.read(archive, size_);
      const std::uint64_t count = archive.varint();
      if (count == 0) InputArchive::fail("an empty cell is listed");
      x.words.emplace(number, count);
    }
  }

  friend bool operator==(const Self& a, const Self& b) { return a.params() == b.params(); }

 protected:
  /// Call this before changing `x`. Throws std::invalid_argument if it has other parameters.
  void claim(Cells& x) const { stamp_.combine(self(), x.stamp, stamp_); }

  void combine(Cells& x, const Cells& y, const auto& operation) const {
    stamp_.combine(self(), x.stamp, y.stamp);
    make_room(x.words, std::min<std::size_t>(y.words.size(), size_ - x.words.size()));
    for (const auto& [number, word] : y.words) operation(x.words[number], word);
  }

  /// The `minus` of words that are Counts.
  void subtract(Cells& x, const Cells& y) const {
    stamp_.combine(self(), x.stamp, y.stamp);
    for (const auto& [number, count] : y.words) {
      const auto held = x.words.find(number);
      if (held == x.words.end()) continue;
      Count::minus(held->second, count);
      if (held->second == 0) x.words.erase(held);
    }
  }

  Stamp stamp_;
  std::uint64_t size_ = 0;  // in words

 private:
  [[nodiscard]] const Self& self() const { return static_cast<const Self&>(*this); }
};

}  // namespace handoff::detail
