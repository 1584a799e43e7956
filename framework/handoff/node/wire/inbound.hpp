#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/node_state.hpp>
#include <handoff/node/wire/packet.hpp>
#include <optional>
#include <set>
#include <string>
#include <utility>

namespace handoff::detail {

/// What a node does with one packet. All that can throw comes before the first change.
template <HandoffMonoid M>
class Inbound {
  using V = Value<M>;

 public:
  Inbound(Core<M>& core, Packet<M>& packet)
      : core_(core),
        ledger_(core.ledger),
        state_(core.state()),
        packet_(packet),
        message_(packet.message),
        link_(core.links.find(packet.message.from)) {}

  void run(std::size_t packet_bytes, Time now) {
    check();
    owed_.tier = message_.from_tier;
    refuse_strays();
    if (!admit(packet_bytes)) return;
    if (packet_.sync && !packet_.is_reply) find_greater_entry();
    if (packet_.read && !ledger_.sealed()) core_.serve_reads();
    merge();
    if (link_ != nullptr) learn(now);
    if (packet_.is_reply) {
      for (const Id& server : packet_.drained) {
        if (link_ != nullptr && server != message_.from) core_.drop_server(server);
      }
    } else {
      serve();
    }
  }

 private:
  [[nodiscard]] bool from_above() const { return message_.from_tier > state_.tier; }
  [[nodiscard]] bool from_below() const { return message_.from_tier < state_.tier; }
  [[nodiscard]] bool active() const { return ledger_.phase == Phase::active; }

  void check() const {
    if (link_ != nullptr && link_->tier != message_.from_tier) {
      throw MessageRefused(message_.from.quoted() + " is linked as tier " +
                           std::to_string(link_->tier) + ", but speaks as tier " +
                           std::to_string(message_.from_tier));
    }
    for (const Token<V>& token : message_.tokens) {
      check_speaks_for(token.src);
      if (has_long_key(state_.monoid, token.value, core_.tuning.max_key_bytes)) {
        throw MessageRefused(long_key_error(core_.tuning.max_key_bytes));
      }
    }
    if (packet_.is_reply) return;
    for (const Id& client : packet_.closed) check_speaks_for(client);
  }

  /// Tokens and notices pass only through lower tiers, so a client cannot touch a server's slot.
  void check_speaks_for(const Id& source) const {
    const Link* link = core_.links.find(source);
    if (link != nullptr && link->tier < message_.from_tier) {
      throw MessageRefused(message_.from.quoted() + " cannot speak for " + source.quoted() +
                           ", which is of a lower tier");
    }
  }

  /// Whether this node will see to a token or a notice for `server`. One for a forgotten server
  /// waits for the operator, so that its value is never dropped unseen.
  [[nodiscard]] bool takes_on(const Id& server) const {
    return active() && (core_.links.find(server) != nullptr ||
                        ledger_.has_departed(server, Departure::forgotten));
  }

  void report_if_drained(const Id& server) {
    if (ledger_.has_departed(server, Departure::drained)) owed_.drained.push_back(server);
  }

  void refuse_strays() {
    erase_tokens([this](const Token<V>& token) {
      if (token.dst == state_.id) return false;
      report_if_drained(token.dst);
      return !takes_on(token.dst);
    });
  }

  template <class Predicate>
  void erase_tokens(const Predicate& unwanted) {
    auto& tokens = message_.tokens;
    tokens.erase(std::remove_if(tokens.begin(), tokens.end(), unwanted), tokens.end());
  }

  /// Leaves with their senders the tokens that would make `own` too large to hand off. The sender's
  /// own cannot be taken out, or its clock would discard the slot: then nothing is merged.
  bool admit(std::size_t packet_bytes) {
    const auto& tokens = message_.tokens;
    const auto awaited = [this](const Token<V>& token) { return state_.awaits(token); };
    if (!core_.limits_own() || std::none_of(tokens.begin(), tokens.end(), awaited)) return true;
    const std::size_t limit = core_.tuning.max_pending_bytes;
    if (core_.budget.has_room(packet_bytes, limit)) {
      core_.budget.spend(packet_bytes);
      return true;
    }
    std::size_t taken = 0;
    const auto take = [&](const Token<V>& token) {
      const std::size_t bytes = encoded_bytes(state_.monoid, token.value);
      const bool fits = (taken == 0 && !core_.has_own()) ||
                        core_.budget.fits(state_.monoid, state_.own, taken + bytes, limit);
      if (fits) taken += bytes;
      return fits;
    };
    for (const Token<V>& token : tokens) {
      if (token.src == message_.from && awaited(token) && !take(token)) return false;
    }
    std::set<Id> held_back;
    erase_tokens([&](const Token<V>& token) {
      if (token.src == message_.from || !awaited(token) || take(token)) return false;
      held_back.insert(token.src);
      return true;
    });
    std::erase_if(packet_.closed, [&](const Id& client) { return held_back.contains(client); });
    core_.budget.spend(taken);
    return true;
  }

  /// A root that was rolled back learns so from the reply.
  void find_greater_entry() {
    const auto known = state_.roots.find(message_.from);
    if (known == state_.roots.end()) return;
    for (const auto& [root, value] : message_.vals) {
      if (root != message_.from) continue;
      Scope<M> scope(state_.monoid);
      scope.include(value);
      V held = scope.part(known->second);
      if (!handoff::leq(state_.monoid, held, value)) owed_.entry = std::move(held);
    }
  }

  [[nodiscard]] bool may_open_slot() const {
    return message_.has_own && active() && !core_.budget.full() && packet_.epoch > 0 &&
           packet_.epoch + 1 >= ledger_.epoch && !ledger_.tombstones.contains(message_.from);
  }

  void merge() {
    const std::uint64_t sck = state_.sck;
    const std::uint64_t token_changes = core_.token_changes;
    detail::merge(state_, message_, core_,
                  {.create_slot = may_open_slot(),
                   .create_token = link_ != nullptr && !ledger_.sealed(),
                   .aggregate = core_.keeps_val || handoff::is_fixed_size(state_.monoid)});
    progress_ = core_.token_changes != token_changes && !from_above();
    if (state_.sck == sck) return;
    core_.journal.own_emptied();
    core_.budget = {};
    core_.start_using(message_.from);
  }

  /// What a peer's packet tells about the link.
  void learn(Time now) {
    if (from_below()) learn_from_server();
    if (packet_.is_reply) {
      take_acknowledgements();
      if (packet_.page) progress_ = core_.reader.take(message_.from, *packet_.page) || progress_;
    }
    core_.links.heard(message_.from, *link_, packet_.is_reply, progress_, now);
  }

  void learn_from_server() {
    progress_ = progress_ || packet_.epoch > link_->epoch;
    link_->epoch = std::max(link_->epoch, packet_.epoch);
    link_->refusing = packet_.refusing;
    link_->may_have_slot = message_.slot_for(state_.id) != nullptr;
    for (const CachedReport& report : message_.cached) {
      const Token<V>* token = state_.tokens.own_for(report.dst);
      if (token == nullptr || token->clocks != report.clocks) continue;
      if (core_.safe(*token, &message_.from)) continue;
      core_.shelters.push_back({report.dst, message_.from});
      progress_ = true;
    }
  }

  void take_acknowledgements() {
    const auto notices = ledger_.notices.find(message_.from);
    if (notices != ledger_.notices.end()) {
      for (const Id& client : packet_.closed) {
        if (notices->second.erase(client) == 0) continue;
        core_.journal.touch(RowKind::notice, message_.from, client);
        progress_ = true;
      }
      if (notices->second.empty()) ledger_.notices.erase(notices);
    }
    if (packet_.sync && packet_.sync->boot == ledger_.boot &&
        packet_.sync->cursor > link_->synced &&
        core_.journal.leaves().holds(packet_.sync->cursor)) {
      link_->synced = packet_.sync->cursor;
      progress_ = true;
    }
    if (packet_.seal && ledger_.sealed()) {
      link_->took_seal = true;
      for (const Id& server : packet_.seal->used) {
        progress_ = core_.stop_using(server) || progress_;
      }
    }
  }

  void serve() {
    const Id& from = message_.from;
    if (from_above()) ledger_.become_server();
    for (const Token<V>& token : message_.tokens) {
      if (token.dst == state_.id && token.src != from) owed_.sources.push_back(token.src);
    }
    for (const Id& client : packet_.closed) close(client);
    owed_.closed = std::move(packet_.closed);
    // A sealed root passes nothing on, so its copy must not count as one.
    if (!ledger_.sealed()) owed_.sync = packet_.sync;
    for (const Id& server : packet_.drained) report_if_drained(server);
    if (packet_.seal) take_seal(*packet_.seal);
    if (packet_.read && !ledger_.sealed()) take_read(std::move(*packet_.read));
    core_.owed.insert_or_assign(from, std::move(owed_));
  }

  /// The merge has already filled the slot, if the client's last token fits it.
  void close(const Id& client) {
    if (state_.slots.erase(client) > 0) core_.slot_changed(client);
    if (ledger_.epoch == 0 || ledger_.sealed()) return;
    if (ledger_.tombstones.try_emplace(client, ledger_.epoch).second) {
      core_.journal.touch(RowKind::tombstone, client);
    }
  }

  void take_seal(const Seal& seal) {
    const Id& from = message_.from;
    // Two roots that have both sealed would each leave the value to the other.
    if (message_.from_tier == 0 && core_.root() && ledger_.sealed()) return;
    if (from_above()) close(from);
    core_.waiters.erase(from);
    owed_.seal = Seal{.server = seal.server, .used = {state_.id}};
    if (seal.server) {
      if (!from_below()) ledger_.become_server();
      core_.drop_server(from);
      core_.mark_departed(from, Departure::drained);
      return;
    }
    for (const Id& server : seal.used) {
      if (server == state_.id) continue;
      if (!takes_on(server) && !ledger_.has_departed(server, Departure::drained)) continue;
      owed_.seal->used.push_back(server);
      if (core_.links.find(server) != nullptr && ledger_.notices[server].insert(from).second) {
        core_.journal.touch(RowKind::notice, server, from);
        core_.links.wake(server);
      }
    }
  }

  void take_read(ReadRequest read) {
    if (read.fresh && !core_.root()) {
      // Readers ask again, so to forget them all costs time only.
      constexpr std::size_t max_waiters = 100'000;
      if (core_.waiters.size() >= max_waiters) core_.waiters.clear();
      Waiter& waiter = core_.waiters[message_.from];
      if (waiter.ticket == 0 || waiter.read.round < read.round) {
        waiter = {message_.from_tier, read, core_.reader.refresh(Selection::everything())};
      } else if (waiter.read.round == read.round) {
        waiter.read.mark = std::max(waiter.read.mark, read.mark);
      }
    }
    owed_.read = std::move(read);
  }

  Core<M>& core_;
  DurableState<M>& ledger_;
  State<M>& state_;
  Packet<M>& packet_;
  Message<M>& message_;
  Link* link_;  // null for a client; not to be used once a link may have been removed
  Owed<V> owed_;
  bool progress_ = false;
};

}  // namespace handoff::detail
