#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/archive.hpp>
#include <handoff/core/text.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/detail/radix_sort.hpp>
#include <handoff/monoids/detail/sorted.hpp>
#include <handoff/monoids/detail/stamp.hpp>
#include <limits>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

namespace handoff::detail {

/// Counts in numbered bins, of which only those in use take space: the value of a Histogram and of
/// Quantiles. Counts saturate, as a Count does.
class Bins {
 public:
  struct Bin {
    std::int32_t number;
    std::uint64_t count;

    friend bool operator==(const Bin&, const Bin&) = default;
  };

  Bins() = default;
  Bins(Stamp stamp, Bin bin) : stamp_(stamp) {
    if (bin.count != 0) bins_.push_back(bin);
  }

  /// One count in the bin of each number, in linear time.
  static Bins counting(Stamp stamp, std::span<const std::int32_t> numbers) {
    Bins x(stamp, {});
    if (numbers.empty()) return x;
    std::int32_t low = numbers[0];
    std::int32_t high = low;
    for (const std::int32_t number : numbers) {
      low = std::min(low, number);
      high = std::max(high, number);
    }
    const auto range = static_cast<std::size_t>(high - low) + 1;
    if (range <= 8 * numbers.size()) {
      std::vector<std::uint64_t> counts(range);
      for (const std::int32_t number : numbers) ++counts[static_cast<std::size_t>(number - low)];
      x.bins_.reserve(range - static_cast<std::size_t>(std::ranges::count(counts, 0U)));
      for (std::int32_t number = low; const std::uint64_t count : counts) {
        if (count != 0) x.bins_.push_back({.number = number, .count = count});
        ++number;
      }
      return x;
    }
    std::vector<std::uint32_t> offsets;
    offsets.reserve(numbers.size());
    for (const std::int32_t n : numbers) offsets.push_back(static_cast<std::uint32_t>(n - low));
    radix_sort(offsets);
    for (const std::uint32_t offset : offsets) {
      const std::int32_t number = low + static_cast<std::int32_t>(offset);
      if (x.bins_.empty() || x.bins_.back().number != number) {
        x.bins_.push_back({.number = number, .count = 0});
      }
      ++x.bins_.back().count;
    }
    return x;
  }

  /// By ascending number; no count is 0.
  [[nodiscard]] const std::vector<Bin>& used() const { return bins_; }
  [[nodiscard]] Stamp stamp() const { return stamp_; }
  Stamp& stamp() { return stamp_; }

  /// O(log n), and O(n) more if the bin is new.
  void add(Bin bin) {
    const auto at =
        bins_.begin() + static_cast<std::ptrdiff_t>(count_while(
                            bins_, [&](const Bin& held) { return held.number < bin.number; }));
    if (at != bins_.end() && at->number == bin.number) {
      Count::plus(at->count, bin.count);
    } else if (bin.count != 0) {
      bins_.insert(at, bin);
    }
  }

  /// O(m log n) for m bins in `other`, and O(n) more if any of them is new here.
  template <class Operation>
  void combine(const Bins& other, const Operation& operation) {
    const auto before = [](const Bin& a, const Bin& b) { return a.number < b.number; };
    std::vector<Bin> fresh;
    for (const Bin& bin : other.bins_) {
      const auto at = std::lower_bound(bins_.begin(), bins_.end(), bin, before);
      if (at != bins_.end() && at->number == bin.number) {
        operation(at->count, bin.count);
      } else {
        fresh.push_back(bin);
      }
    }
    insert_sorted(bins_, fresh, before);
  }

  /// O(n + m).
  void subtract(const Bins& other) {
    auto taken = other.bins_.begin();
    for (Bin& bin : bins_) {
      while (taken != other.bins_.end() && taken->number < bin.number) ++taken;
      if (taken == other.bins_.end()) break;
      if (taken->number == bin.number) Count::minus(bin.count, taken->count);
    }
    std::erase_if(bins_, [](const Bin& bin) { return bin.count == 0; });
  }

  /// Throws CountOverflow if the total has saturated.
  [[nodiscard]] std::uint64_t total() const {
    std::uint64_t sum = 0;
    for (const Bin& bin : bins_) Count::plus(sum, bin.count);
    return Count::read(sum);
  }

  void require_within(std::int32_t first, std::int32_t last) const {
    if (!bins_.empty() && (bins_.front().number < first || bins_.back().number > last)) {
      throw std::invalid_argument("a bin's number is out of range");
    }
  }

  template <class Label>
  [[nodiscard]] std::string show(const Label& label) const {
    const auto item = [&](Bin bin) { return label(bin.number) + ": " + Count::show(bin.count); };
    return '{' + list_text(bins_, item) + '}';
  }

  void write(OutputArchive& archive) const {
    archive.varint(bins_.size());
    for (std::size_t i = 0; i < bins_.size(); ++i) {
      if (i == 0) {
        archive(bins_[i].number);
      } else {
        archive(static_cast<std::uint32_t>(bins_[i].number - bins_[i - 1].number - 1));
      }
      archive.varint(bins_[i].count);
    }
  }

  static Bins read(InputArchive& archive, Stamp stamp) {
    Bins x;
    x.stamp_ = stamp;
    for (std::size_t n = archive.length(); n > 0; --n) {
      const std::int64_t number =
          x.bins_.empty() ? std::int64_t{archive.read<std::int32_t>()}
                          : std::int64_t{archive.read<std::uint32_t>()} + x.bins_.back().number + 1;
      if (number > std::numeric_limits<std::int32_t>::max()) {
        InputArchive::fail("a bin's number is out of range");
      }
      x.bins_.push_back({.number = static_cast<std::int32_t>(number), .count = archive.varint()});
      if (x.bins_.back().count == 0) InputArchive::fail("an empty bin is listed");
    }
    return x;
  }

  friend bool operator==(const Bins&, const Bins&) = default;

 private:
  std::vector<Bin> bins_;
  Stamp stamp_;
};

/// What the monoids over Bins share. `Self` derives from this, sets `stamp_`, and has
/// `bin_of(observation)`, which throws for what belongs in no bin.
template <class Self>
class BinnedMonoid {
 public:
  using value_type = Bins;
  static constexpr bool monotone = true;
  static constexpr bool infallible = true;

  static Bins zero() { return {}; }
  static bool is_zero(const Bins& x) { return x.used().empty(); }
  void plus(Bins& x, const Bins& y) const { combine(x, y, Count::plus); }
  void join(Bins& x, const Bins& y) const { combine(x, y, Count::join); }
  static void save(OutputArchive& archive, const Bins& x) { x.write(archive); }
  void load(InputArchive& archive, Bins& x) const { x = Bins::read(archive, stamp_); }

  void minus(Bins& x, const Bins& y) const {
    stamp_.combine(self(), x.stamp(), y.stamp());
    x.subtract(y);
  }

  /// An observation, made `times` times.
  [[nodiscard]] Bins of(double observation, Amount times = 1) const {
    return {stamp_, {.number = self().bin_of(observation), .count = times.value()}};
  }

  void observe(Bins& x, double observation, Amount times = 1) const {
    const std::int32_t number = self().bin_of(observation);
    stamp_.combine(self(), x.stamp(), stamp_);
    x.add({.number = number, .count = times.value()});
  }

  [[nodiscard]] Bins of_many(std::span<const double> observations) const {
    std::vector<std::int32_t> numbers(observations.size());
    std::ranges::transform(observations, numbers.begin(),
                           [this](double each) { return self().bin_of(each); });
    return Bins::counting(stamp_, numbers);
  }

 protected:
  Stamp stamp_;

 private:
  [[nodiscard]] const Self& self() const { return static_cast<const Self&>(*this); }

  void combine(Bins& x, const Bins& y, const auto& operation) const {
    stamp_.combine(self(), x.stamp(), y.stamp());
    x.combine(y, operation);
  }
};

}  // namespace handoff::detail
