#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/node/packed/packed_values.hpp>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// The part of a large `own` that goes into one token.
template <class V>
struct Slice {
  V value;
  std::vector<PathRange> ranges{};
  std::size_t stored_bytes = 0;
  std::uint64_t horizon = 0;          // its lap takes the leaves that were born up to here
  std::optional<std::string> next{};  // where that lap goes on, unless this ends it
};

/// Hands a large `own` off in tokens of bounded size. Disjoint leaves add up to their value, so
/// this is as if the updates that stay behind had been issued later.
///
/// A *lap* goes once through the leaves that `own` had when it began. A token of all of `own` is a
/// lap too. Flushes count laps, since they cannot know how many tokens one will take.
class Laps {
 public:
  [[nodiscard]] bool under_way() const { return next_.has_value(); }

  /// How many have ended.
  [[nodiscard]] std::uint64_t count(std::uint64_t sck) const { return sck - lag_; }

  /// How many must end before all of `own` has left. One under way may have passed an update.
  [[nodiscard]] std::uint64_t needed(std::uint64_t sck, bool has_own) const {
    return count(sck) + (has_own ? 1 : 0) + (has_own && under_way() ? 1 : 0);
  }

  /// How many had ended when an own token was made.
  template <class V>
  [[nodiscard]] std::uint64_t before(const Token<V>& token) const {
    const std::uint64_t* lag = lookup(lags_, token.dst);
    return token.clocks.sck - (lag == nullptr ? 0 : *lag);
  }

  /// The next slice of about `work`. The leaves under one key stay together, unless they alone are
  /// more than that. Changes nothing.
  template <HandoffMonoid M>
  [[nodiscard]] Slice<Value<M>> cut(const M& monoid, const LeafStore& store,
                                    std::size_t work) const {
    Slice<Value<M>> slice{monoid.zero()};
    slice.horizon = next_ ? horizon_ : store.end();
    std::size_t spent = 0;
    bool adjoins = false;
    std::vector<BlockReader> group;
    for (LeafStore::Scan scan = store.scan(next_.value_or("")); scan;) {
      const std::size_t group_work = take_group(scan, group, work);
      const auto is_old = [&](const BlockReader& entry) { return entry.birth() <= slice.horizon; };
      if (std::ranges::none_of(group, is_old)) {
        adjoins = false;
        continue;
      }
      if (spent > 0 && spent + group_work > work) {
        slice.next = group.front().path();
        break;
      }
      spent += group_work;
      for (const BlockReader& entry : group) {
        slice.stored_bytes += entry.stored_bytes();
        entry.for_each_cell([&](const Cell& cell) {
          monoid.join(slice.value, PackedValues<M>::decode(monoid, entry, cell));
        });
      }
      if (!std::exchange(adjoins, true)) slice.ranges.push_back({group.front().path(), {}});
      slice.ranges.back().to = PathRange::only(group.back().path()).to;
    }
    return slice;
  }

  /// A token for `dst` has taken a slice, or without one all of `own`. `sck` has risen by one.
  template <class V>
  void token_made(const Id& dst, const Slice<V>* slice, bool has_own) {
    if (lag_ != 0 || !lags_.empty()) lags_[dst] = lag_;
    if (slice == nullptr || !slice->next) {
      end(has_own);
      return;
    }
    ++lag_;
    horizon_ = slice->horizon;
    next_ = slice->next;
  }

  /// `sck` has risen by one for the end of a lap. If nothing is left, the next has ended too.
  void end(bool has_own) {
    if (under_way() && !has_own) --lag_;
    next_.reset();
  }

  void save(auto& archive) const { archive(lag_, lags_, horizon_, next_); }

 private:
  /// Moves the scan past the leaves under one key, and returns their work.
  static std::size_t take_group(LeafStore::Scan& scan, std::vector<BlockReader>& group,
                                std::size_t max_work) {
    group.clear();
    const std::size_t key_end = scan->path().find('\xff');
    std::size_t work = 0;
    do {
      work += scan->path().size() + scan->body().size() + leaf_work;
      group.push_back(*scan);
      scan.next();
    } while (scan && key_end != std::string::npos && work < max_work &&
             common_prefix(scan->path(), group.front().path()) > key_end);
    return work;
  }

  std::uint64_t lag_ = 0;             // tokens less laps, modulo 2^64
  std::map<Id, std::uint64_t> lags_;  // as it was when the token for each server was made
  std::uint64_t horizon_ = 0;
  std::optional<std::string> next_;
};

}  // namespace handoff::detail
