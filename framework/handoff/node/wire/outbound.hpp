#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/node/node_state.hpp>
#include <handoff/node/reads/pages.hpp>
#include <handoff/node/wire/packet.hpp>
#include <handoff/replica/view.hpp>
#include <string>
#include <utility>
#include <vector>

namespace handoff {

struct Outgoing {
  Id to;
  std::string bytes;
  bool is_request = false;  ///< so silence from the receiver means trouble
};

namespace detail {

/// Writes the replies that a node owes and the requests that are due.
template <HandoffMonoid M>
class Outbound {
  using V = Value<M>;

 public:
  Outbound(Core<M>& core, std::vector<Outgoing>& out)
      : core_(core), ledger_(core.ledger), state_(core.state()), out_(out) {}

  void run(Time now) {
    while (!core_.owed.empty()) {
      auto owed = core_.owed.extract(core_.owed.begin());
      reply(owed.key(), owed.mapped());
    }
    core_.links.send_due(
        now, core_.tuning, [this](const Id& id, Link& link) { return reasons(id, link); },
        [this](const Id& id, Link& link, unsigned why) { return request(id, link, why); });
  }

 private:
  unsigned reasons(const Id& id, Link& link) const {
    if (ledger_.sealed()) return flag_if(awaits_seal(id, link), Reasons::seal);
    unsigned why =
        flag_if(state_.tokens.own_for(id) != nullptr || state_.tokens.cached.contains(id) ||
                    ledger_.notices.contains(id),
                Reasons::token) |
        flag_if(link.may_have_slot, Reasons::my_slot) |
        flag_if(link.tier > state_.tier && state_.slot_for(id) != nullptr, Reasons::its_slot);
    if (core_.root() && link.tier == 0) {
      link.synced = skip_entries_of(id, core_.journal.leaves(), link.synced);
      why |= flag_if(link.synced.seen < core_.journal.leaves().end(), Reasons::sync);
    }
    if (id != core_.links.server()) return why;
    const auto exposed = [&](const Token<V>& token) {
      return token.dst != id && !core_.safe(token);
    };
    const bool reading = core_.reader.in_round();
    return why | flag_if(core_.has_own(), Reasons::own) |
           flag_if(std::any_of(state_.tokens.own.begin(), state_.tokens.own.end(), exposed),
                   Reasons::shelter) |
           flag_if(reading, Reasons::read) |
           flag_if(reading && core_.flushed(core_.reader.flush_ticket()), Reasons::fresh);
  }

  /// A client tells its chosen server, and then any that this one would not see to. A server tells
  /// each peer itself, and asks those that it has told whether the silent ones have drained.
  [[nodiscard]] bool awaits_seal(const Id& id, const Link& link) const {
    if (ledger_.epoch > 0) {
      return ledger_.used.contains(id) || (link.tier <= state_.tier && !unheard_of(id).empty());
    }
    if (id == core_.links.server()) {
      if (!link.took_seal) return !ledger_.used.empty();
      // The seal that it took may have had no room for every token.
      const auto& own = state_.tokens.own;
      const auto lacks = [&](const Token<V>& token) { return is_offered(token, id); };
      if (std::any_of(own.begin(), own.end(), lacks)) return true;
    }
    const auto& links = core_.links.all();
    return ledger_.used.contains(id) &&
           std::any_of(links.begin(), links.end(),
                       [](const auto& other) { return other.second.took_seal; });
  }

  std::size_t request(const Id& id, Link& link, unsigned why) {
    View<M> view(state_, id, link.tier);
    std::optional<Seal> seal;
    if (!ledger_.sealed()) {
      if (id == core_.links.server()) offer_tokens(view, seal);
    } else if (ledger_.epoch == 0) {
      seal = Seal{.server = false, .used = {ledger_.used.begin(), ledger_.used.end()}};
      offer_tokens(view, seal);
    } else if (ledger_.used.contains(id)) {
      // Not to a root that came later: it lacks the value, so must not vouch for this one's drain.
      seal = Seal{.server = true, .used = {}};
    }
    std::vector<Id> closed = deliver_tokens(view);
    std::optional<LogMark> sync;
    if ((why & Reasons::sync) != 0) {
      sync = LogMark{ledger_.boot, add_sync_page(view.message(), state_, core_.journal.leaves(),
                                                 link.synced, core_.tuning.page_bytes)};
    }
    Packet<M> packet(std::move(view).finish());
    packet.seal = std::move(seal);
    packet.closed = std::move(closed);
    packet.sync = sync;
    if (ledger_.epoch == 0) {
      if (id == core_.links.server()) packet.drained = silent_servers();
    } else if (ledger_.sealed() && link.tier <= state_.tier) {
      packet.drained = unheard_of(id);
    }
    if ((why & Reasons::read) != 0) {
      packet.read = core_.reader.request(id, (why & Reasons::fresh) != 0);
    }
    return send(packet);
  }

  /// A server that drains tells its peers but not its clients, which would call it for ever.
  [[nodiscard]] std::vector<Id> silent_servers() const {
    std::vector<Id> silent;
    for (const auto& [id, link] : core_.links.all()) {
      if (!link.answered && link.asked != 0 && id != core_.links.server()) silent.push_back(id);
    }
    return silent;
  }

  /// The peers besides `asked` that have let this server's seal go untaken. One that drained at the
  /// same time has dropped this server, and may have left after a reply that was lost.
  [[nodiscard]] std::vector<Id> unheard_of(const Id& asked) const {
    std::vector<Id> peers;
    for (const auto& [id, link] : core_.links.all()) {
      if (id != asked && link.attempts > 1 && ledger_.used.contains(id)) peers.push_back(id);
    }
    return peers;
  }

  [[nodiscard]] bool is_offered(const Token<V>& token, const Id& keeper) const {
    return token.dst != keeper && !core_.safe(token, &keeper) &&
           (!ledger_.sealed() || ledger_.used.contains(token.dst));
  }

  /// Own tokens for other servers, to be cached. A seal must not name a server whose token the
  /// receiver lacks, or that server would close a slot that the token was to fill.
  void offer_tokens(View<M>& view, std::optional<Seal>& seal) const {
    PageRoom room(core_.tuning.page_bytes);
    const Id& to = view.message().to;
    for (const Token<V>& token : state_.tokens.own) {
      if (!is_offered(token, to)) continue;
      if (room.take(encoded_bytes(state_.monoid, token.value))) {
        view.deliver(token);
      } else if (seal) {
        std::erase(seal->used, token.dst);
      }
    }
  }

  /// A page of the tokens cached for the receiver. Returns the notices that may go with them.
  std::vector<Id> deliver_tokens(View<M>& view) const {
    PageRoom room(core_.tuning.page_bytes);
    constexpr std::size_t entry_bytes = 16;
    const Id& to = view.message().to;
    const Id* left_out = nullptr;
    const auto cached = state_.tokens.cached.find(to);
    if (cached != state_.tokens.cached.end()) {
      for (const auto& [src, token] : cached->second) {
        if (!room.take(entry_bytes + src.bytes().size() +
                       encoded_bytes(state_.monoid, token.value))) {
          left_out = &src;
          break;
        }
        view.deliver(token);
      }
    }
    std::vector<Id> closed;
    const auto notices = ledger_.notices.find(to);
    if (notices == ledger_.notices.end()) return closed;
    PageRoom notice_room(core_.tuning.page_bytes);
    for (const Id& client : notices->second) {
      if (left_out != nullptr && client >= *left_out) break;
      if (!notice_room.take(1 + client.bytes().size())) break;
      closed.push_back(client);
    }
    return closed;
  }

  void reply(const Id& id, Owed<V>& owed) {
    // A retired node has let go of its tokens, so it must not show its clock to their destinations.
    if (ledger_.phase == Phase::retired && owed.tier < state_.tier) return;
    View<M> view(state_, id, owed.tier);
    for (const Id& source : owed.sources) view.cover(source);
    if (owed.entry) view.message().vals.emplace_back(id, std::move(*owed.entry));
    Packet<M> packet(std::move(view).finish());
    packet.is_reply = true;
    packet.closed = std::move(owed.closed);
    packet.drained = std::move(owed.drained);
    packet.seal = std::move(owed.seal);
    packet.sync = owed.sync;
    if (owed.read && core_.val_log) {
      add_read_page(packet, state_, *core_.val_log, ledger_.boot, *owed.read,
                    core_.tuning.page_bytes);
      if (packet.page)
        packet.page->fresh = core_.root() ? owed.read->fresh : end_wait(id, *owed.read);
    }
    send(packet);
  }

  bool end_wait(const Id& id, const ReadRequest& read) {
    const auto waiter = core_.waiters.find(id);
    if (waiter == core_.waiters.end() || !core_.reader.refreshed(waiter->second.ticket))
      return false;
    const bool same_round = waiter->second.read.round == read.round;
    core_.waiters.erase(waiter);
    return same_round;
  }

  std::size_t send(Packet<M>& packet) {
    Message<M>& message = packet.message;
    if (message.to_tier > state_.tier) {
      packet.epoch = ledger_.epoch;
      packet.refusing = ledger_.phase != Phase::active || core_.budget.full();
    } else if (message.to_tier < state_.tier) {
      Link* link = core_.links.find(message.to);
      message.has_own = message.has_own && message.to == core_.links.server();
      if (message.has_own && link != nullptr && link->epoch > 0) {
        packet.epoch = link->epoch;
        link->may_have_slot = true;
        core_.start_using(message.to);
      }
    }
    std::string bytes = to_bytes(packet);
    if (bytes.size() > core_.tuning.frame_bytes && message.slots.empty() && message.dck > 0) {
      // Frames of different tries fit together only if the bytes are the same, and a busy server's
      // clock never is. A clock of 0 settles no token.
      message.dck = 0;
      message.covers_all = false;
      bytes = to_bytes(packet);
    }
    const std::size_t size = bytes.size();
    if (size <= core_.tuning.frame_bytes) {
      out_.push_back({message.to, std::move(bytes), !packet.is_reply});
      return size;
    }
    for (std::string& frame :
         split_into_frames(bytes, state_.id, state_.fingerprint, core_.tuning.frame_bytes)) {
      out_.push_back({message.to, std::move(frame), !packet.is_reply});
    }
    return size;
  }

  Core<M>& core_;
  DurableState<M>& ledger_;
  State<M>& state_;
  std::vector<Outgoing>& out_;
};

}  // namespace detail
}  // namespace handoff
