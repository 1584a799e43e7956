#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/erasure/exchange.hpp>
#include <handoff/node/wire/plain_packet.hpp>
#include <handoff/replica/view.hpp>
#include <string>
#include <utility>
#include <vector>

namespace handoff {

struct Outgoing {
  Id to;
  std::string bytes;
  bool is_request = false;  ///< a reply is expected, so silence from the receiver means trouble
};

namespace detail {

/// Writes a node's pending replies and the requests that are due.
template <HandoffMonoid M>
class Outbound {
  using V = Value<M>;

 public:
  Outbound(NodeState<M>& self, std::vector<Outgoing>& out)
      : self_(self), retirement_(self.retirement), state_(self.state), out_(out) {}

  [[gnu::flatten]] void run(Time now) {
    while (!self_.replies.empty()) {
      auto pending = self_.replies.extract(self_.replies.begin());
      if (!reply_plainly(pending.key(), pending.mapped())) reply(pending.key(), pending.mapped());
    }
    self_.links.send_due(
        now, self_.tuning,
        [this](const Id& id, Link& link) {
          if (self_.calm) return own_reasons(id, link);
          return reasons(id, link) | flag_if(news_for(self_, link) != Tell::nothing, Reasons::news);
        },
        [&](const Id& id, Link& link, unsigned why) {
          const std::size_t bytes = request_plainly(id, link, why, now);
          return bytes > 0 ? bytes : request(id, link, why, now);
        });
  }

 private:
  /// Those that come of this node's own handoffs.
  unsigned own_reasons(const Id& id, const Link& link) const {
    unsigned why = flag_if(link.may_have_slot, Reasons::my_slot);
    const bool is_chosen = id == self_.links.server();
    for (const Token<V>& token : state_.tokens.own) {
      why |= token.dst == id ? Reasons::token
                             : flag_if(is_chosen && !self_.is_safe(token), Reasons::uncached);
    }
    return why | flag_if(is_chosen && self_.has_own(), Reasons::own);
  }

  unsigned reasons(const Id& id, Link& link) const {
    if (retirement_.has_sealed()) {
      const auto& own = state_.tokens.own;
      // A client's seal may have had no room for all its tokens, and the rest must follow.
      const auto lacks = [&](const Token<V>& token) { return should_offer(token, id); };
      const bool more_tokens =
          !retirement_.is_server() && id == self_.links.server() && std::ranges::any_of(own, lacks);
      return flag_if(more_tokens || retirement_.must_ask(id, self_.links), Reasons::seal);
    }
    unsigned why =
        own_reasons(id, link) |
        flag_if(state_.tokens.cached.contains(id) || !retirement_.notices_for(id).empty(),
                Reasons::token) |
        flag_if(self_.forgotten.must_ask(id), Reasons::closing) |
        flag_if(link.tier > state_.tier && state_.slot_for(id) != nullptr, Reasons::its_slot);
    if (self_.is_root() && link.tier == 0) {
      link.synced = skip_entries_of(id, self_.packed, link.synced);
      why |= flag_if(link.synced.seen < self_.packed.store().end() || self_.marks.owes_page(id),
                     Reasons::sync);
    }
    if (id != self_.links.server()) return why;
    const bool reading = self_.reader->in_round();
    return why | flag_if(reading, Reasons::read) |
           flag_if(reading && self_.flushed(self_.reader->flush_ticket()), Reasons::fresh);
  }

  /// A shortcut through request(). 0 if there is more to say.
  std::size_t request_plainly(const Id& id, Link& link, unsigned why, Time now) {
    const Token<V>* token = state_.tokens.own_for(id);
    if ((why & ~(Reasons::own | Reasons::token | Reasons::my_slot)) != 0 || !link.extended ||
        link.pace.stamp(now, self_.tuning) != 0 || link.tier >= state_.tier ||
        state_.tokens.own.size() != (token != nullptr ? 1U : 0U) ||
        (state_.dck > 0 && !self_.has_plain_values) ||  // or it may be encoded in vain
        !self_.is_plain() || (!self_.calm && !retirement_.notices_for(id).empty()) ||
        !retirement_.silent_peers(id, self_.links).empty()) {
      return 0;
    }
    PlainFields fields{.has_own = (why & Reasons::own) != 0};
    if (fields.has_own) fields.epoch = ask_for_slot(id, link);
    if (token != nullptr) fields.clocks = token->clocks;
    const std::string value =
        token != nullptr ? handoff::encode_value(state_.monoid, token->value) : "";
    std::string bytes = write_plain(state_, id, link.tier, fields, value);
    // A server's frames leave out its `dck`.
    if (bytes.size() > self_.tuning.frame_bytes && state_.dck > 0) return 0;
    return emit(id, std::move(bytes), true);
  }

  /// A shortcut through reply(). False if there is more to say.
  bool reply_plainly(const Id& id, const PendingReply<V>& pending) {
    if (pending.tier <= state_.tier || !pending.is_plain(id) || !self_.is_plain()) return false;
    PlainFields fields{
        .is_reply = true, .refusing = self_.budget.full(), .epoch = retirement_.epoch()};
    if (const Clocks* slot = state_.slot_for(id)) fields.clocks = *slot;
    emit(id, write_plain(state_, id, pending.tier, fields), false);
    return true;
  }

  /// The epoch that the request must echo. Without one it opens no slot.
  std::uint64_t ask_for_slot(const Id& server, Link& link) {
    if (link.epoch == 0) return 0;
    link.may_have_slot = true;
    retirement_.use(server, self_.dirty);
    return link.epoch;
  }

  [[gnu::noinline]] std::size_t request(const Id& id, Link& link, unsigned why, Time now) {
    View<M> view(state_, id, link.tier);
    std::optional<Seal> seal = retirement_.seal_for(id);
    if (seal && seal->server && !self_.forgotten.empty()) seal->used = {state_.id};
    const bool offers =
        retirement_.has_sealed() ? !retirement_.is_server() : id == self_.links.server();
    if (offers) offer_tokens(view, seal);
    std::vector<Id> closed = deliver_tokens(view);
    std::optional<LogPosition> sync;
    std::optional<SyncNote> note;
    if ((why & Reasons::sync) != 0) note = add_sync(view.message(), link, sync.emplace());
    Packet<M> packet(finish(view));
    packet.extended = link.extended;
    put_retry(packet, link.pace.stamp(now, self_.tuning));
    if ((why & Reasons::closing) != 0) {
      packet.extensions.put(Extension::doubts,
                            DoubtNews{.closing = true, .forgotten = {}, .abandoning = {}});
    }
    encode_acknowledgements(packet, {});
    packet.seal = std::move(seal);
    packet.closed = std::move(closed);
    packet.sync = sync;
    if (note) packet.extensions.put(Extension::marks, *note);
    packet.drained = retirement_.silent_peers(id, self_.links);
    if ((why & Reasons::read) != 0) {
      const auto flushed = [this](std::uint64_t ticket) { return self_.flushed(ticket); };
      put_reads(packet, self_.reader.touch().request(id, link.extended, flushed));
    }
    put_stamp(self_, packet, news_for(self_, link));
    return send(packet);
  }

  /// Only a keyed value's log outlives a start, and any other is one leaf.
  std::optional<SyncNote> add_sync(Message<M>& message, const Link& link, LogPosition& reached) {
    const bool marked = link.extended && self_.has_blocks();
    reached.boot = self_.boot;
    if (marked && self_.marks.must_ask(message.to)) return SyncNote{.asks = true};
    reached.cursor = add_sync_page(message, state_, self_.packed, self_.passes.touch(), link.synced,
                                   self_.tuning.page_bytes);
    if (!marked) return std::nullopt;
    return self_.marks.note_for(message, {self_.boot, self_.packed.store().end()});
  }

  static void put_retry(Packet<M>& packet, Pace::Stamp stamp) {
    if (stamp != 0) packet.extensions.put(Extension::retry, stamp);
  }

  Message<M> finish(View<M>& view) const {
    Message<M> message = std::move(view).finish();
    self_.forgotten.correct(message);
    return message;
  }

  [[nodiscard]] bool should_offer(const Token<V>& token, const Id& keeper) const {
    return token.dst != keeper && !self_.is_safe(token, &keeper) &&
           (!retirement_.has_sealed() || retirement_.used().contains(token.dst));
  }

  /// Adds own tokens for other servers, for the receiver to cache. A server whose token does not
  /// fit is left out of the seal, or it would be told to close the slot that the token is to fill.
  void offer_tokens(View<M>& view, std::optional<Seal>& seal) const {
    PageRoom room(self_.tuning.page_bytes);
    const Id& to = view.message().to;
    for (const Token<V>& token : state_.tokens.own) {
      if (!should_offer(token, to)) continue;
      if (room.take(encoded_bytes(state_.monoid, token.value))) {
        view.deliver(token);
      } else if (seal) {
        std::erase(seal->used, token.dst);
      }
    }
  }

  /// Adds a page of the tokens cached for the receiver, and returns the notices that may go with
  /// them. A notice must not arrive before its client's token, whose slot it would close.
  std::vector<Id> deliver_tokens(View<M>& view) const {
    PageRoom room(self_.tuning.page_bytes);
    constexpr std::size_t entry_bytes = 16;
    const Id& to = view.message().to;
    const Id* left_out = nullptr;
    if (const auto* cached = lookup(state_.tokens.cached, to)) {
      for (const auto& [src, token] : *cached) {
        if (!room.take(entry_bytes + src.bytes().size() +
                       encoded_bytes(state_.monoid, token.value))) {
          left_out = &src;
          break;
        }
        view.deliver(token);
      }
    }
    std::vector<Id> closed;
    PageRoom notice_room(self_.tuning.page_bytes);
    for (const Id& client : retirement_.notices_for(to)) {
      if (left_out != nullptr && client >= *left_out) break;
      if (!notice_room.take(1 + client.bytes().size())) break;
      closed.push_back(client);
    }
    return closed;
  }

  [[gnu::noinline]] void reply(const Id& id, PendingReply<V>& pending) {
    // A retired node's last tokens may still be on their way from the servers that cached them.
    // If it showed its clock without them, their destinations would discard the slots.
    if (retirement_.phase() == Phase::retired && pending.tier < state_.tier) return;
    View<M> view(state_, id, pending.tier);
    for (const auto& [source, clocks] : pending.delivered) view.acknowledge(source, clocks);
    if (pending.entry) view.message().vals.emplace_back(id, std::move(*pending.entry));
    Packet<M> packet(finish(view));
    packet.is_reply = true;
    if (!pending.doubts.empty()) packet.extensions.put(Extension::doubts, pending.doubts);
    packet.extended = pending.extended;
    put_retry(packet, pending.echo);
    encode_acknowledgements(packet, {pending.delivered.data(), pending.delivered.size()});
    packet.closed = std::move(pending.closed);
    packet.drained = std::move(pending.drained);
    packet.seal = std::move(pending.seal);
    packet.sync = pending.sync;
    if (pending.sync && pending.wants_mark) {
      packet.extensions.put(Extension::marks, self_.marks.mark_of(id));
    }
    if (!pending.reads.empty() && self_.readable().tracks()) {
      const auto add_page = [&](const Read& read, std::size_t bytes) {
        const ReadRequest& request = read.request;
        const PackedValues<M>& packed = self_.readable();
        const Cursor from = self_.cursor_at(request.position).value_or(Cursor{});
        const Cursor reached = add_read_page(packet.message, state_, packed, self_.passes.touch(),
                                             from, request.selection, read.except, bytes);
        const bool fresh = self_.is_root() ? request.fresh : take_if_fresh(id, request);
        return ReadReply{request.round, {self_.boot, reached}, packed.store().end(), fresh};
      };
      answer_reads(packet, state_.monoid, pending.reads, self_.tuning.page_bytes, add_page);
    }
    put_stamp(self_, packet, pending.tell);
    send(packet);
  }

  bool take_if_fresh(const Id& id, const ReadRequest& read) {
    WaitingReader* waiting = lookup(self_.waiting_readers, id);
    if (waiting == nullptr) return false;
    const bool fresh = waiting->take_if_fresh(read.round, *self_.reader);
    if (waiting->empty()) self_.waiting_readers.erase(id);
    return fresh;
  }

  std::size_t send(Packet<M>& packet) {
    Message<M>& message = packet.message;
    if (message.to_tier > state_.tier) {
      packet.epoch = retirement_.epoch();
      packet.refusing = !retirement_.is_active() || self_.budget.full();
    } else if (message.to_tier < state_.tier) {
      Link* link = self_.links.find(message.to);
      message.has_own = self_.has_own() && message.to == self_.links.server();
      if (message.has_own && link != nullptr) packet.epoch = ask_for_slot(message.to, *link);
    }
    std::string bytes = to_bytes(packet);
    if (bytes.size() > self_.tuning.frame_bytes && message.slots.empty() && message.dck > 0) {
      // A retry's frames fill the gaps of the first try only if its bytes are the same, but a busy
      // server's `dck` keeps rising. It is safe to send 0, which makes the receiver drop no token.
      message.dck = 0;
      message.covers_all = false;
      bytes = to_bytes(packet);
    }
    return emit(message.to, std::move(bytes), !packet.is_reply);
  }

  [[gnu::noinline, gnu::flatten]] std::size_t emit(const Id& to, std::string&& bytes,
                                                   bool is_request) {
    const std::size_t size = bytes.size();
    const auto put = [&](std::string&& piece) {
      out_.push_back({to, std::move(piece), is_request});
    };
    if (size <= self_.tuning.frame_bytes) {
      put(std::move(bytes));
    } else {
      split_into_frames(bytes, state_.id, state_.fingerprint, self_.tuning.frame_bytes, put);
    }
    return size;
  }

  NodeState<M>& self_;
  Retirement& retirement_;
  State<M>& state_;
  std::vector<Outgoing>& out_;
};

}  // namespace detail
}  // namespace handoff
