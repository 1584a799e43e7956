#pragma once

#include <algorithm>
#include <array>
#include <boost/container/small_vector.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/show.hpp>
#include <handoff/core/lazy.hpp>
#include <handoff/node/budget.hpp>
#include <handoff/node/erasure/filter.hpp>
#include <handoff/node/erasure/filtered_tokens.hpp>
#include <handoff/node/packed/laps.hpp>
#include <handoff/node/reads/old_value.hpp>
#include <handoff/node/reads/pages.hpp>
#include <handoff/node/reads/waiting_reader.hpp>
#include <handoff/node/storage/expiry.hpp>
#include <handoff/node/storage/opening.hpp>
#include <handoff/node/timekeeper.hpp>
#include <handoff/node/wire/acknowledgements.hpp>
#include <handoff/node/wire/frames.hpp>
#include <handoff/replica/merge.hpp>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace handoff {

/// What Node::forget gave up.
template <class V>
struct Forgotten {
  V value;  ///< the sum of the tokens; those that had not arrived yet are lost
  std::size_t tokens = 0;
  std::size_t notices = 0;
  std::size_t slots = 0;  ///< no longer listed or waited for, though a token still fills it
};

namespace detail {

/// What to answer to a request. The reply is written at the next poll, from the latest state.
template <class V>
struct PendingReply {
  PendingReply() {}  // NOLINT(modernize-use-equals-default): that would zero all its bytes first

  Tier tier = 0;
  bool extended = false;  // the requester takes extensions
  boost::container::small_vector<Delivery, 1> delivered;
  std::vector<Id> closed;
  std::vector<Id> drained;
  DoubtNews doubts;
  std::optional<Seal> seal;
  std::optional<LogPosition> sync;
  bool wants_mark = false;
  std::vector<Read> reads;
  std::optional<V> entry;  // the requester's own entry, where this root holds more than it sent
  Tell tell = Tell::nothing;
  Pace::Stamp echo = 0;

  /// Whether a report on the requester's slot says it all.
  [[nodiscard]] bool is_plain(const Id& requester) const {
    return extended &&
           (delivered.empty() || (delivered.size() == 1 && delivered[0].src == requester)) &&
           closed.empty() && drained.empty() && doubts.empty() && !seal && !sync && reads.empty() &&
           !entry && tell == Tell::nothing && echo == 0;
  }
};

/// Says that `keeper` has stored this node's present token for `dst`, and will deliver it.
struct CachedCopy {
  Id dst;
  Id keeper;
};

/// The parts of a node, and the steps that involve several of them.
template <HandoffMonoid M>
struct NodeState : DurableState<M> {
  using V = Value<M>;
  using DurableState<M>::state, DurableState<M>::retirement, DurableState<M>::erasures,
      DurableState<M>::dirty, DurableState<M>::parking, DurableState<M>::forgotten,
      DurableState<M>::doubts, DurableState<M>::packed;

  NodeState(const M& of, const NodeOptions& options, const std::vector<Row>& rows)
      : DurableState<M>(open_state(of, options, rows)),
        tuning(options.tuning),
        all_extended(options.extensions),
        links({state.id, state.tier}),
        keys_pass(options.durable && state.tier == client_tier && has_keys(of, state.own)) {
    if (!packed.is_whole()) packed.trim(state, tuning.slice_bytes);
    if (limits_own()) budget.spend(own_bytes());
    if constexpr (SmallMonoid<M>) {
      has_plain_values = is_small(of) && handoff::is_monotone(of) && !handoff::is_timed(of) &&
                         !handoff::expires(of);
    }
    if (!erasures.unfinished().empty()) {
      state.tokens.for_each([this](const Token<V>& token) { filtered_tokens.add(token); });
    }
    if (!is_root()) return;
    may_lack_erasures = erasures.knows(restore_event(state.id));
    state.val = sum_of_entries(state);
    keeps_val = true;
  }

  Tuning tuning;
  bool all_extended;  // every peer takes extensions
  bool takes_shortcuts = true;
  bool has_plain_values = false;  // small ones, for which nothing is ever due
  /// A client of plain values that only writes: it has no slot, notice, reader or timer but its
  /// links'. Updates and plain replies keep that so, and its steps need look at nothing else.
  bool calm = false;
  bool keeps_val = false;  // a node that only writes leaves `val` alone
  bool packs_reads = false;
  Links links;
  Lazy<Reader> reader;
  Reassembly reassembly;
  Budget budget;
  Lazy<Timekeeper<M>> timekeeper;
  Laps laps;
  Lazy<Passes> passes;
  Expiry<M> expiry;
  bool keys_pass;        // a client hears of no erasure, so all that it hands off counts as expired
  bool expired = false;  // the next batch takes out what has expired
  PackedValues<M> fetched{Packing::fetched};  // tracked from this server's first reader on
  Expiry<M> fetched_expiry;
  OldValue<M> old_val;
  bool was_read = false;  // by this node's own caller, whose reads must not fall
  FilteredTokens filtered_tokens;
  bool awaits_peers = false;       // see Node::await_peers
  bool may_lack_erasures = false;  // a restored root, until it agrees with another
  ErasureStamp read_under;         // at a client, the events that its pages came after
  ErasureStamp announced;          // at a server, its own when it last woke its peers
  std::vector<std::string> warnings;
  std::map<Id, WaitingReader> waiting_readers;
  std::vector<CachedCopy> cached_copies;
  std::map<Id, PendingReply<V>> replies;
  std::uint64_t token_changes = 0;  // lets a caller tell whether a merge brought progress
  bool unsent_are_stale = false;    // messages that were written before an erasure must not leave

  [[nodiscard]] const M& monoid() const { return state.monoid; }
  [[nodiscard]] bool is_root() const { return state.tier == 0; }

  [[nodiscard]] bool has_own() const {
    return (!has_plain_values && !packed.is_whole()) || !handoff::is_zero(monoid(), state.own);
  }

  /// The store whose log readers follow.
  PackedValues<M>& readable() { return is_root() ? packed : fetched; }

  /// What a position that another node brings means in that log today; none if nothing is sure.
  std::optional<Cursor> cursor_at(const LogPosition& position) {
    if (position.boot != this->boot) return this->index.carry_over(position.boot, position.cursor);
    if (!position.cursor.is_within(readable().store().end())) return std::nullopt;
    return position.cursor;
  }

  /// Whether nothing in this node's state adds to what a plain packet says or does.
  [[nodiscard]] bool is_plain() const {
    return calm || (takes_shortcuts && retirement.is_active() && state.parked.empty() &&
                    state.tokens.cached.empty() && forgotten.empty() && erasures.empty());
  }

  /// The end of a poll that called advance().
  void see_if_calm() {
    calm = has_plain_values && !keeps_val && !retirement.is_server() && is_plain() &&
           state.slots.empty() && retirement.notice_count() == 0 &&
           upkeep_deadline() == Time::max() &&
           std::ranges::all_of(links.all(), [this](const auto& link) {
             return link.second.erasures == erasures.stamp().summary(/*between_roots=*/false);
           });
  }

  /// A root that drains adds no ticks, or the other roots might never have all that it holds.
  [[nodiscard]] bool keeps_time() const {
    return timekeeper->has_clock() && is_root() && retirement.is_active();
  }

  /// `own` must stay small enough to hand off, except at a root, which hands nothing off.
  [[nodiscard]] bool limits_own() const { return !handoff::is_fixed_size(monoid()) && !is_root(); }

  void add(const V& delta, bool accepted = false) {
    handoff::validate(monoid(), delta);
    if (has_plain_values && !keeps_val && !dirty.durable()) {
      add_safely(monoid(), state.own, delta);  // there is no limit to keep, and nothing to note
      return;
    }
    if (has_long_key(monoid(), delta, tuning.max_key_bytes)) {
      throw std::invalid_argument(long_key_error(tuning.max_key_bytes));
    }
    const std::size_t bytes = limits_own() ? encoded_bytes(monoid(), delta) : 0;
    if (limits_own() && !accepted && !own_fits(bytes)) {
      throw TooMuchPending("an update of " + std::to_string(bytes) + " bytes and what is pending " +
                           "may not fit max_pending_bytes, " +
                           std::to_string(tuning.max_pending_bytes) +
                           ": flush, or add less at once");
    }
    if (timekeeper->has_clock()) {
      V taken = delta;
      timekeeper.touch().take(state, taken, state.id, warnings);
      add_unchecked(taken);
    } else {
      add_unchecked(delta);
    }
    budget.spend(bytes);
  }

  void add_unchecked(const V& delta) {
    std::vector<std::string> paths;
    if (packed.tracks() || fetched.tracks() || dirty.durable()) paths = leaf_paths(monoid(), delta);
    load(delta);
    expiry.note(monoid(), is_root() ? state.val : state.own, delta);
    if (keeps_val) {
      old_val.add(state, delta);
    } else {
      add_safely(monoid(), state.own, delta);
    }
    for (const std::string& path : paths) {
      this->touch_own(path);
      fetched.touch(0, path);
    }
  }

  /// Makes the State have what this node holds at the leaves of `x`.
  void load(const V& x) {
    packed.load(state, x);
    fetched.load(state, x);
  }

  /// Brings the stores and their logs up to date.
  [[gnu::noinline]] void write_back() {
    // A root's flush waits for a batch, even if its updates have changed nothing.
    const bool promised = is_root() && packed.has_unwritten_own() && this->has_blocks();
    expired |= packed.write_back(state) > 0;
    if (promised && !packed.store().has_changes()) dirty.touch(RowKind::header);
    fetched.write_back(state);
  }

  /// The end of a poll.
  void trim() {
    write_back();
    packed.trim(state, tuning.slice_bytes);
    fetched.trim(state, tuning.slice_bytes);
  }

  /// Whether advance() has left work for the next poll.
  [[nodiscard]] bool has_chores() const {
    return expiry.has_work(monoid(), packed) || fetched_expiry.has_work(monoid(), fetched) ||
           (keeps_time() && timekeeper->is_due());
  }

  /// About the batch that a poll gives.
  Expired verdict(const std::vector<Row>& rows) {
    expired |= expiry.take_found();
    const bool found = std::exchange(expired, false);
    if (!handoff::expires(monoid()) && !keys_pass) return Expired::nothing;
    if (found && handoff::expires(monoid())) return Expired::some;
    return drops_a_value(rows, this->has_blocks(), state.tier) ? Expired::perhaps
                                                               : Expired::nothing;
  }

  bool own_fits(std::size_t bytes) {
    return budget.fits([this] { return own_bytes(); }, bytes, tuning.max_pending_bytes);
  }

  void measure_own() { budget.measured(own_bytes(), tuning.max_pending_bytes); }

  /// The part of `own` for the next token; none if that takes it all.
  std::optional<Slice<V>> next_slice() {
    if (!laps.under_way() && packed.is_whole() && !is_large(state.own)) return std::nullopt;
    if (!packed.tracks()) packed.track(state);
    write_back();
    if (!packed.layout().is_separable()) return std::nullopt;
    return laps.cut(monoid(), packed.store(), token_work());
  }

  /// The paper's createtoken, for a part of `own`.
  void hand_off(Slice<V>& slice, const Id& dst, Clocks slot) {
    const std::size_t bytes = encoded_bytes(monoid(), slice.value);
    packed.erase(state, slice.ranges);
    state.tokens.put_own({state.id, dst, slot, std::move(slice.value)});
    ++state.sck;
    token_changed(state.id, dst);
    budget.release(bytes);
    const bool is_last = packed.store().empty();  // has_own() may throw
    laps.token_made(dst, &slice, !is_last);
    if (is_last) own_emptied();
  }

  /// All of `own` has gone into tokens.
  void own_emptied() {
    if (!this->has_blocks()) dirty.touch(RowKind::own);
    packed.clear(/*go_on_tracking=*/dirty.durable());
    budget = {};
  }

  /// For this node's own caller, who may read `val` at any time and must find its updates there.
  void open_val() {
    if (!keeps_val) packed.load_all(state);
    if (!packs_reads) fetched.pin(state);
    keep_val();
  }

  /// Brings `val` up to date with `own`, and keeps it so from now on.
  void keep_val() {
    if (keeps_val) return;
    V val = state.val;
    raise_to(monoid(), val, state.own);
    state.val = std::move(val);
    keeps_val = true;
  }

  void serve_reads() {
    if (readable().tracks()) return;
    keep_val();
    fetched.track(state);
  }

  /// Above tier 0, a flush's ticket is how many laps it takes to carry every update so far.
  [[nodiscard]] std::uint64_t flush_ticket() const { return laps.needed(state.sck, has_own()); }

  [[nodiscard]] bool flushed(std::uint64_t ticket) const {
    const auto& tokens = state.tokens.own;
    return laps.count(state.sck) >= ticket && std::ranges::all_of(tokens, [&](const auto& token) {
             return laps.before(token) >= ticket || is_safe(token);
           });
  }

  /// Whether an own token's value would arrive even if this node vanished. With `keeper`, only a
  /// copy at that server counts.
  [[nodiscard]] bool is_safe(const Token<V>& token, const Id* keeper = nullptr) const {
    const auto holds = [&](const CachedCopy& copy) {
      return copy.dst == token.dst && (keeper == nullptr || copy.keeper == *keeper);
    };
    return std::ranges::any_of(cached_copies, holds) || handoff::is_zero(monoid(), token.value);
  }

  /// Drops all that this node holds for a server that is gone.
  void drop_server(const Id& server) {
    const auto is_for_it = [&](const Token<V>& token) { return token.dst == server; };
    if (std::erase_if(state.tokens.own, is_for_it) > 0) token_changed(state.id, server);
    if (auto cached = state.tokens.cached.extract(server)) {
      for (const auto& [src, token] : cached.mapped()) dirty.touch(RowKind::token, server, src);
    }
    retirement.drop(server, dirty);
    links.remove(server);
    if (Reader* made = reader.if_made()) made->forget(server);
  }

  Forgotten<V> forget(const Id& id) {
    Forgotten<V> dropped{monoid().zero()};
    state.tokens.for_each([&](const Token<V>& token) {
      if (token.dst != id) return;
      monoid().plus(dropped.value, token.value);
      ++dropped.tokens;
    });
    dropped.notices = retirement.notices_for(id).size();
    if (const auto* token = state.tokens.own_for(id)) doubt(*token, /*reported=*/true);
    dropped.slots = state.slots.contains(id) ? 1 : 0;
    if (dropped.slots > 0) forget_slots({id});
    // Only a server's departure is recorded, because nobody will ask about a client.
    const bool client =
        dropped.slots > 0 && dropped.tokens + dropped.notices == 0 && links.find(id) == nullptr;
    drop_server(id);
    if (!client) retirement.mark_departed(id, Departure::forgotten, dirty);
    return dropped;
  }

  /// Takes the named slots of `sources` out of the way of a drain, and keeps them.
  void forget_slots(const std::vector<Id>& sources) {
    std::vector<Id> parkable;
    std::vector<std::uint64_t> numbers;
    for (const Id& source : sources) {
      const Clocks slot = state.slots.at(source);
      if (parking.allows(source)) {
        parkable.push_back(source);
        numbers.push_back(slot.dck);
      } else {
        forgotten.shelve(source, slot, dirty);
        state.slots.erase(source);
        slot_changed(source);
      }
    }
    if (parkable.empty()) return;
    detail::park(state, parkable, *this);
    std::sort(numbers.begin(), numbers.end());
    forgotten.waive(std::move(numbers), dirty);
  }

  /// Puts a shelved slot back. After the seal it is too late.
  void unshelve(const Id& source) {
    if (retirement.has_sealed()) return;
    if (const auto slot = forgotten.unshelve(source, dirty)) {
      state.slots.try_emplace(source, *slot);
      slot_changed(source);
    }
  }

  /// Drops this node's token for a server that may never have counted it. True if it had a value.
  /// A server has no caller to tell, and must not keep keys that an erasure would miss, so it
  /// warns.
  bool give_up_token(const Id& server) {
    const Token<V>* token = state.tokens.own_for(server);
    if (token == nullptr) return false;
    const bool has_value = !handoff::is_zero(monoid(), token->value);
    if (retirement.is_server()) warn_of_loss(*token);
    doubt(*token, /*reported=*/retirement.is_server());
    std::erase_if(state.tokens.own, [&](const Token<V>& own) { return own.dst == server; });
    token_changed(state.id, server);
    return has_value;
  }

  /// Drops a server that has left with slots. True if a value of this node's is in doubt. A token
  /// that one of its peers had cached was delivered before it left.
  bool drop_abandoning_server(const Id& server) {
    const Token<V>* own = state.tokens.own_for(server);
    const bool doubted = own != nullptr && !is_safe(*own) && give_up_token(server);
    if (const auto* cached = lookup(state.tokens.cached, server)) {
      for (const auto& [src, token] : *cached) {
        if (retirement.is_server()) warn_of_loss(token);
      }
    }
    drop_server(server);
    return doubted;
  }

  bool park(const Id& source) {
    if (!parking.allows(source)) return false;
    const std::array sources{source};  // a copy, since `source` may be the slot's own key
    detail::park(state, sources, *this);
    return true;
  }

  /// The steps that a node takes by itself at each poll, before it writes messages.
  void advance(Time now) {
    reassembly.expire(now);
    // A server must not wait for a slot to find that it has a whole backlog to pack.
    if (!packed.tracks() && retirement.is_server() && budget.estimate() > tuning.slice_bytes &&
        this->has_blocks()) {
      packed.track(state);
    }
    write_back();
    if (keeps_time()) {
      // A tick would copy an erased key from the backup into `own`, which no other root replaces.
      may_lack_erasures = may_lack_erasures && !agrees_with_roots();
      const auto add_tick = [this](const V& tick) {
        add_unchecked(tick);
        write_back();
      };
      timekeeper.touch().tick(state, packed, tuning.slice_bytes, add_tick,
                              /*under_keys=*/!may_lack_erasures);
    }
    if (retirement.is_active()) park_idle_slots(now);
    shrink(state.slots);
    parking.shrink_to_fit();
    retirement.tick(now, tuning.epoch_period, dirty);
    forgotten.stop_asking();
    if (!retirement.is_active()) advance_retirement();
    review_erasures();
    if (!reader->refetching()) old_val.drop(monoid());
    if (Reader* made = reader.if_made(); made != nullptr && made->take_served())
      answer_waiting_readers();
    if (reader->deadline() <= now) {
      reader.touch().start_rounds(now, this->boot, flush_ticket(), tuning.max_pending_bytes);
      if (Link* link = links.find(links.server())) link->asked = 0;  // a new reason to ask
    }
    expiry.run(*this, packed, is_root() ? state.val : state.own, tuning.slice_bytes);
    fetched_expiry.run(*this, fetched, state.val, tuning.slice_bytes);
    write_back();
    if (is_root()) links.wake_roots(packed.store().end());
  }

  /// Takes the place of advance() if only updates and plain packets have come since the last one.
  /// False if that has more to do after all.
  [[gnu::flatten]] bool advance_plainly(Time now) {
    if (calm) return true;
    if (!has_plain_values || is_root() || !is_plain() || upkeep_deadline() <= now) return false;
    if (!retirement.is_server()) return true;
    parking.arm(now, tuning.park_after);
    shrink(state.slots);
    parking.shrink_to_fit();
    if (fetched.tracks()) write_back();
    return true;
  }

  /// When advance() has something to do by the clock.
  [[nodiscard, gnu::flatten]] Time upkeep_deadline() const {
    if (calm) return Time::max();
    return std::min({reader->deadline(), reassembly.deadline(), retirement.deadline(),
                     retirement.is_active() ? parking.deadline() : Time::max()});
  }

  void review_erasures() {
    Stage own = filtered_tokens.all_arrived(state, links) ? Stage::delivered : Stage::applied;
    // Or a server that has only just started would finish an erasure alone.
    if (awaits_peers || (!is_root() && links.server().empty())) own = Stage::searching;
    erasures.review(state.id, own, links, retirement, dirty);
    if (std::exchange(announced, erasures.stamp()) == erasures.stamp()) return;
    for (const auto& [id, link] : links.all()) links.find(id)->asked = 0;
    links.wake_all();
  }

  void answer(const Id& id, const WaitingReader& waiting) {
    PendingReply<V>& reply = replies[id];
    reply.tier = waiting.tier;
    reply.extended = waiting.extended;
    waiting.add_served(reply.reads, *reader);
  }

  // A merge calls these to report what it changes. See NullObserver.

  void own_changing(const V& whole, const V& part, const Scope<M>& scope) {
    if (!packed.tracks() && !dirty.durable()) return;
    if (!is_root()) expiry.note(monoid(), whole, part);
    changed_leaves(monoid(), whole, part, scope, [this](auto path) { this->touch_own(path); });
  }

  void root_changing(const Id& root, const V& whole, const V& part, const Scope<M>& scope) {
    changed_leaves(monoid(), whole, part, scope, [&](auto path) { this->touch_root(root, path); });
  }

  void val_changing(const V& whole, const V& part, const Scope<M>& scope) {
    if (is_root()) expiry.note(monoid(), whole, part);
    if (!fetched.tracks()) return;
    changed_leaves(monoid(), whole, part, scope, [&](auto path) {
      fetched.touch(0, path);
      if (scope.keyed()) fetched.touch(1, path);
    });
  }

  void slot_changed(const Id& src) {
    dirty.touch(RowKind::slot, src);
    links.wake(src);
    if (state.slot_for(src) == nullptr && parking.allows(src)) parking.slot_gone(src);
  }

  void parked_changed(std::uint64_t block) { dirty.touch_parked(block); }

  void token_changed(const Id& src, const Id& dst) {
    dirty.touch(RowKind::token, dst, src);
    links.wake(dst);
    ++token_changes;
    if (src != state.id) return;
    std::erase_if(cached_copies, [&](const CachedCopy& copy) { return copy.dst == dst; });
  }

 private:
  /// A caller that holds the State whole pays for all of it at each token, so it gets few.
  [[nodiscard]] std::size_t token_work() const {
    return std::max(tuning.slice_bytes, packed.is_pinned() ? tuning.max_pending_bytes / 2 : 0);
  }

  [[nodiscard]] bool is_large(const V& own) const {
    if (!this->has_blocks() || budget.estimate() <= token_work() / (leaf_work + 1)) return false;
    return encoded_bytes(monoid(), own) + (count_leaves(monoid(), own) * leaf_work) > token_work();
  }

  /// As encoded. If it is packed, this is judged from a sample, and no token depends on that.
  std::size_t own_bytes() {
    if (packed.is_whole()) return has_own() ? encoded_bytes(monoid(), state.own) : 0;
    write_back();
    const Slice<V> sample = Laps().cut(monoid(), packed.store(), tuning.slice_bytes / 4);
    return encoded_bytes(monoid(), sample.value) * packed.store().bytes() /
           std::max<std::size_t>(sample.stored_bytes, 1);
  }

  void doubt(const Token<V>& token, bool reported) {
    doubts.add(monoid(), token, laps.before(token) + 1, reported, dirty);
  }

  void warn_of_loss(const Token<V>& token) {
    if (handoff::is_zero(monoid(), token.value)) return;
    warnings.push_back("gave up a token of " + token.src.quoted() + " for " + token.dst.quoted() +
                       ", which is gone and may not have counted " +
                       printable(handoff::show(monoid(), token.value), tuning.frame_bytes));
  }

  /// Whether some other root has shown the same erasures as this one, or there is none to ask.
  [[nodiscard]] bool agrees_with_roots() const {
    const std::uint64_t mine = erasures.stamp().summary(/*between_roots=*/true);
    bool alone = !awaits_peers;
    for (const auto& [id, link] : links.all()) {
      if (link.tier != 0) continue;
      if (link.extended ? link.erasures == mine : link.heard_at != Time::min()) return true;
      alone = false;
    }
    return alone;
  }

  /// A peer's slot keeps its name, because this node can ask the peer to settle it.
  void park_idle_slots(Time now) {
    std::vector<Id> idle = parking.tick(now, tuning.park_after, state.slots);
    std::erase_if(idle, [this](const Id& source) { return links.find(source) != nullptr; });
    if (!idle.empty()) detail::park(state, idle, *this);
  }

  /// Sends a second reply to each reader whose fresh value has come.
  void answer_waiting_readers() {
    for (const auto& [id, waiting] : waiting_readers) {
      if (waiting.any_served(*reader)) answer(id, waiting);
    }
  }

  /// Whether this node could vanish without loss. A root cannot hand its value off, so every other
  /// root that it knows, and at least one, must have a copy.
  [[nodiscard]] bool is_drained() const {
    if (state.parked.size() > forgotten.waived()) return false;
    if (!state.slots.empty() || !state.tokens.cached.empty() || retirement.notice_count() > 0)
      return false;
    if (!is_root()) return flushed(flush_ticket());
    bool copied = false;
    for (const auto& [id, link] : links.all()) {
      if (link.tier != 0) continue;
      copied = skip_entries_of(id, packed, link.synced).seen == packed.store().end();
      if (!copied) break;
    }
    return copied;
  }

  void advance_retirement() {
    if (retirement.phase() == Phase::draining && is_drained() && forgotten.ask_peers(links)) {
      retirement.seal(links, dirty);
      if (Reader* made = reader.if_made()) made->stop();
      waiting_readers.clear();
    }
    if (retirement.phase() == Phase::sealed) links.wake_all();
    if (!retirement.finish()) return;
    // The servers that took the seal have copies of these tokens.
    for (const auto& token : state.tokens.own) token_changed(state.id, token.dst);
    state.tokens.own.clear();
  }
};

}  // namespace detail
}  // namespace handoff
