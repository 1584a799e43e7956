#pragma once

#include <algorithm>
#include <handoff/algebra/show.hpp>
#include <handoff/node/node.hpp>
#include <handoff/sim/arena.hpp>
#include <optional>
#include <string>
#include <string_view>

namespace handoff::detail {

/// Sees what a Node keeps private.
struct NodeInspector {
  /// For a node whose rows nobody will read: see DirtyRows::blank.
  template <HandoffMonoid M>
  static void blank_rows(Node<M>& node) {
    node.self_.dirty.blank(true);
  }

  /// Has the processor fetch the parts that a node's usual step reads.
  template <HandoffMonoid M>
  [[gnu::always_inline]] static void prefetch(const Node<M>& node) {
    const NodeState<M>& self = node.self_;
    detail::prefetch(self.state.monoid, self.state.own);
    detail::prefetch(self.state.sck, self.state.tokens.own);
    detail::prefetch(self.retirement, self.retirement.used());
    detail::prefetch(self.boot, self.links);
    detail::prefetch(self.cached_copies, node.plain_due_);
  }

  /// The same for what those parts point to.
  template <HandoffMonoid M>
  [[gnu::always_inline]] static void prefetch_further(const Node<M>& node) {
    const NodeState<M>& self = node.self_;
    for (const auto& token : self.state.tokens.own) detail::prefetch(token, token);
    if (self.calm) return;
    if (const auto* chosen = self.links.chosen()) detail::prefetch(*chosen, *chosen);
    detail::prefetch(self.erasures, self.forgotten);
  }

  /// False only if it has fetched nothing, and quicker to ask than that.
  template <HandoffMonoid M>
  static bool reads(const Node<M>& node) {
    return node.self_.keeps_val;
  }

  /// Makes the node take no shortcut, so that a test can compare.
  template <HandoffMonoid M>
  static void go_the_long_way(Node<M>& node) {
    node.self_.takes_shortcuts = node.self_.has_plain_values = node.self_.calm = false;
    node.self_.dirty.blank(false);
  }

  template <HandoffMonoid M>
  static const ForgottenSlots& forgotten(const Node<M>& node) {
    return node.self_.forgotten;
  }

  template <HandoffMonoid M>
  static const Erasures& erasures(const Node<M>& node) {
    return node.self_.erasures;
  }

  template <HandoffMonoid M>
  static const std::optional<Value<M>>& doubt(const Node<M>& node) {
    return node.self_.doubts.unreported();
  }

  template <HandoffMonoid M>
  static const PackedValues<M>& packed(const Node<M>& node) {
    return node.self_.packed;
  }

  template <HandoffMonoid M>
  static bool is_whole(const Node<M>& node) {
    return node.self_.packed.is_whole() && node.self_.fetched.is_whole();
  }

  /// Writes all that decides how the node will behave from `now` on, provided that its retries are
  /// evenly spaced, it watches nothing, it parks only when told to, and it stays far from its byte
  /// limits.
  template <HandoffMonoid M>
  static void save(OutputArchive& archive, const Node<M>& node, Time now) {
    const NodeState<M>& self = node.self_;
    const Retirement& retirement = self.retirement;
    save_state(archive, self.state);
    const auto wait = [now](Time until) {
      return until == Time::max() ? -1 : (std::max(until, now) - now).count();
    };
    archive(self.boot, retirement, self.dirty, *self.reader, self.reassembly, self.keeps_val,
            self.packed, self.fetched, self.laps, *self.passes, wait(retirement.deadline()),
            self.links.server().str(), wait(self.links.failover_at()),
            node.poll_due_ || node.plain_due_, node.stored_ == node.batches_);
    const Value<M>* old = self.old_val.get();
    const auto& doubt = self.doubts.unreported();
    archive(self.forgotten, doubt ? handoff::encode_value(node.monoid(), *doubt) : std::string());
    archive(self.erasures, self.filtered_tokens, self.read_under, self.announced,
            self.unsent_are_stale,
            old != nullptr ? handoff::encode_value(node.monoid(), *old) : std::string());
    const auto each = [&](const auto& items, const auto& write) {
      archive(items.size());
      for (const auto& item : items) write(item);
    };
    each(self.links.all(), [&](const auto& entry) {
      const Link& link = entry.second;
      const bool may_ask = self.state.slot_for(entry.first) != nullptr;
      const bool silent = retirement.has_sealed() && retirement.is_server() && link.attempts > 1;
      archive(entry.first, silent, link.asked, link.answered, link.may_have_slot, link.refusing,
              link.extended, link.has_gap, link.erasures, link.epoch, link.synced,
              wait(link.retry_at), may_ask ? wait(link.heard_at + self.tuning.failover_after) : 0);
    });
    each(sorted(self.state.slots), [&](const auto* slot) { archive(node.may_park(slot->first)); });
    each(self.cached_copies, [&](const auto& copy) { archive(copy.dst, copy.keeper); });
    archive(self.waiting_readers, self.marks);
    each(self.replies, [&](const auto& entry) {
      const auto& reply = entry.second;
      archive(entry.first, reply.extended, reply.tell, reply.closed, reply.drained, reply.doubts,
              reply.seal, reply.sync, reply.wants_mark, reply.reads,
              reply.entry ? handoff::encode_value(node.monoid(), *reply.entry) : std::string());
      each(reply.delivered, [&](const Delivery& token) { archive(token.src, token.clocks); });
    });
    each(node.unstored_, [&](const Outgoing& message) { archive(message.bytes); });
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
    if (slot.acknowledged > 0) {
      text += ", acknowledges " + std::to_string(slot.acknowledged) + " of " + slot.src.quoted();
    }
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
  ErasureStamp stamp;
  if (std::optional<News> news; packet.extensions.read(Extension::erasures, stamp, news)) {
    text += ", after " + std::to_string(stamp.erasures.count) + " erasures and " +
            std::to_string(stamp.resets.count) + (news ? " resets, with news" : " resets");
  }
  if (packet.refusing) text += ", opens no slots";
  return text;
}

}  // namespace handoff::detail
