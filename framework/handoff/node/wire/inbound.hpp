#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/erasure/exchange.hpp>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// What a node does with one packet. All that can throw comes before the first change.
template <HandoffMonoid M>
class Inbound {
  using V = Value<M>;

 public:
  Inbound(NodeState<M>& self, Packet<M>& packet)
      : self_(self),
        retirement_(self.retirement),
        state_(self.state),
        packet_(packet),
        message_(packet.message),
        link_(self.links.find(packet.message.from)) {}

  void run(std::size_t packet_bytes, Time now) {
    check();
    for (const auto& [root, value] : message_.vals) {
      if (root == state_.id) self_.load(value);  // for check_message
    }
    packet_.extensions.read(Extension::doubts, news_);
    if (packet_.read) reads_ = reads_of(packet_);
    if (packet_.sync && packet_.extensions.has(Extension::marks)) {
      packet_.is_reply ? packet_.extensions.read(Extension::marks, mark_.emplace())
                       : packet_.extensions.read(Extension::marks, note_.emplace());
    }
    if (packet_.page) further_pages_ = further_pages(packet_);
    packet_.extensions.read(Extension::retry, reply_.echo);
    if (!self_.forgotten.empty()) recall_forgotten_slots();
    reply_.tier = message_.from_tier;
    reply_.extended = packet_.extended;
    if (!StampCheck<M>(self_, packet_, link_).run(reply_, now)) return;
    ignore_undeliverable_tokens();
    if (!fit_tokens(packet_bytes)) return;
    if (self_.timekeeper->has_clock()) retime_tokens();
    if (packet_.read && !retirement_.has_sealed()) self_.serve_reads();
    has_rest_ = packet_.page && message_.val && has_leaves_in_no_map(state_.monoid, *message_.val);
    load_leaves();
    if (packet_.sync && !packet_.is_reply) detect_rollback();
    merge();
    if (packet_.page && message_.val) self_.old_val.raise(state_.monoid, *message_.val);
    if (link_ != nullptr) update_link(packet_bytes, now);
    if (!packet_.is_reply) {
      serve();
    } else if (link_ != nullptr) {
      for (const Id& server : packet_.drained) {
        if (server != message_.from) self_.drop_server(server);
      }
    }
    if (packet_.is_reply) give_up_tokens();
    if (doubted_) Eraser<M>(self_).reset();  // reads have shown what may now be lost
    self_.packed.keep_whole(state_);
  }

 private:
  [[nodiscard]] bool from_above() const { return message_.from_tier > state_.tier; }
  [[nodiscard]] bool from_below() const { return message_.from_tier < state_.tier; }

  void check() const {
    if (link_ != nullptr && link_->tier != message_.from_tier) {
      throw MessageRefused(message_.from.quoted() + " is linked as tier " +
                           std::to_string(link_->tier) + ", but speaks as tier " +
                           std::to_string(message_.from_tier));
    }
    for (const Token<V>& token : message_.tokens) {
      check_speaks_for(token.src);
      if (has_long_key(state_.monoid, token.value, self_.tuning.max_key_bytes)) {
        throw MessageRefused(long_key_error(self_.tuning.max_key_bytes));
      }
    }
    if (packet_.is_reply) return;
    for (const Id& client : packet_.closed) check_speaks_for(client);
  }

  /// Only a lower tier relays a node's tokens and notices, so no client can touch a server's slot.
  void check_speaks_for(const Id& source) const {
    const Link* link = self_.links.find(source);
    if (link != nullptr && link->tier < message_.from_tier) {
      throw MessageRefused(message_.from.quoted() + " cannot speak for " + source.quoted() +
                           ", which is of a lower tier");
    }
  }

  /// Brings back the shelved slots that this packet is about. A sealed node could never pass a
  /// value on, so it turns their tokens away, without an acknowledgement.
  void recall_forgotten_slots() {
    check_message(state_, message_);
    erase_tokens([this](const Token<V>& token) {
      if (token.dst != state_.id || !self_.forgotten.await(token.src, token.clocks)) return false;
      self_.unshelve(token.src);
      if (retirement_.has_sealed()) reply_.doubts.abandoning = {state_.id};
      return retirement_.has_sealed();
    });
    self_.unshelve(message_.from);
  }

  void report_if_gone(const Id& server) {
    if (retirement_.has_drained(server)) {
      reply_.drained.push_back(server);
    } else if (retirement_.has_left(server)) {
      reply_.doubts.abandoning.push_back(server);
    } else if (retirement_.has_departed(server, Departure::forgotten)) {
      reply_.doubts.forgotten.push_back(server);
    }
  }

  /// The link to a forgotten server stays, since it may come back after all.
  void give_up_tokens() {
    if (self_.links.find(message_.from) == nullptr) return;
    for (const Id& server : news_.forgotten) doubted_ |= self_.give_up_token(server);
    for (const Id& server : news_.abandoning) doubted_ |= self_.drop_abandoning_server(server);
  }

  void ignore_undeliverable_tokens() {
    erase_tokens([this](const Token<V>& token) {
      if (token.dst == state_.id) return false;
      report_if_gone(token.dst);
      return !retirement_.relays_to(token.dst, self_.links);
    });
  }

  /// A token that is only cached here stays as it is. Its destination does the same to it.
  void retime_tokens() {
    for (Token<V>& token : message_.tokens) {
      if (state_.awaits(token))
        self_.timekeeper.touch().take(state_, token.value, token.src, self_.warnings);
    }
  }

  void erase_tokens(const auto& unwanted) {
    auto& tokens = message_.tokens;
    tokens.erase(std::remove_if(tokens.begin(), tokens.end(), unwanted), tokens.end());
  }

  /// Ignores the tokens that would make `own` too large to hand off; they will be sent again.
  /// False if the sender's own token does not fit. The whole packet must then be ignored, or the
  /// sender's clock would discard the slot that the token is to fill.
  bool fit_tokens(std::size_t packet_bytes) {
    const auto& tokens = message_.tokens;
    const auto awaited = [this](const Token<V>& token) { return state_.awaits(token); };
    if (!self_.limits_own() || std::ranges::none_of(tokens, awaited)) return true;
    const std::size_t limit = self_.tuning.max_pending_bytes;
    if (self_.budget.has_room(packet_bytes, limit)) {
      self_.budget.spend(packet_bytes);
      return true;
    }
    std::size_t taken = 0;
    const auto take = [&](const Token<V>& token) {
      const std::size_t bytes = encoded_bytes(state_.monoid, token.value);
      const bool fits = (taken == 0 && !self_.has_own()) || self_.own_fits(taken + bytes);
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
    self_.budget.spend(taken);
    return true;
  }

  void load_leaves() {
    if (self_.packed.is_whole() && self_.fetched.is_whole()) return;
    for (const Token<V>& token : message_.tokens) {
      if (state_.awaits(token)) self_.load(token.value);
    }
    if (message_.val) self_.load(*message_.val);
    if (message_.below) self_.load(*message_.below);
    for (const auto& [root, value] : message_.vals) self_.load(value);
  }

  /// If this root holds more of the requester's entry than the requester sent, that root was rolled
  /// back. The reply shows it the greater value, which halts it.
  void detect_rollback() {
    const auto known = state_.roots.find(message_.from);
    if (known == state_.roots.end()) return;
    for (const auto& [root, value] : message_.vals) {
      if (root != message_.from) continue;
      Scope<M> scope(state_.monoid);
      scope.include(value);
      V held = scope.part(known->second);
      if (!handoff::leq(state_.monoid, held, value)) reply_.entry = std::move(held);
    }
  }

  void merge() {
    const std::uint64_t sck = state_.sck;
    const std::uint64_t token_changes = self_.token_changes;
    const bool may_open_slot = message_.has_own && !self_.budget.full() &&
                               retirement_.may_open_slot(message_.from, packet_.epoch);
    if (from_below()) distrust_stale_slot(message_, state_);
    const bool may_create_token = link_ != nullptr && !retirement_.has_sealed();
    const Clocks* slot = from_below() ? message_.slot_for(state_.id) : nullptr;
    std::optional<Slice<V>> slice;
    if (may_create_token && slot != nullptr && slot->sck == sck) slice = self_.next_slice();
    // A slice would lack what this merge adds to its leaves.
    const auto awaited = [this](const Token<V>& token) { return state_.awaits(token); };
    const bool takes_slice = slice && std::ranges::none_of(message_.tokens, awaited);
    detail::merge(state_, message_, self_,
                  {.create_slot = may_open_slot,
                   .create_token = may_create_token && !slice,
                   .aggregate = self_.keeps_val || handoff::is_fixed_size(state_.monoid)});
    if (takes_slice) self_.hand_off(*slice, message_.from, *slot);
    if (packet_.extended && state_.slot_for(message_.from) != nullptr) {
      self_.parking.heard(message_.from, self_.dirty);
    }
    for (const Token<V>& token : message_.tokens) {
      if (token.dst == state_.id) self_.forgotten.filled(token.clocks.dck, self_.dirty);
    }
    progress_ = self_.token_changes != token_changes && !from_above();
    if (state_.sck == sck) return;  // otherwise it has made a token
    retirement_.use(message_.from, self_.dirty);
    if (takes_slice) return;
    self_.laps.template token_made<V>(message_.from, nullptr, /*has_own=*/false);
    self_.own_emptied();
  }

  void update_link(std::size_t packet_bytes, Time now) {
    link_->extended |= packet_.extended;
    if (from_below()) learn_from_server();
    if (packet_.is_reply) take_acknowledgements();
    if (packet_.is_reply) link_->pace.answered(reply_.echo, packet_bytes, now);
    self_.links.heard(message_.from, *link_, packet_.is_reply, progress_, now);
  }

  void learn_from_server() {
    progress_ |= packet_.epoch > link_->epoch;
    link_->epoch = std::max(link_->epoch, packet_.epoch);
    link_->refusing = packet_.refusing;
    link_->may_have_slot = message_.slot_for(state_.id) != nullptr;
    for (const CachedReport& report : message_.cached) {
      const Token<V>* token = state_.tokens.own_for(report.dst);
      if (token == nullptr || token->clocks != report.clocks) continue;
      if (self_.is_safe(*token, &message_.from)) continue;
      self_.cached_copies.push_back({report.dst, message_.from});
      progress_ = true;
    }
  }

  void take_acknowledgements() {
    const Id& from = message_.from;
    progress_ |= retirement_.notices_delivered(from, packet_.closed, self_.dirty);
    if (packet_.sync && packet_.sync->boot == self_.boot) take_sync(packet_.sync->cursor);
    // A peer of the first release cannot promise to stop caching, so any answer of its has to do.
    if (news_.closing || !packet_.extended) progress_ |= self_.forgotten.cleared(from);
    if (packet_.seal) progress_ |= retirement_.seal_taken(from, *packet_.seal, self_.dirty);
    if (!packet_.page) return;
    if (has_rest_) self_.reader.touch().mind_rest(from);
    progress_ |= self_.reader.touch().take(from, *packet_.page);
    for (const ReadReply& page : further_pages_) progress_ |= self_.reader.touch().take(from, page);
  }

  void take_sync(const Cursor& cursor) {
    const Id& from = message_.from;
    if (mark_) {
      if (!self_.marks.must_ask(from)) return;
      link_->synced = self_.marks.resume(from, *mark_, self_.boot, self_.index, self_.dirty);
      progress_ = true;
    } else if (cursor.is_within(self_.packed.store().end())) {
      progress_ |= self_.marks.acknowledged(from, cursor);
      progress_ |= cursor > link_->synced;
      link_->synced = std::max(link_->synced, cursor);
    }
  }

  void serve() {
    const Id& from = message_.from;
    if (from_above()) retirement_.become_server();
    for (const Token<V>& token : message_.tokens) {
      if (token.dst == state_.id) reply_.delivered.push_back({token.src, token.clocks});
    }
    for (const Id& client : packet_.closed) close(client);
    reply_.closed = std::move(packet_.closed);
    // A sealed root is about to leave, so the requester must not rely on it to keep a copy.
    if (!retirement_.has_sealed()) reply_.sync = packet_.sync;
    reply_.wants_mark = note_ && note_->asks;
    if (packet_.sync && !reply_.wants_mark) {
      self_.marks.take(message_, *packet_.sync, note_, reply_.entry.has_value(), self_.dirty);
    }
    for (const Id& server : packet_.drained) report_if_gone(server);
    if (news_.closing) {
      if (link_ != nullptr) retirement_.stop_relaying(from, self_.dirty);
      reply_.doubts.closing = !state_.tokens.cached.contains(from);
    }
    if (packet_.seal) take_seal(*packet_.seal);
    if (retirement_.has_sealed()) reads_.clear();
    for (Read& read : reads_) take_read(std::move(read));
    // One reply answers all the tries that came during a write, and the first was not lost.
    if (const auto* first = reply_.echo == 0 ? nullptr : lookup(self_.replies, from)) {
      reply_.echo = first->echo;
    }
    self_.replies.insert_or_assign(from, std::move(reply_));
  }

  /// The merge has already filled the slot, if the client's last token fits it.
  void close(const Id& client) {
    self_.unshelve(client);
    if (state_.slots.erase(client) > 0) self_.slot_changed(client);
    retirement_.close(client, self_.dirty);
  }

  void take_seal(const Seal& seal) {
    const Id& from = message_.from;
    // If two sealed roots took each other's seals, both would leave and the value would be lost.
    if (message_.from_tier == 0 && self_.is_root() && retirement_.has_sealed()) return;
    if (from_above()) close(from);
    self_.waiting_readers.erase(from);
    reply_.seal = Seal{.server = seal.server, .used = {state_.id}};
    if (seal.server) {
      if (!from_below()) retirement_.become_server();
      if (seal.used.empty()) {
        self_.drop_server(from);
        retirement_.mark_departed(from, Departure::drained, self_.dirty);
      } else {
        doubted_ |= self_.drop_abandoning_server(from);
        retirement_.mark_departed(from, Departure::abandoning, self_.dirty);
      }
      return;
    }
    for (const Id& server : seal.used) {
      if (server != state_.id && retirement_.take_notice(server, from, self_.links, self_.dirty)) {
        reply_.seal->used.push_back(server);
      }
    }
  }

  /// A read that begins to wait gets no leaves yet, since its fresh page would repeat them. If it
  /// is asked again, it gets what this server has.
  void take_read(Read read) {
    if (read.request.fresh && !self_.is_root()) {
      // This bounds memory. A reader that is dropped here asks again.
      constexpr std::size_t max_waiting = 100'000;
      if (self_.waiting_readers.size() >= max_waiting) self_.waiting_readers.clear();
      WaitingReader& waiting = self_.waiting_readers[message_.from];
      waiting.tier = message_.from_tier;
      waiting.extended = packet_.extended;
      const bool keyed = handoff::is_keyed(state_.monoid);
      const Selection selection = keyed ? read.request.selection : Selection::everything();
      if (waiting.wait(read, selection, self_.reader.touch()) && keyed) return;
    }
    reply_.reads.push_back(std::move(read));
  }

  NodeState<M>& self_;
  Retirement& retirement_;
  State<M>& state_;
  Packet<M>& packet_;
  Message<M>& message_;
  Link* link_;  // null if the sender is a client; dangles after drop_server
  PendingReply<V> reply_;
  DoubtNews news_;
  std::optional<SyncNote> note_;
  std::optional<SyncMark> mark_;
  std::vector<Read> reads_;
  std::vector<ReadReply> further_pages_;
  bool has_rest_ = false;  // the page has leaves that are in no map
  bool doubted_ = false;   // a token of this node's was given up
  bool progress_ = false;  // the packet moved something forward, so the retry timer starts afresh
};

}  // namespace handoff::detail
