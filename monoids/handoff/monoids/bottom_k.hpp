#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/archive.hpp>
#include <handoff/core/errors.hpp>
#include <handoff/core/random.hpp>
#include <handoff/core/siphash.hpp>
#include <handoff/core/text.hpp>
#include <handoff/monoids/detail/ranking.hpp>
#include <limits>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

namespace handoff {

/// What a BottomK reads: a uniform sample of the distinct items.
struct DistinctSample {
  std::vector<TypedItem> items;       ///< by ascending hash
  std::uint64_t distinct = 0;         ///< how many were observed; exact up to k
  std::vector<std::uint64_t> hashes;  ///< of the items
  std::uint64_t limit = std::numeric_limits<std::uint64_t>::max();  ///< no lower hash is missing
  std::uint64_t seed = 0;

  /// Estimates the share of the items in either set that are in both; 1 if both are empty.
  /// Throws std::invalid_argument if the seeds differ.
  [[nodiscard]] double jaccard(const DistinctSample& other) const {
    detail::require(seed == other.seed, "samples of different seeds cannot be compared");
    const std::uint64_t known = std::min(limit, other.limit);
    const auto mine = std::upper_bound(hashes.begin(), hashes.end(), known);
    const auto theirs = std::upper_bound(other.hashes.begin(), other.hashes.end(), known);
    const auto both = std::count_if(hashes.begin(), mine, [&](std::uint64_t hash) {
      return std::binary_search(other.hashes.begin(), theirs, hash);
    });
    const auto either = (mine - hashes.begin()) + (theirs - other.hashes.begin()) - both;
    return either == 0 ? 1 : static_cast<double>(both) / static_cast<double>(either);
  }

  static constexpr std::string_view bound_class = "handoff.monoids.DistinctSample";
  [[nodiscard]] auto bound_arguments() const {
    return std::tie(items, distinct, hashes, limit, seed);
  }

  friend bool operator==(const DistinctSample&, const DistinctSample&) = default;
};

/// The k distinct items of least hash: a sample in which a frequent item is no likelier than a rare
/// one. Both ⊕ and ⊔ keep the least of the union.
///
/// One item more is kept. It shows that the sample is not the whole set, and its hash h, as a share
/// of all hashes, gives the unbiased count k / h, with a standard error of 1 / sqrt(k - 1).
///
/// Cost: at most k + 1 items. An observation takes a hash, and O(log k) if it is among the least; ⊕
/// and ⊔ take O(log k) for each item of their second value.
class BottomK : public detail::RankedMonoid<BottomK> {
 public:
  /// Throws std::invalid_argument unless 1 <= k <= 1,000,000. The seed keys the hash.
  explicit BottomK(int k, std::uint64_t seed = 0) : RankedMonoid(k), seed_(seed) {
    stamp_ = detail::Stamp(params());
  }

  [[nodiscard]] std::uint64_t seed() const { return seed_; }

  static constexpr std::string_view name() { return "bottomk"; }

  [[nodiscard]] std::string params() const {
    return "k=" + std::to_string(k()) + ",seed=" + std::to_string(seed_);
  }

  /// Throws std::invalid_argument for a number that is not whole.
  [[nodiscard]] value_type of(ItemView item) const {
    value_type x;
    observe(x, item);
    return x;
  }

  void observe(value_type& x, ItemView item) const {
    item = detail::identifier(item);
    offer(x, ~hash(item), item);
  }

  /// Throws CountOverflow if the estimate is 2^64 or more.
  [[nodiscard]] DistinctSample read(const value_type& x) const {
    validate(x);
    DistinctSample sample;
    sample.seed = seed_;
    sample.distinct = x.entries().size();
    for (const auto& [score, item] : x.entries()) {
      const std::uint64_t hashed = ~static_cast<std::uint64_t>(score.integer());
      if (std::ssize(sample.items) < k()) {
        sample.items.push_back(item);
        sample.hashes.push_back(hashed);
        continue;
      }
      const double estimate = std::round(k() * 0x1p64 / (static_cast<double>(hashed) + 1));
      if (estimate >= 0x1p64) throw CountOverflow("count overflow: the sketch has saturated");
      sample.distinct = std::max(sample.distinct, static_cast<std::uint64_t>(estimate));
      sample.limit = hashed - 1;
    }
    return sample;
  }

  [[nodiscard]] value_type sample(Random& random) const {
    const auto number = random.below(1 + random.below(1000));
    return random.chance(0.8) ? of("user" + std::to_string(number)) : of(number);
  }

  static std::string show(const value_type& x) {
    const auto item = [](const auto& entry) { return entry.second.str(); };
    return '{' + detail::list_text(x.entries(), item) + '}';
  }

  static void save(OutputArchive& archive, const value_type& x) {
    archive.varint(x.entries().size());
    for (const auto& entry : x.entries()) entry.second.write(archive);
  }

  void load(InputArchive& archive, value_type& x) const {
    for (std::size_t n = load_length(archive, x); n > 0; --n) {
      const ItemView item = detail::read_identifier(archive);
      x.append(~hash(item), item);
    }
  }

  friend bool operator==(const BottomK& a, const BottomK& b) { return a.params() == b.params(); }

 private:
  friend RankedMonoid;
  static constexpr std::size_t spare = 1;

  /// Its complement is the item's score, so that the least hash ranks first. 7, "7" and the byte
  /// '7' read back differently, so each kind has a key of its own.
  [[nodiscard]] std::uint64_t hash(ItemView item) const {
    if (item.kind() == ItemKind::number) return siphash13({.k0 = seed_, .k1 = 2}, item.str());
    return siphash13({.k0 = seed_, .k1 = item.kind() == ItemKind::text ? 0U : 1U}, item.string());
  }

  std::uint64_t seed_;
};

}  // namespace handoff
