#pragma once

#include <algorithm>
#include <handoff/algebra/show.hpp>
#include <handoff/node/node.hpp>
#include <string>
#include <string_view>

namespace handoff::detail {

/// Sees what a Node keeps private.
struct NodeInspector {
  /// Writes all that decides how the node will behave from `now` on, provided that its retries are
  /// evenly spaced, it watches nothing, and it stays far from its byte limits.
  template <HandoffMonoid M>
  static void save(OutputArchive& archive, const Node<M>& node, Time now) {
    const Core<M>& core = node.core_;
    const DurableState<M>& ledger = core.ledger;
    save_state(archive, ledger.state);
    const auto wait = [now](Time until) {
      return until == Time::max() ? -1 : (std::max(until, now) - now).count();
    };
    archive(ledger.boot, ledger.epoch, ledger.phase, ledger.notices, ledger.departed, core.journal,
            core.reader, core.reassembly, core.keeps_val, core.val_log, wait(core.next_epoch_at),
            core.links.server().str(), wait(core.links.failover_at()), node.stirred_,
            node.stored_ == node.batches_);
    const auto each = [&](const auto& items, const auto& write) {
      archive(items.size());
      for (const auto& item : items) write(item);
    };
    each(core.links.all(), [&](const auto& entry) {
      const Link& link = entry.second;
      const bool may_ask = ledger.state.slot_for(entry.first) != nullptr;
      const bool unheard = ledger.sealed() && ledger.epoch > 0 && link.attempts > 1;
      archive(entry.first, unheard, link.asked, link.answered, link.may_have_slot, link.refusing,
              link.took_seal, link.epoch, link.synced, wait(link.retry_at),
              may_ask ? wait(link.heard_at + core.tuning.failover_after) : 0);
    });
    each(ledger.used, [&](const Id& server) { archive(server); });
    each(sorted(ledger.tombstones), [&](const auto* tombstone) { archive(*tombstone); });
    each(core.shelters, [&](const auto& held) { archive(held.dst, held.keeper); });
    each(core.waiters,
         [&](const auto& entry) { archive(entry.first, entry.second.read, entry.second.ticket); });
    each(core.owed, [&](const auto& entry) {
      const auto& owed = entry.second;
      archive(entry.first, owed.closed, owed.drained, owed.seal, owed.sync, owed.read,
              owed.entry ? handoff::encode_value(node.monoid(), *owed.entry) : std::string());
      each(owed.sources, [&](const Id& source) { archive(source); });
    });
    each(node.held_, [&](const Outgoing& message) { archive(message.bytes); });
    each(node.ready_, [&](const Outgoing& message) { archive(message.bytes); });
  }
};

/// One of a node's outgoing messages, in a line.
template <HandoffMonoid M>
std::string describe(const M& monoid, std::string_view bytes) {
  const Envelope envelope = Envelope::open(bytes);
  if (envelope.kind == Kind::frame) return "a frame of a long packet";
  const auto packet = open_packet(envelope, monoid, handoff::fingerprint(monoid));
  const Message<M>& m = packet.message;
  const auto clocks = [](Clocks c) {
    return '(' + std::to_string(c.sck) + ", " + std::to_string(c.dck) + ')';
  };
  std::string text = (packet.is_reply ? "reply " : "request ") + m.from.quoted() + " -> " +
                     m.to.quoted() + ": clocks " + clocks({.sck = m.sck, .dck = m.dck});
  if (packet.epoch > 0) text += ", epoch " + std::to_string(packet.epoch);
  if (m.has_own) text += ", wants a slot";
  for (const SlotReport& slot : m.slots) {
    if (slot.clocks) text += ", slot " + clocks(*slot.clocks) + " for " + slot.src.quoted();
  }
  for (const auto& token : m.tokens) {
    text += ", token " + clocks(token.clocks) + " of " + token.src.quoted() + " for " +
            token.dst.quoted() + " = " + handoff::show(monoid, token.value);
  }
  for (const CachedReport& report : m.cached) text += ", cached for " + report.dst.quoted();
  if (m.val) text += ", val = " + handoff::show(monoid, *m.val);
  for (const auto& [root, value] : m.vals) {
    text += ", entry " + root.quoted() + " = " + handoff::show(monoid, value);
  }
  if (packet.seal) text += packet.is_reply ? ", seal taken" : ", sealed";
  for (const Id& id : packet.closed)
    text += (packet.is_reply ? ", closed " : ", close ") + id.quoted();
  for (const Id& id : packet.drained) {
    text += ", " + id.quoted() + (packet.is_reply ? " has drained" : " is silent");
  }
  if (packet.read) text += ", read";
  if (packet.refusing) text += ", opens no slots";
  return text;
}

}  // namespace handoff::detail
