#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/operations.hpp>
#include <handoff/node/storage/dirty_rows.hpp>
#include <handoff/replica/token.hpp>
#include <optional>
#include <utility>
#include <vector>

namespace handoff::detail {

/// The extension `doubts`.
struct DoubtNews {
  /// In a request: cache no more tokens for the sender. In a reply: the sender holds none.
  bool closing = false;
  /// In a reply, servers that may never have counted the receiver's token for them.
  std::vector<Id> forgotten;
  std::vector<Id> abandoning;  // these have left for good

  [[nodiscard]] bool empty() const { return !closing && forgotten.empty() && abandoning.empty(); }

  void serialize(auto& archive) { archive(closing, forgotten, abandoning); }
};

/// A node's own tokens that it gave up without knowing whether they were counted.
///
/// A flush's ticket is the number of Laps that it waits for and, above that, the number of doubts
/// that were reported before it. It never succeeds if any other doubt is about one of its laps.
template <class V>
class Doubts {
 public:
  /// The sum of those that the caller has yet to be told of. It has a row.
  [[nodiscard]] const std::optional<V>& unreported() const { return unreported_; }

  /// `lap` counts the token's own. With `reported`, the caller is given the value in another way.
  template <HandoffMonoid M>
  void add(const M& monoid, const Token<V>& token, std::uint64_t lap, bool reported,
           DirtyRows& dirty) {
    if (handoff::is_zero(monoid, token.value)) return;
    if (!reported) {
      unreported_ = unreported_ ? handoff::sum(monoid, *unreported_, token.value) : token.value;
      dirty.touch(RowKind::doubt);
    }
    spoils_from_.push_back(lap);
    if (!unreported_) reported_ = spoils_from_.size();
  }

  /// A stored one is older than every ticket.
  void restore(V value) {
    unreported_ = std::move(value);
    spoils_from_.push_back(0);
  }

  std::optional<V> take(DirtyRows& dirty) {
    if (unreported_) dirty.touch(RowKind::doubt);
    reported_ = spoils_from_.size();
    return std::exchange(unreported_, std::nullopt);
  }

  [[nodiscard]] std::uint64_t ticket(std::uint64_t laps) const {
    return laps | (std::uint64_t{reported_} << shift);
  }

  static std::uint64_t laps_of(std::uint64_t ticket) {
    return ticket & ((std::uint64_t{1} << shift) - 1);
  }

  [[nodiscard]] bool spoil(std::uint64_t ticket) const {
    for (std::uint64_t doubt = ticket >> shift; doubt < spoils_from_.size(); ++doubt) {
      if (spoils_from_[doubt] <= laps_of(ticket)) return true;
    }
    return false;
  }

 private:
  static constexpr unsigned shift = 48;

  std::optional<V> unreported_;
  std::vector<std::uint64_t> spoils_from_;  // for each doubt, the fewest laps that include it
  std::size_t reported_ = 0;
};

}  // namespace handoff::detail
