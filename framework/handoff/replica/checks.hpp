#pragma once

#include <algorithm>
#include <handoff/algebra/scope.hpp>
#include <handoff/codec/envelope.hpp>
#include <handoff/core/errors.hpp>
#include <handoff/replica/message.hpp>
#include <handoff/replica/state.hpp>
#include <string>

// What a message must pass before a merge changes anything.

namespace handoff::detail {

bool strictly_ascending(const auto& range, const auto& key) {
  return std::adjacent_find(range.begin(), range.end(), [&](const auto& a, const auto& b) {
           return !(key(a) < key(b));
         }) == range.end();
}

/// Why no replica can have sent this message, or null.
template <HandoffMonoid M>
const char* contradiction(const Message<M>& m) {
  if (m.from.empty() || m.to.empty()) return "it lacks a sender or a receiver";
  if (!strictly_ascending(m.slots, [](const auto& slot) -> const Id& { return slot.src; }) ||
      !strictly_ascending(m.tokens, [](const auto& token) { return token.key(); }) ||
      !strictly_ascending(m.cached, [](const auto& report) -> const Id& { return report.dst; }) ||
      !strictly_ascending(m.vals, [](const auto& entry) -> const Id& { return entry.first; })) {
    return "its entries are repeated or out of order";
  }
  const bool downward = m.from_tier > m.to_tier;
  const bool upward = m.from_tier < m.to_tier;
  const bool roots = m.from_tier == 0 && m.to_tier == 0;
  if ((m.has_own && !downward) || (m.val && (downward || roots)) || (!m.vals.empty() && !roots) ||
      (m.below && (downward || upward || roots)) || (!m.cached.empty() && !upward)) {
    return "it has a field that does not pass between these tiers";
  }
  if (m.parks && m.covers_all) return "it claims to list every slot, though some are parked";
  for (const SlotReport& slot : m.slots) {
    if (slot.acknowledged > 0 && !m.parks) return "it has an acknowledgement but no parked slot";
    if (!slot.clocks) continue;
    if (slot.clocks->dck >= m.dck) return "a slot is ahead of its sender's clock";
    if (slot.src == m.to && !upward) return "it has a slot for a node of no higher tier";
  }
  for (const auto& token : m.tokens) {
    if (token.src == token.dst) return "a token is addressed to its own source";
    if (token.src != m.from && token.dst != m.to) return "a token concerns neither end";
    if (token.src != m.from) continue;
    if (!downward) return "it offers its sender's token to a node of no lower tier";
    if (token.clocks.sck >= m.sck) return "a token is ahead of its sender's clock";
  }
  return nullptr;
}

/// Names what the sender knows of this node that the node has not yet done, or is null.
template <HandoffMonoid M>
const char* evidence_of_rollback(const State<M>& state, const Message<M>& m) {
  const Clocks* slot = m.slot_for(state.id);
  if (slot != nullptr && slot->sck > state.sck) return "a slot opened for a later state of it";
  for (const CachedReport& report : m.cached) {
    if (report.clocks.sck >= state.sck) return "a token that it has not made";
  }
  for (const auto& token : m.tokens) {
    if (token.dst == state.id && token.clocks.dck >= state.dck) {
      return "a token for a slot that it has not opened";
    }
  }
  for (const auto& [root, value] : m.vals) {
    if (root == state.id && !leq_by_leaves(state.monoid, value, state.own)) {
      return "a greater value for it than it holds";
    }
  }
  return nullptr;
}

/// Throws unless the message is of this node's type, and meant for it.
template <HandoffMonoid M>
void check_receiver(const State<M>& state, const Message<M>& m) {
  if (m.fingerprint != state.fingerprint) throw_mismatch(state.monoid, &m.monoid);
  if (m.to != state.id || m.to_tier != state.tier) {
    throw MessageRefused("the message is meant for " + m.to.quoted() + " of tier " +
                         std::to_string(m.to_tier) + ", and this is " + state.id.quoted() +
                         " of tier " + std::to_string(state.tier));
  }
}

template <HandoffMonoid M>
void check_message(const State<M>& state, const Message<M>& m) {
  check_receiver(state, m);
  if (const char* fault = contradiction(m)) {
    throw MessageRefused("the message from " + m.from.quoted() + " is malformed: " + fault);
  }
  if (m.from == state.id) return;
  if (const char* evidence = evidence_of_rollback(state, m)) {
    throw IdReused("id " + state.id.quoted() + " was used twice or its state was rolled back: " +
                   m.from.quoted() + " has " + evidence + ". Go on under a new id");
  }
}

}  // namespace handoff::detail
