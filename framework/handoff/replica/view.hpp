#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/replica/message.hpp>
#include <handoff/replica/state.hpp>
#include <optional>

namespace handoff::detail {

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
    const Clocks* slot = state_.slot_for(src);
    message_.slots.emplace_back(src, slot != nullptr ? std::optional(*slot) : std::nullopt);
  }

  void cover_all() {
    for (const auto& [src, clocks] : state_.slots) message_.slots.emplace_back(src, clocks);
  }

  /// Adds a token that this node caches for the peer, or one of its own for the peer to cache.
  void deliver(const Token<Value<M>>& token) { message_.tokens.push_back(token); }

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
    message_.vals.assign(state_.roots.begin(), state_.roots.end());
    if (!handoff::is_zero(state_.monoid, state_.own)) {
      message_.vals.emplace_back(state_.id, state_.own);
    }
  }

  Message<M>& message() { return message_; }

  Message<M> finish() && {
    auto& slots = message_.slots;
    if (slots.size() > 1) {
      order(slots, [](const SlotReport& slot) -> const Id& { return slot.src; });
      const auto same = [](const SlotReport& a, const SlotReport& b) { return a.src == b.src; };
      slots.erase(std::unique(slots.begin(), slots.end(), same), slots.end());
    }
    order(message_.tokens, [](const auto& token) { return token.key(); });
    order(message_.vals, [](const auto& entry) -> const Id& { return entry.first; });
    // If every slot happens to be listed, say so: the receiver can then drop more spent tokens.
    const auto present = [](const SlotReport& slot) { return slot.clocks.has_value(); };
    message_.covers_all = static_cast<std::size_t>(std::count_if(slots.begin(), slots.end(),
                                                                 present)) == state_.slots.size();
    return std::move(message_);
  }

 private:
  static void order(auto& range, const auto& key) {
    if (range.size() < 2) return;
    std::sort(range.begin(), range.end(),
              [&](const auto& a, const auto& b) { return key(a) < key(b); });
  }

  const State<M>& state_;
  Message<M> message_;
};

}  // namespace handoff::detail
