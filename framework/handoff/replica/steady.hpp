#pragma once

#include <concepts>
#include <handoff/algebra/scope.hpp>
#include <handoff/replica/message.hpp>
#include <handoff/replica/slot_index.hpp>
#include <handoff/replica/state.hpp>
#include <optional>
#include <utility>

// Shortcuts through view.hpp and merge.hpp for a steady stream between two nodes, in which each
// request fills a slot and each reply replaces a token. The tests compare them with the long way.
//
// A merge here returns false, and changes nothing, unless the message is exactly of that kind and
// would pass check_message. The hints keep that case in a straight line, since jumps are much of
// its cost.

namespace handoff::detail {

/// The types for which the shortcuts are compiled. is_small() decides whether they are taken.
template <class M>
concept SmallMonoid = has_fixed_size<M> || requires(const M& monoid) { monoid.fixed_size(); };

/// Whether values are one leaf, and cheap to copy.
template <SmallMonoid M>
bool is_small(const M& monoid) {
  return handoff::is_fixed_size(monoid) && !handoff::is_keyed(monoid);
}

template <SmallMonoid M>
bool has_steady_view(const State<M>& i, const Id& peer, Tier peer_tier) {
  return is_small(i.monoid) && peer_tier != i.tier && !peer.empty() && i.tokens.cached.empty() &&
         i.tokens.own.size() <= 1 && i.parked.empty();
}

/// A View with everything added, where has_steady_view holds.
template <SmallMonoid M>
[[gnu::always_inline]] inline Message<M> steady_view(const State<M>& i, const Id& peer,
                                                     Tier peer_tier, const SlotIndex& index) {
  Message<M> message(i.monoid, i.fingerprint, i.id, peer);
  message.from_tier = i.tier;
  message.to_tier = peer_tier;
  message.sck = i.sck;
  message.dck = i.dck;
  message.covers_all = i.slots.empty();
  if (peer_tier < i.tier) {
    message.has_own = !handoff::is_zero(i.monoid, i.own);
    if (!i.tokens.own.empty()) message.tokens.emplace_back(i.tokens.own.front());
    return message;
  }
  SlotReport& report = message.slots.emplace_back(peer, std::nullopt);
  const Slot* newest = index.find(peer, i.dck - 1);  // a reply mostly follows its request
  if (const Clocks* slot = newest != nullptr ? &newest->second : i.slot_for(peer)) [[likely]] {
    report.clocks = *slot;
    message.covers_all = i.slots.size() == 1;
  }
  message.val = i.val;
  return message;
}

/// Whether an observer is also the index of the slots, which a merge must then keep true.
template <class Observer>
concept IndexesSlots = std::derived_from<Observer, SlotIndex>;

template <SmallMonoid M>
[[gnu::noinline, gnu::pure]] Slot* look_up_slot(State<M>& i, const Id& src) {
  const auto slot = i.slots.find(src);
  return slot == i.slots.end() ? nullptr : &*slot;
}

/// A list with no storage is empty, and to ask that takes one load.
template <SmallMonoid M>
bool is_steady(const State<M>& i, const Message<M>& j) {
  return is_small(i.monoid) && handoff::is_monotone(i.monoid) && j.fingerprint == i.fingerprint &&
         j.to == i.id && j.to_tier == i.tier && j.cached.data() == nullptr &&
         j.vals.data() == nullptr && !j.below && i.tokens.cached.empty() &&
         !(j.parks && j.covers_all);
}

/// fillslots:  own = ownᵢ ⊕ n, for j's one token
/// createslot: slots = slotsᵢ{j ↦ (sckⱼ, dckᵢ)},  dck = dckᵢ + 1
/// aggregate:  val = if tierᵢ = 0 then ⨁[n | (_, n) ∈ valsᵢ] else valᵢ ⊔ (belowᵢ ⊕ own)
template <SmallMonoid M, class Observer>
bool merge_steady_request(State<M>& i, const Message<M>& j, Observer& observer) {
  if (!is_steady(i, j) || !j.has_own || j.val || !j.slots.empty() || j.tokens.size() != 1)
      [[unlikely]] {
    return false;
  }
  const auto& token = j.tokens.front();
  if (token.src != j.from || token.dst != i.id || token.clocks.sck >= j.sck) [[unlikely]] {
    return false;
  }
  if (!i.tokens.own.empty()) [[unlikely]] {
    for (const auto& held : i.tokens.own) {
      if (held.dst == j.from) return false;
    }
  }
  Slot* slot = nullptr;
  if constexpr (IndexesSlots<Observer>) slot = observer.find(j.from, token.clocks.dck);
  if (slot == nullptr) [[unlikely]] {
    slot = look_up_slot(i, j.from);
  }
  if (slot == nullptr || slot->second != token.clocks) [[unlikely]] {
    return false;
  }

  Value<M> own = handoff::sum(i.monoid, i.own, token.value);
  Value<M> val = own;
  if (!i.roots.empty()) [[unlikely]] {
    for (const auto& [root, entry] : i.roots) i.monoid.plus(val, entry);
  }
  if (i.tier > 0) val = handoff::joined(i.monoid, i.val, handoff::sum(i.monoid, i.below, own));
  const Scope<M> whole(i.monoid);
  observer.own_changing(i.own, own, whole);
  observer.val_changing(i.val, val, whole);
  if constexpr (IndexesSlots<Observer>) observer.renumber(*slot, i.dck, i.slots.size());
  i.own = std::move(own);
  i.val = std::move(val);
  slot->second = {.sck = j.sck, .dck = i.dck++};
  observer.slot_changed(j.from);
  return true;
}

/// aggregate:     below = belowᵢ ⊔ valⱼ,  val = valᵢ ⊔ (below ⊕ ownᵢ)
/// discardtokens: i's one token goes, since both clocks of slotsⱼ(i) are past its own
/// createtoken:   tokens = {(i, j) ↦ (slotsⱼ(i), ownᵢ)},  own = 0,  sck = sckᵢ + 1
template <SmallMonoid M, class Observer>
bool merge_steady_reply(State<M>& i, const Message<M>& j, Observer& observer) {
  if (!is_steady(i, j) || j.has_own || !j.tokens.empty() || j.slots.size() != 1 ||
      i.tokens.own.size() != 1 || (!i.slots.empty() && look_up_slot(i, j.from) != nullptr))
      [[unlikely]] {
    return false;
  }
  const auto& [src, slot] = j.slots.front();
  auto& token = i.tokens.own.front();
  if (src != i.id || token.dst != j.from || !slot || slot->sck != i.sck ||
      slot->dck <= token.clocks.dck || slot->dck >= j.dck ||
      (j.slots.front().acknowledged > 0 && !j.parks)) [[unlikely]] {
    return false;
  }

  Value<M> zero = i.monoid.zero();
  if (j.val) {
    Value<M> below = handoff::joined(i.monoid, i.below, *j.val);
    Value<M> val = handoff::joined(i.monoid, i.val, handoff::sum(i.monoid, below, i.own));
    observer.val_changing(i.val, val, Scope<M>(i.monoid));
    i.below = std::move(below);
    i.val = std::move(val);
  }
  token.clocks = *slot;
  token.value = std::exchange(i.own, std::move(zero));
  ++i.sck;
  observer.token_changed(i.id, j.from);
  return true;
}

/// Runs one of those merges as it is written.
template <auto Shortcut, SmallMonoid M, class Observer>
[[gnu::noinline]] bool call_steady(State<M>& i, const Message<M>& j, Observer& observer) {
  return Shortcut(i, j, observer);
}

/// The same with all that it calls inlined, and with no code for long ids.
template <auto Shortcut, SmallMonoid M, class Observer>
  requires has_fixed_size<M>
[[gnu::flatten]] bool run_steady(State<M>& i, const Message<M>& j, Observer& observer) {
  if (i.id.on_heap() || j.from.on_heap()) [[unlikely]] {
    return call_steady<Shortcut>(i, j, observer);
  }
  return Shortcut(i, j, observer);
}

/// An erased monoid's calls are virtual, so to inline around them would only cost compile time.
template <auto Shortcut, SmallMonoid M, class Observer>
bool run_steady(State<M>& i, const Message<M>& j, Observer& observer) {
  return Shortcut(i, j, observer);
}

}  // namespace handoff::detail
