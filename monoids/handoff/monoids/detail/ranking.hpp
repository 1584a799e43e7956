#pragma once

#include <algorithm>
#include <compare>
#include <cstddef>
#include <handoff/codec/archive.hpp>
#include <handoff/monoids/detail/stamp.hpp>
#include <handoff/monoids/exact_number.hpp>
#include <handoff/monoids/item.hpp>
#include <iterator>
#include <set>
#include <stdexcept>
#include <string>
#include <utility>

namespace handoff::detail {

/// The greatest few distinct pairs of a score and an item: the value of a TopK and of a BottomK.
class Ranking {
 public:
  using Entry = std::pair<ExactNumber, TypedItem>;

  /// Also compares with a pair that only views its item.
  struct Greater {
    using is_transparent = void;

    bool operator()(const auto& a, const auto& b) const {
      const auto order = a.first <=> b.first;
      return std::is_eq(order) ? ItemView(a.second) > ItemView(b.second) : std::is_gt(order);
    }
  };

  /// The greatest first.
  [[nodiscard]] const std::set<Entry, Greater>& entries() const { return entries_; }

  /// Returns false if the pair is too small to be among the `most` greatest. O(log most).
  bool offer(ExactNumber score, ItemView item, std::size_t most) {
    const std::pair offered(score, item);
    if (entries_.size() >= most && Greater()(*entries_.rbegin(), offered)) return false;
    const auto at = entries_.lower_bound(offered);
    if (at == entries_.end() || Greater()(offered, *at)) {
      entries_.emplace_hint(at, score, item);
      if (entries_.size() > most) entries_.erase(std::prev(entries_.end()));
    } else if (at->first.is_integer() && !score.is_integer()) {
      // Of the scores 3 and 3.0, the one that is kept must not depend on which came first.
      auto node = entries_.extract(at);
      node.value().first = score;
      entries_.insert(std::move(node));
    }
    return true;
  }

  /// For decoders, which read the entries in order.
  void append(ExactNumber score, ItemView item) {
    if (!entries_.empty() && !Greater()(*entries_.rbegin(), std::pair(score, item))) {
      InputArchive::fail("items are repeated or out of order");
    }
    entries_.emplace_hint(entries_.end(), score, item);
  }

  friend bool operator==(const Ranking& a, const Ranking& b) {
    const auto same = [](const Entry& x, const Entry& y) {
      return x == y && x.first.is_integer() == y.first.is_integer();
    };
    return std::equal(a.entries_.begin(), a.entries_.end(), b.entries_.begin(), b.entries_.end(),
                      same);
  }

  Stamp stamp;

 private:
  std::set<Entry, Greater> entries_;
};

/// What the monoids over a Ranking share. `Self` derives from this, and sets `stamp_`.
template <class Self>
class RankedMonoid {
 public:
  using value_type = Ranking;
  static constexpr bool monotone = true;
  static constexpr bool infallible = true;
  static constexpr int max_k = 1'000'000;

  [[nodiscard]] int k() const { return k_; }

  static Ranking zero() { return {}; }
  static bool is_zero(const Ranking& x) { return x.entries().empty(); }
  void plus(Ranking& x, const Ranking& y) const { join(x, y); }

  void join(Ranking& x, const Ranking& y) const {
    stamp_.combine(self(), x.stamp, y.stamp);
    for (const auto& [score, item] : y.entries()) {
      if (!x.offer(score, item, most())) break;
    }
  }

  void validate(const Ranking& x) const { stamp_.check(self(), x.stamp); }

 protected:
  explicit RankedMonoid(int k) : k_(k) {
    if (k < 1 || k > max_k) {
      throw std::invalid_argument("k must be 1 to 1000000, not " + std::to_string(k));
    }
  }

  void offer(Ranking& x, ExactNumber score, ItemView item) const {
    stamp_.combine(self(), x.stamp, stamp_);
    x.offer(score, item, most());
  }

  /// Starts to load `x`, and returns how many entries follow.
  std::size_t load_length(InputArchive& archive, Ranking& x) const {
    x.stamp = stamp_;
    const std::size_t length = archive.length();
    if (length > most()) InputArchive::fail("too many items are listed");
    return length;
  }

  Stamp stamp_;

 private:
  [[nodiscard]] const Self& self() const { return static_cast<const Self&>(*this); }
  [[nodiscard]] std::size_t most() const { return static_cast<std::size_t>(k_) + Self::spare; }

  int k_;
};

}  // namespace handoff::detail
