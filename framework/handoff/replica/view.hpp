#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/core/sort_by_key.hpp>
#include <handoff/replica/message.hpp>
#include <handoff/replica/state.hpp>
#include <optional>

namespace handoff::detail {

/// Sorts a message's reports and drops repeats. Returns how many of them show a slot.
std::size_t put_in_order(auto& slots) {
  sort_by_key(slots, [](const SlotReport& slot) -> const Id& { return slot.src; });
  SlotReport* const reports = slots.data();
  std::size_t kept = 0;
  std::size_t present = 0;
  for (std::size_t next = 0; next < slots.size(); ++next) {
    if (kept > 0 && reports[kept - 1].src == reports[next].src) {
      std::uint64_t& acknowledged = reports[kept - 1].acknowledged;
      acknowledged = std::max(acknowledged, reports[next].acknowledged);
      continue;
    }
    if (reports[next].clocks) ++present;
    if (kept != next) reports[kept] = std::move(reports[next]);
    ++kept;
  }
  while (slots.size() > kept) slots.pop_back();
  return present;
}

/// Builds a message for one peer. It starts with what must never be left out: the clocks, the slot
/// for the peer and the node's own token for it. The rest is the caller's choice.
template <HandoffMonoid M>
class View {
 public:
  View(const State<M>& state, const Id& peer, Tier peer_tier)
      : state_(state), message_(state.monoid, state.fingerprint, state.id, peer) {
    message_.from_tier = state.tier;
    message_.to_tier = peer_tier;
    message_.sck = state.sck;
    message_.dck = state.dck;
    message_.parks = !state.parked.empty();
    if (peer_tier < state.tier) {
      message_.has_own = !handoff::is_zero(state.monoid, state.own);
      if (const auto* token = state.tokens.own_for(peer)) deliver(*token);
    } else if (peer_tier > state.tier) {
      cover(peer);
      for (const auto& [dst, tokens] : state.tokens.cached) {
        const auto* token = lookup(tokens, peer);
        if (token != nullptr) message_.cached.push_back({dst, token->clocks});
      }
    }
  }

  /// Reports the slot for `src`, present or absent.
  void cover(const Id& src) {
    SlotReport& report = message_.slots.emplace_back(src, std::nullopt);
    if (const Clocks* slot = state_.slot_for(src)) report.clocks = *slot;
  }

  /// Says what became of a token for this node, so that whoever holds it can drop it if it is
  /// spent. Without parked slots the report on its source's slot says that, and a higher tier has
  /// its own.
  void acknowledge(const Id& src, Clocks clocks) {
    if (!message_.parks && src == message_.to) return;
    cover(src);
    if (message_.parks && clocks.dck < state_.dck && !state_.awaits(src, clocks)) {
      message_.slots.back().acknowledged = clocks.sck + 1;
    }
  }

  void cover_all() {
    for (const auto& [src, clocks] : state_.slots) {
      message_.slots.emplace_back(src, std::nullopt).clocks = clocks;
    }
  }

  /// Adds a token that this node caches for the peer, or one of its own for the peer to cache.
  void deliver(const Token<Value<M>>& token) { message_.tokens.emplace_back(token); }

  /// Adds every token that the peer can take, and the whole of each value that the peer can use.
  void add_everything() {
    if (const auto* cached = lookup(state_.tokens.cached, message_.to)) {
      for (const auto& [src, token] : *cached) deliver(token);
    }
    if (message_.to_tier < state_.tier) {
      for (const auto& token : state_.tokens.own) {
        if (token.dst != message_.to) deliver(token);
      }
      return;
    }
    if (message_.to_tier > 0) {
      message_.val = state_.val;
      if (message_.to_tier == state_.tier) message_.below = state_.below;
      return;
    }
    for (const auto& [root, value] : state_.roots) add_entry(root, value);
    if (!handoff::is_zero(state_.monoid, state_.own)) add_entry(state_.id, state_.own);
  }

  Message<M>& message() { return message_; }

  Message<M> finish() && {
    // If every slot happens to be listed, say so: the receiver can then drop more spent tokens.
    message_.covers_all = put_in_order(message_.slots) == state_.slots.size() && !message_.parks;
    sort_by_key(message_.tokens, [](const auto& token) { return token.key(); });
    sort_by_key(message_.vals, [](const auto& entry) -> const Id& { return entry.first; });
    return std::move(message_);
  }

 private:
  void add_entry(const Id& root, Value<M> value) {
    message_.vals.emplace_back(root, std::move(value));
  }

  const State<M>& state_;
  Message<M> message_;
};

}  // namespace handoff::detail
