#pragma once

#include <algorithm>
#include <bit>
#include <boost/container/small_vector.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/concepts.hpp>
#include <handoff/core/bindings.hpp>
#include <handoff/replica/token.hpp>
#include <memory>
#include <optional>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

namespace handoff {

/// What the sender says about its slot for `src`: the clocks, or that there is none.
struct SlotReport {
  // NOLINTNEXTLINE(modernize-pass-by-value): to move an id costs as much as to copy it
  SlotReport(const Id& source, std::optional<Clocks> slot) : src(source), clocks(slot) {}

  Id src;
  std::optional<Clocks> clocks;
  std::uint64_t acknowledged = 0;  // no token from `src` with a lower sck can fill a slot
};

/// Says that the sender has cached the receiver's token for `dst`.
struct CachedReport {
  Id dst;
  Clocks clocks;
};

/// What one peer needs of a replica. It may be lost, delayed or merged any number of times.
///
/// For a monotone monoid, `val`, `below` and the entries of `vals` may be anything smaller than the
/// sender's, such as only the keys of a map that changed. A token's value is always whole.
template <HandoffMonoid M>
struct Message {
  Message(M of, std::uint64_t print) : monoid(std::move(of)), fingerprint(print) {}
  // NOLINTNEXTLINE(modernize-pass-by-value): to move an id costs as much as to copy it
  Message(M of, std::uint64_t print, const Id& sender, const Id& receiver)
      : monoid(std::move(of)), fingerprint(print), from(sender), to(receiver) {}
  Message(const Message&) = default;
  Message(Message&&) = default;
  Message& operator=(const Message&) = default;
  Message& operator=(Message&&) = default;

  /// Most messages own no memory, and one test for that costs less than to destroy each list. So
  /// the lists are replaced by empty ones, which a compiler destroys with no code.
  [[gnu::always_inline]] ~Message() {
    if (lists_may_own_memory()) [[unlikely]] {
      destroy_lists();
    }
    std::construct_at(&slots);
    std::construct_at(&tokens);
    std::construct_at(&cached);
    std::construct_at(&vals);
  }

  [[no_unique_address]] M monoid;
  std::uint64_t fingerprint;
  Id from;
  Id to;
  Tier from_tier = 0;
  Tier to_tier = 0;
  std::uint64_t sck = 0;
  std::uint64_t dck = 0;
  bool has_own = false;     // to a lower tier: the sender has something to hand off
  bool covers_all = false;  // a source that `slots` does not list has no slot
  bool parks = false;       // the sender has parked slots, which it cannot list

  /// Sorted by source. Without `covers_all`, nothing is said about the slots of other sources.
  boost::container::small_vector<SlotReport, 1> slots;
  /// Tokens for the receiver and, to a lower tier, the sender's own. Sorted by key().
  boost::container::small_vector<Token<Value<M>>, 1> tokens;
  std::vector<CachedReport> cached;           // to a higher tier; sorted by destination
  std::optional<Value<M>> val;                // to a higher tier, or the same tier above 0
  std::optional<Value<M>> below;              // to the same tier above 0
  std::vector<std::pair<Id, Value<M>>> vals;  // between roots; sorted by id

  [[nodiscard]] const SlotReport* report_on(const Id& src) const {
    if (slots.size() == 1) return slots.front().src == src ? &slots.front() : nullptr;
    const auto at = std::partition_point(slots.begin(), slots.end(),
                                         [&](const SlotReport& slot) { return slot.src < src; });
    return at != slots.end() && at->src == src ? &*at : nullptr;
  }

  /// The sender's slot for `src`, if the message shows one.
  [[nodiscard]] const Clocks* slot_for(const Id& src) const {
    const SlotReport* report = report_on(src);
    return report != nullptr && report->clocks ? &*report->clocks : nullptr;
  }

  /// Whether the message proves that a token for its sender can never again fill a slot.
  /// Departure 8: a sender that parks may hold any earlier dck, so only a later sck proves it.
  [[nodiscard]] bool settles(const Id& src, Clocks clocks) const {
    const SlotReport* report = report_on(src);
    if (report == nullptr && !covers_all) return false;
    if (parks) {
      return report != nullptr && (report->acknowledged > clocks.sck ||
                                   (report->clocks && report->clocks->sck > clocks.sck));
    }
    return (report != nullptr && report->clocks ? report->clocks->dck : dck) > clocks.dck;
  }

 private:
  /// Whether a list has at most one entry, which lies within it.
  [[gnu::always_inline]] static bool is_inline(const auto& list) {
    const auto offset =
        std::bit_cast<std::uintptr_t>(list.data()) - std::bit_cast<std::uintptr_t>(&list);
    return offset < sizeof list && list.size() <= 1;
  }

  [[nodiscard, gnu::always_inline]] bool lists_may_own_memory() const {
    if (cached.data() != nullptr || vals.data() != nullptr || !is_inline(slots) ||
        !is_inline(tokens) || (!slots.empty() && slots.front().src.on_heap())) [[unlikely]] {
      return true;
    }
    return !tokens.empty() && (!std::is_trivially_destructible_v<Value<M>> ||
                               tokens.front().src.on_heap() || tokens.front().dst.on_heap());
  }

  [[gnu::noinline]] void destroy_lists() {
    std::destroy_at(&slots);
    std::destroy_at(&tokens);
    std::destroy_at(&cached);
    std::destroy_at(&vals);
  }
};

}  // namespace handoff

template <>
struct std::tuple_size<handoff::SlotReport>
    : handoff::detail::Binds<&handoff::SlotReport::src, &handoff::SlotReport::clocks> {};
