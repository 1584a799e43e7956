#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/node/node_state.hpp>
#include <handoff/node/wire/plain_packet.hpp>
#include <utility>

namespace handoff::detail {

/// A shortcut through Inbound and the merge, for a plain packet at a node with nothing else going
/// on. The tests compare it with the long way, which also takes every packet that is to be refused.
template <SmallMonoid M>
class PlainInbound {
  using V = Value<M>;

 public:
  explicit PlainInbound(NodeState<M>& self) : self_(self), state_(self.state) {}

  /// False, and nothing has changed, if the packet must go the long way.
  [[gnu::flatten]] bool run(const Envelope& envelope, const std::optional<Peer>& sender, Time now) {
    if (!read_plain(envelope, state_, packet_) || (sender && *sender != packet_.from)) return false;
    Link* link = self_.links.find(from());
    if (link != nullptr && link->tier != packet_.from.tier) return false;
    bool progress = false;
    if (packet_.is_reply ? link == nullptr || !take_reply(*link, progress) : !take_request())
      return false;
    if (link == nullptr) return true;
    link->extended = true;
    if (packet_.is_reply) link->pace.answered(/*echo=*/0, envelope.body.size(), now);
    self_.links.heard(from(), *link, packet_.is_reply, progress, now);
    return true;
  }

 private:
  [[nodiscard]] const Id& from() const { return packet_.from.id; }

  /// fillslots, discardslot and createslot.
  bool take_request() {
    const std::optional<Clocks>& token = packet_.clocks;
    if ((token && token->dck >= state_.dck) || state_.tokens.own_for(from()) != nullptr)
      return false;
    Clocks* slot = lookup(state_.slots, from());
    if (slot != nullptr && token == *slot) fill(*packet_.value);
    // A token is behind its sender's clock, so this holds for a slot that it has filled.
    const bool ends = slot != nullptr && packet_.sck > slot->sck;
    const bool opens = (slot == nullptr || ends) && packet_.has_own &&
                       self_.retirement.may_open_slot(from(), packet_.epoch);
    if (opens) {
      if (slot == nullptr) slot = &state_.slots[from()];
      *slot = {.sck = packet_.sck, .dck = state_.dck++};
    } else if (ends) {
      state_.slots.erase(from());
      self_.slot_changed(from());
      slot = nullptr;
    }
    if (opens) self_.dirty.touch(RowKind::slot, from());  // run() wakes its link
    if (slot != nullptr) self_.parking.heard(from(), self_.dirty);
    self_.retirement.become_server();
    self_.calm = false;
    const auto [entry, is_new] = self_.replies.try_emplace(from());
    PendingReply<V>& reply = entry->second;
    if (!is_new) reply = {};
    reply.tier = packet_.from.tier;
    reply.extended = true;
    if (token) reply.delivered.push_back({from(), *token});
    return true;
  }

  /// With aggregate.
  void fill(const V& value) {
    const M& monoid = state_.monoid;
    V own = handoff::sum(monoid, state_.own, value);
    V val = own;
    if (self_.is_root()) {
      for (const auto& [root, entry] : state_.roots) monoid.plus(val, entry);
    } else {
      monoid.plus(val, state_.below);
      monoid.join(val, state_.val);
    }
    if (self_.readable().tracks() || self_.packed.tracks()) {
      log(own, val);
    } else if (!handoff::equal(monoid, state_.own, own)) {
      self_.dirty.touch(RowKind::own);
    }
    state_.own = std::move(own);
    state_.val = std::move(val);
  }

  [[gnu::noinline]] void log(const V& own, const V& val) {
    const Scope<M> whole(state_.monoid);
    self_.own_changing(state_.own, own, whole);
    self_.val_changing(state_.val, val, whole);
  }

  /// discardtokens and createtoken.
  bool take_reply(Link& link, bool& progress) {
    const std::optional<Clocks>& slot = packet_.clocks;
    if ((slot && slot->sck != state_.sck) || (!self_.calm && state_.slot_for(from()) != nullptr))
      return false;
    auto& tokens = state_.tokens.own;
    if (tokens.size() > 1 || (!tokens.empty() && tokens.front().dst != from())) return false;
    if (slot) {
      V value = state_.monoid.zero();
      if (tokens.empty()) tokens.push_back({state_.id, from(), {}, value});
      tokens.front().clocks = *slot;
      tokens.front().value = std::exchange(state_.own, std::move(value));
      ++state_.sck;
      self_.dirty.touch(RowKind::own);
      self_.retirement.use(from(), self_.dirty);
      progress = true;
    } else if (!tokens.empty() && packet_.dck > tokens.front().clocks.dck) {
      tokens.clear();
      progress = true;
    }
    if (progress) self_.token_changed(state_.id, from());
    progress |= packet_.epoch > link.epoch;
    link.epoch = std::max(link.epoch, packet_.epoch);
    link.refusing = packet_.refusing;
    link.may_have_slot = slot.has_value();
    return true;
  }

  NodeState<M>& self_;
  State<M>& state_;
  PlainPacket<V> packet_;
};

}  // namespace handoff::detail
