#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/node/wire/packet.hpp>
#include <handoff/replica/state.hpp>
#include <span>
#include <vector>

// Between a node that has parked slots and one that may be of the first release.
//
// That release drops a token when its destination shows a later `dck`, beside another slot for the
// token's source or none. A parked slot can make such evidence false, so it is never sent.

namespace handoff::detail {

/// Names a token that a request brought for its receiver.
struct Delivery {
  Id src;
  Clocks clocks;
};

/// Rewrites a message with `parks` so that, by the first release's rule, it settles the tokens of
/// `delivered` that it acknowledges, and no later ones.
///
/// A source's later tokens have greater clocks, so a slot one tick past a token settles just that.
/// The receiver must not be shown such a slot for itself, or it would make a token for it.
template <HandoffMonoid M>
void acknowledge_as_released(Message<M>& message, std::span<const Delivery> delivered) {
  decltype(message.slots) reports;
  const Clocks* slot = message.slot_for(message.to);
  if (slot != nullptr) reports.emplace_back(message.to, *slot);
  for (const auto& [src, clocks] : delivered) {
    if (!message.settles(src, clocks)) continue;
    if (src != message.to) {
      reports.emplace_back(src, Clocks{.sck = clocks.sck + 1, .dck = clocks.dck + 1});
      message.dck = std::max(message.dck, clocks.dck + 2);
    } else if (slot == nullptr) {
      // This takes the message's one `dck`, so the other tokens wait for the next request.
      reports = {SlotReport(src, std::nullopt)};
      message.dck = clocks.dck + 1;
      break;
    }
  }
  std::ranges::sort(reports, {}, &SlotReport::src);
  message.slots = std::move(reports);
  message.parks = false;
}

/// Gives a packet the acknowledgements of its message, in the form that its receiver knows.
template <HandoffMonoid M>
void encode_acknowledgements(Packet<M>& packet, std::span<const Delivery> delivered) {
  Message<M>& message = packet.message;
  if (!message.parks || message.slots.empty()) return;  // without a report, it settles nothing
  if (packet.extended) {
    packet.extensions.put(Extension::acknowledgements, acknowledgements_of(message));
  } else {
    acknowledge_as_released(message, delivered);
  }
}

/// A server may have rewritten its message as above, for a node that it could not tell from a
/// released one. The slot that it shows the node is then no evidence unless its `sck` is later.
template <HandoffMonoid M>
void distrust_stale_slot(Message<M>& message, const State<M>& receiver) {
  const Clocks* slot = message.slot_for(receiver.id);
  if (slot == nullptr || slot->sck >= receiver.sck || message.parks) return;
  const auto* token = receiver.tokens.own_for(message.from);
  if (token == nullptr || slot->sck > token->clocks.sck) return;
  message.parks = true;
  message.covers_all = false;
}

}  // namespace handoff::detail
