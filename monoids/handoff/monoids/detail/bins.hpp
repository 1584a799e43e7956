#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/archive.hpp>
#include <handoff/core/text.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/detail/sorted.hpp>
#include <handoff/monoids/detail/stamp.hpp>
#include <limits>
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

  /// By ascending number; no count is 0.
  [[nodiscard]] const std::vector<Bin>& used() const { return bins_; }
  [[nodiscard]] Stamp stamp() const { return stamp_; }
  Stamp& stamp() { return stamp_; }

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

/// What the monoids over Bins share. `Self` derives from this, and sets `stamp_`.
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

 protected:
  Stamp stamp_;

 private:
  void combine(Bins& x, const Bins& y, const auto& operation) const {
    stamp_.combine(static_cast<const Self&>(*this), x.stamp(), y.stamp());
    x.combine(y, operation);
  }
};

}  // namespace handoff::detail
