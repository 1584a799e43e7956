#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/algebra/whole.hpp>
#include <handoff/core/bindings.hpp>
#include <handoff/node/wire/inbound.hpp>
#include <handoff/node/wire/outbound.hpp>
#include <handoff/node/wire/plain.hpp>
#include <iterator>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {
namespace detail {
struct NodeInspector;
}  // namespace detail

/// What a poll asks of its caller.
struct Output {
  /// Store all of these or none, durably, and then pass `batch` to Node::stored.
  std::vector<Row> rows;
  /// 0 if there are no rows.
  std::uint64_t batch = 0;
  /// Send these. They show only what is stored already, and may be lost, repeated or reordered.
  std::vector<Outgoing> messages;
  /// The rows take out erased keys. Clear their bytes from the disk before calling Node::stored.
  bool scrub = false;
  /// Whether they take out what has expired, whose bytes may be cleared later.
  Expired expired = Expired::nothing;
};

/// What a node holds for others. With no client at work, each of these comes to zero.
struct Census {
  std::size_t slots = 0;  ///< named ones
  std::size_t tokens = 0;
  std::size_t notices = 0;
  std::size_t tombstones = 0;
  std::size_t parked = 0;  ///< slots kept as numbers; those of vanished clients stay

  friend bool operator==(const Census&, const Census&) = default;
};

/// The whole protocol around a replica, without I/O: it has no clock, socket, thread or file.
///
/// Call poll() whenever next_deadline() has come, which may be at once after any other call. A call
/// that throws changes nothing, except that IdReused halts the node for good, and TooMuchPending
/// may find it full. Not thread-safe.
template <HandoffMonoid M>
class Node {
 public:
  using monoid_type = M;
  using value_type = Value<M>;

  /// `rows` is all that the node's store holds, in any order; none for a new node.
  Node(const M& monoid, const NodeOptions& options, const std::vector<Row>& rows = {})
      : self_(monoid, options, rows) {
    for (const Peer& peer : options.peers) {
      if (!self_.retirement.departed().contains(peer.id)) link(peer);
    }
    self_.links.choose_any();
  }

  /// Issues an update. Throws TooMuchPending or Retiring if it cannot be taken.
  void add(Delta<M> delta) {
    require_active("an update");
    self_.add(delta);
    plain_due_ = true;
  }

  /// Updates of this many encoded bytes in all are sure to be taken, and more may be. At a node
  /// that serves nobody only add() lowers it, so a buffer can accept that much in advance.
  [[nodiscard]] std::size_t room() const { return self_.budget.room(tuning().max_pending_bytes); }

  /// Like add(), but never throws TooMuchPending: for a buffer whose updates were accepted already.
  /// The caller must keep what is pending below one and a half times `max_pending_bytes`.
  void add_accepted(const value_type& delta) {
    require_active("an update");
    self_.add(delta, true);
    plain_due_ = true;
  }

  /// Takes one message that another node's poll gave. With `sender`, one from any other node is
  /// refused. Throws DecodeError, MessageRefused or IdReused.
  void receive(std::string_view bytes, Time now, const std::optional<Peer>& sender = {}) {
    require_running();
    now = tick(now);
    const std::size_t limit = self_.tuning.max_packet_bytes();
    Envelope envelope = Envelope::open(bytes, limit);
    if (poll_due_) self_.calm = false;
    if constexpr (detail::SmallMonoid<M>) {
      if (self_.has_plain_values && self_.is_plain() &&
          detail::PlainInbound<M>(self_).run(envelope, sender, now)) {
        plain_due_ = true;
        return;
      }
    }
    self_.calm = false;
    std::optional<std::string> whole;
    if (envelope.kind == Kind::frame) {
      const auto frame =
          envelope.read(Kind::frame, monoid(), self_.state.fingerprint,
                        [](InputArchive& archive) { return archive.read<detail::Frame>(); });
      if (sender) require_sender(*sender, {frame.from, sender->tier});
      whole = self_.reassembly.add(frame, now, self_.tuning);
      if (!whole) return;
      envelope = Envelope::open(*whole, limit);
    }
    detail::Packet<M> packet = detail::open_packet(envelope, monoid(), self_.state.fingerprint);
    if (sender) require_sender(*sender, {packet.message.from, packet.message.from_tier});
    try {
      detail::Inbound<M>(self_, packet).run(envelope.body.size(), now);
      poll_due_ = true;
    } catch (const IdReused&) {
      self_.retirement.halt();
      poll_due_ = true;
      drop_messages();
      throw;
    }
  }

  /// Gives no rows until the last batch is stored. What happens meanwhile shares the next one.
  Output poll(Time now) {
    now = tick(now);
    Output out;
    if (std::exchange(self_.unsent_are_stale, false)) drop_messages();
    if (stored_ == batches_) {
      // It stays set if the monoid throws, since the deadlines are then stale.
      const bool may_be_plain = !std::exchange(poll_due_, true);
      if (!may_be_plain) self_.calm = false;
      const bool plain = may_be_plain && self_.advance_plainly(now);
      const bool has_news = std::exchange(plain_due_, false) || !plain;
      if (phase() != Phase::halted) {
        if (!plain) self_.advance(now);
        if (has_news || self_.links.deadline() <= now)
          detail::Outbound<M>(self_, unstored_).run(now);
      }
      if (!plain) self_.trim();
      if (!plain) self_.see_if_calm();
      if (!plain || self_.dirty.any(self_.header())) out.rows = self_.take_rows();
      poll_due_ = !plain && phase() != Phase::halted && self_.has_chores();
      if (out.rows.empty()) {
        release_messages();
      } else {
        out.batch = ++batches_;
        out.scrub = self_.erasures.take_scrub();
        out.expired = self_.verdict(out.rows);
      }
    }
    out.messages.swap(ready_);
    return out;
  }

  /// Says that a batch is durable. The next poll gives the messages that waited for it.
  void stored(std::uint64_t batch) {
    if (batch > batches_) {
      throw std::invalid_argument("no poll has given batch " + std::to_string(batch));
    }
    if (batch <= stored_) return;
    stored_ = batch;
    release_messages();
  }

  /// When to poll next, which may be in the past. None if only a call can bring more to do.
  [[nodiscard, gnu::flatten]] std::optional<Time> next_deadline() const {
    const Time now = now_.value_or(Time{});
    if (!ready_.empty()) return now;
    if (stored_ != batches_) return std::nullopt;
    if (poll_due_ || plain_due_) return now;
    const Time next = std::min(self_.links.deadline(), self_.upkeep_deadline());
    if (next == Time::max() || phase() == Phase::halted) return std::nullopt;
    return std::max(next, now);
  }

  /// Tells the date, for a TimedMonoid. From then on this node lets no update or token move a head,
  /// and if it is a root, it moves heads itself. Call it before each other call, and at
  /// next_tick().
  void set_clock(WallTime now) {
    if (!handoff::is_timed(monoid())) return;
    self_.timekeeper.touch().set_clock(now);
    if (self_.keeps_time() && self_.timekeeper->is_due()) poll_due_ = true;
  }

  /// When set_clock() will next give a poll something to do. Ask after each poll.
  [[nodiscard]] std::optional<WallTime> next_tick() const {
    if (!self_.keeps_time() || self_.timekeeper->is_due()) return std::nullopt;
    const WallTime next = self_.timekeeper->next_tick();
    return next == WallTime::max() ? std::nullopt : std::optional(next);
  }

  /// A ticket for all updates so far. Later ones do not delay it.
  [[nodiscard]] std::uint64_t flush() const {
    if (!self_.is_root()) return self_.doubts.ticket(self_.flush_ticket());
    return batches_ + (self_.has_unstored() ? 1 : 0);
  }

  /// Whether a ticket's updates are in the store of a lower tier; at a root, in its own.
  [[nodiscard]] bool flushed(std::uint64_t ticket) const {
    if (self_.is_root()) return ticket <= stored_;
    return !in_doubt(ticket) && self_.flushed(self_.doubts.laps_of(ticket));
  }

  /// Whether a ticket will never be flushed, because some of its updates were on their way to a
  /// server that is gone. So is each new ticket, until take_doubt().
  [[nodiscard]] bool in_doubt(std::uint64_t ticket) const { return self_.doubts.spoil(ticket); }

  /// The updates that may or may not have been counted. They are never sent again, and stay in the
  /// store until this call. A server gives them to take_warnings() instead.
  std::optional<value_type> take_doubt() {
    poll_due_ = poll_due_ || self_.doubts.unreported().has_value();
    return self_.doubts.take(self_.dirty);
  }

  /// What is accounted for here and in no token. The reference holds until the next other call.
  [[nodiscard]] const value_type& own() const {
    self_.packed.load_all(self_.state);
    return self_.state.own;
  }

  /// The updates that no lower tier is known to have. Zero at a root.
  [[nodiscard]] value_type pending() const {
    if (self_.is_root()) return monoid().zero();
    value_type total = own();
    for (const auto& token : self_.state.tokens.own) {
      if (!self_.is_safe(token)) monoid().plus(total, token.value);
    }
    return total;
  }

  /// For display, at a cost that does not follow a backlog: pending() or, if that is large, its
  /// first leaves; and how many it has. A leaf of a large backlog that is in a token too counts
  /// twice.
  [[nodiscard]] std::pair<value_type, std::size_t> pending_outline() const {
    if (self_.is_root() || self_.packed.is_whole()) {
      value_type total = pending();
      const std::size_t leaves = detail::count_leaves(monoid(), total);
      return {std::move(total), leaves};
    }
    self_.write_back();
    std::size_t leaves = self_.packed.store().size();
    for (const auto& token : self_.state.tokens.own) {
      if (!self_.is_safe(token)) leaves += detail::count_leaves(monoid(), token.value);
    }
    constexpr std::size_t enough = 10 * detail::leaf_work;
    return {detail::Laps().cut(monoid(), self_.packed.store(), enough).value, leaves};
  }

  /// Starts to flush and then to fetch by way of a root. Returns a ticket for refreshed().
  std::uint64_t refresh(const Selection& selection = Selection::everything()) {
    require_active("a refresh");
    if (self_.is_root()) return 0;
    self_.open_val();
    poll_due_ = true;
    return self_.reader.touch().refresh(effective(selection));
  }

  [[nodiscard]] bool refreshed(std::uint64_t ticket) const {
    return self_.reader->refreshed(ticket);
  }

  /// Makes a selection readable from now on, and refreshes all that is watched at this interval.
  void watch(Duration every, const Selection& selection = Selection::everything()) {
    detail::require(every > Duration{0} && every <= std::chrono::years(1),
                    "the time between refreshes must be above 0 and at most a year");
    require_active("a watch");
    if (self_.is_root()) return;
    self_.open_val();
    self_.reader.touch().watch(effective(selection), every);
    poll_due_ = true;
  }

  /// Stops refreshing. What was watched stays readable.
  void unwatch() {
    if (detail::Reader* reader = self_.reader.if_made()) reader->unwatch();
  }

  /// Whether value(selection) may be called. A root has everything.
  [[nodiscard]] bool has_fetched(const Selection& selection = Selection::everything()) const {
    return self_.is_root() || self_.reader->has_fetched(selection);
  }

  /// A lower bound of all updates, in which only the selected keys are meaningful. A server that is
  /// asked for this keeps its whole value unpacked from then on: see look().
  [[nodiscard]] const value_type& value(
      const Selection& selection = Selection::everything()) const {
    require_fetched(selection);
    self_.readable().pin(self_.state);
    return shown();
  }

  /// Returns `read(value)`, with a value that lives only for that call. At a server, the cost
  /// follows the selection.
  auto look(const Selection& selection, const auto& read) const {
    require_fetched(selection);
    self_.was_read = true;
    const value_type& held = shown();
    if (&held != &self_.state.val || self_.readable().is_whole()) return read(held);
    return read(self_.readable().read(self_.state, selection));
  }

  /// Before the first refresh or watch: keeps a large value that is fetched packed, as a server
  /// does, in about a tenth of the memory. Read it with look() or look_in_parts().
  void pack_reads() {
    if (self_.is_root()) return;
    self_.packs_reads = true;
    self_.open_val();
    self_.serve_reads();
    poll_due_ = true;
  }

  /// Returns `read(value, keys)` for the next `most` selected keys, each with all that it has. A
  /// value that is not packed is one part. `place` is none at the start, and again after the last
  /// part. Other calls may come between two parts, and then a key may be in several.
  auto look_in_parts(const Selection& selection, std::optional<std::string>& place,
                     std::size_t most, const auto& read) const {
    detail::require(most > 0, "a part has at least one key");
    require_fetched(selection);
    self_.write_back();
    const auto& packed = self_.readable();
    const bool is_packed = &shown() == &self_.state.val && !packed.is_whole();
    if (!is_packed) place.reset();
    const Selection keys =
        is_packed ? packed.next_keys(self_.state, selection, place, most) : selection;
    return look(keys, [&](const value_type& x) { return read(x, keys); });
  }

  /// Takes nothing more, passes on what it holds, and has its slots closed. When phase() is
  /// `retired` the node may leave for good. A server waits for every slot and every peer.
  void retire() {
    require_running();
    if (!self_.retirement.drain()) return;
    unwatch();
    poll_due_ = true;
  }

  /// The servers that keep a flushed node from retiring, and that no other can stand in for.
  [[nodiscard]] std::vector<Id> awaited_servers() const {
    std::vector<Id> servers = self_.retirement.servers_to_tell();
    if (phase() != Phase::draining) return servers;
    for (const auto& [server, tokens] : self_.state.tokens.cached) servers.push_back(server);
    return servers;
  }

  /// Undoes retire(), unless the node has sealed.
  void resume() {
    if (self_.retirement.resume()) poll_due_ = true;
  }

  /// Stops a drain from waiting for the slots that it has now: the parked ones, and the named ones
  /// of clients that are not `busy`. A token that comes before the seal still counts.
  void abandon_idle(const std::function<bool(const Id&)>& busy = {}) {
    require_running();
    detail::require(phase() != Phase::active, "only a node that is retiring can abandon slots");
    std::vector<Id> idle;
    for (const auto& [source, slot] : self_.state.slots) {
      if (self_.links.find(source) == nullptr && !(busy && busy(source))) idle.push_back(source);
    }
    self_.forget_slots(idle);
    if (awaited_parked() > 0) self_.forgotten.waive(self_.state.parked.numbers(), self_.dirty);
    poll_due_ = true;
  }

  /// How many slots were forgotten or abandoned, and are not filled. If the node retires, each may
  /// cost one token.
  [[nodiscard]] std::size_t forgotten_slots() const { return self_.forgotten.size(); }

  /// How many of the parked slots a drain waits for.
  [[nodiscard]] std::size_t awaited_parked() const {
    return self_.state.parked.size() - self_.forgotten.waived();
  }

  /// Gives up on a node: drops its link, and the tokens and notices for it. Its slot is kept, out
  /// of sight, so what it sends after all is counted.
  Forgotten<value_type> forget(const Id& id) {
    require_running();
    if (id.empty() || id == this->id()) throw std::invalid_argument("a node cannot forget itself");
    poll_due_ = true;
    const auto& departed = self_.retirement.departed();
    const bool had_left = departed.contains(id);
    Forgotten<value_type> dropped = self_.forget(id);
    if (departed.contains(id) && (!had_left || dropped.tokens > 0)) refetch();
    return dropped;
  }

  /// Says that reads may have shown updates that are now lost. This node fetches again, and if it
  /// is a server, so does every other node. To forget or restore a server does this too.
  void refetch() {
    require_running();
    poll_due_ = true;
    detail::Eraser<M>(self_).reset();
  }

  /// Removes the selected keys of the outermost maps, here at once and then at every server. `id`
  /// must be random; one that is known does nothing. Throws std::invalid_argument if nothing is
  /// selected or the type has no keys, and Error if a peer is known to be unable to erase.
  void erase(std::uint64_t id, const Selection& selection) {
    require_active("an erasure");
    detail::require(tier() != client_tier, "only a server can erase");
    poll_due_ = true;
    detail::Eraser<M>(self_).start(id, selection);
  }

  /// Says whether there are peers whose ids are still to be learnt. Erasures wait for them.
  void await_peers(bool waiting) {
    if (std::exchange(self_.awaits_peers, waiting) != waiting) poll_due_ = true;
  }

  /// The servers that have drained or were forgotten.
  [[nodiscard]] std::vector<Id> departed() const {
    std::vector<Id> servers;
    for (const auto& [server, how] : self_.retirement.departed()) servers.push_back(server);
    return servers;
  }

  [[nodiscard]] bool knows_erasure(std::uint64_t id) const { return self_.erasures.knows(id); }

  /// For a caller that cannot always scrub before stored(): says whether a scrub is still owed, at
  /// the start and after each poll and each scrub. Meanwhile this node finishes no erasure.
  void owes_scrub(bool owed) { poll_due_ = self_.erasures.owes_scrub(owed) || poll_due_; }
  /// Around a scrub that spans batches: erasures that it covers finish though later ones owe more.
  void scrub_began() { self_.erasures.scrub_began(); }
  void scrub_ended() { poll_due_ = self_.erasures.scrub_ended() || poll_due_; }

  /// Who has yet to finish an erasure. This node's own part holds once its next batch is stored.
  [[nodiscard]] ErasureProgress erasure(std::uint64_t id) const {
    detail::require(self_.erasures.knows(id), "this node knows no erasure of that id");
    return self_.erasures.progress(id);
  }

  [[nodiscard]] std::vector<std::uint64_t> unfinished_erasures() const {
    std::vector<std::uint64_t> ids;
    for (const auto& [id, erasure] : self_.erasures.unfinished()) ids.push_back(id);
    return ids;
  }

  /// What an operator should be told, since the last call.
  std::vector<std::string> take_warnings() { return std::exchange(self_.warnings, {}); }

  /// Whether there is a named slot for `source`, which is known not to be of the first release.
  [[nodiscard]] bool may_park(const Id& source) const { return self_.parking.allows(source); }

  /// Parks that slot now, as a server does by itself after `park_after`: only its number is kept,
  /// and its token still counts exactly once. False, and nothing changes, unless may_park.
  bool park(const Id& source) {
    require_running();
    poll_due_ = true;
    return self_.park(source);
  }

  /// Adds a peer, or tries one again at once, as after a reconnection. A drained one is ignored.
  /// The peer's stored `epoch`, if known, saves the first round trip. `extended` says that it is
  /// known to take extensions: see NodeOptions::extensions.
  void link(const Peer& peer, std::uint64_t epoch = 0, bool extended = false) {
    require_running();
    const detail::Link* known = self_.links.find(peer.id);
    if (peer.id.empty() || peer.id == id()) throw std::invalid_argument("a peer needs another id");
    if (known != nullptr && known->tier != peer.tier) {
      throw std::invalid_argument("peer " + peer.id.quoted() + " is given two tiers");
    }
    if (!self_.retirement.readmit(peer.id, self_.dirty)) return;
    detail::Link& link = self_.links.add(peer);
    link.epoch = std::max(link.epoch, epoch);
    link.extended |= extended || self_.all_extended;
    self_.unshelve(peer.id);
    if (known == nullptr) link.may_have_slot = self_.retirement.used().contains(peer.id);
    poll_due_ = true;
  }

  /// Tells what is known of the way to a peer, which decides whether retries may come early.
  void note_route(const Id& peer, const Route& route) {
    if (detail::Link* link = self_.links.find(peer)) link->pace.learn(route);
  }

  /// Hands off to this peer until it stalls.
  void prefer(const Id& server) {
    const detail::Link* link = self_.links.find(server);
    if (link == nullptr || link->tier >= tier()) {
      throw std::invalid_argument(server.quoted() + " is not a peer of a lower tier");
    }
    self_.links.choose(server);
    poll_due_ = true;
  }

  /// Lowers `frame_bytes`, for a transport whose limit is known only once it connects.
  void limit_frames(std::size_t frame_bytes) {
    Tuning lowered = self_.tuning;
    lowered.frame_bytes = std::min(lowered.frame_bytes, frame_bytes);
    lowered.validate();
    self_.tuning = lowered;
  }

  [[nodiscard]] const M& monoid() const { return self_.state.monoid; }
  [[nodiscard]] const Id& id() const { return self_.state.id; }
  [[nodiscard]] Tier tier() const { return self_.state.tier; }
  [[nodiscard]] Phase phase() const { return self_.retirement.phase(); }
  [[nodiscard]] std::uint64_t epoch() const { return self_.retirement.epoch(); }
  [[nodiscard]] const Tuning& tuning() const { return self_.tuning; }

  /// Whether it turns tokens away until it has handed off what it holds.
  [[nodiscard]] bool is_full() const { return self_.budget.full() || self_.budget.has_refused(); }

  /// Whether it holds anything under this id, or remembers it as a server's.
  [[nodiscard]] bool knows(const Id& id) const {
    return self_.links.find(id) != nullptr || self_.state.slots.contains(id) ||
           self_.state.roots.contains(id) || self_.state.tokens.any_for(id) ||
           self_.retirement.knows(id);
  }

  /// The chosen server; empty if there is none.
  [[nodiscard]] const Id& server() const { return self_.links.server(); }

  [[nodiscard]] std::vector<Peer> peers() const {
    std::vector<Peer> peers;
    for (const auto& [id, link] : self_.links.all()) peers.push_back({id, link.tier});
    return peers;
  }

  [[nodiscard]] Census census() const {
    return {self_.state.slots.size(), self_.state.tokens.size(), self_.retirement.notice_count(),
            self_.retirement.tombstones().size(), self_.state.parked.size()};
  }

  /// The paper's state. Its `val` is complete only as far as has_fetched says. A node that is asked
  /// for this keeps its values unpacked from then on.
  [[nodiscard]] const State<M>& state() const {
    self_.packed.pin(self_.state);
    self_.fetched.pin(self_.state);
    return self_.state;
  }

  /// The same at no cost, but `own`, `roots`, `val` and `below` may lack leaves.
  [[nodiscard]] const State<M>& partial_state() const { return self_.state; }

 private:
  friend struct detail::NodeInspector;

  static void require_sender(const Peer& expected, const Peer& claimed) {
    if (expected == claimed) return;
    throw MessageRefused(expected.id.quoted() + " of tier " + std::to_string(expected.tier) +
                         " speaks as " + claimed.id.quoted() + " of tier " +
                         std::to_string(claimed.tier));
  }

  void require_fetched(const Selection& selection) const {
    if (has_fetched(selection)) return;
    throw NotFetched("this read needs a value that was not fetched: refresh or watch it first");
  }

  [[nodiscard]] const value_type& shown() const {
    const value_type* old = self_.reader->refetching() ? self_.old_val.get() : nullptr;
    return old != nullptr ? *old : self_.state.val;
  }

  void require_running() const {
    if (phase() == Phase::halted) detail::throw_halted(id());
  }

  void require_active(const char* what) const {
    require_running();
    if (phase() == Phase::active) return;
    throw Retiring(what + (" is refused: node " + id().quoted()) + " is " +
                   std::string(to_string(phase())));
  }

  /// A monoid that is not keyed is fetched whole.
  [[nodiscard]] Selection effective(const Selection& selection) const {
    return handoff::is_keyed(monoid()) ? selection : Selection::everything();
  }

  /// Time never runs backwards here, whatever the caller's clock does.
  Time tick(Time now) {
    detail::require(now >= Time::min() / 2 && now <= Time::max() / 2,
                    "the time must be within 2^62 microseconds of 0");
    now_ = std::max(now, now_.value_or(now));
    return *now_;
  }

  void drop_messages() {
    unstored_.clear();
    ready_.clear();
  }

  void release_messages() {
    if (ready_.empty()) {
      ready_.swap(unstored_);
    } else {
      std::move(unstored_.begin(), unstored_.end(), std::back_inserter(ready_));
      unstored_.clear();
    }
  }

  mutable detail::NodeState<M> self_;  // a read may unpack values
  std::vector<Outgoing> unstored_;     // messages that must wait until the batch is stored
  std::vector<Outgoing> ready_;
  std::uint64_t batches_ = 0;  // the last batch that a poll gave
  std::uint64_t stored_ = 0;   // the last that the caller has stored
  std::optional<Time> now_;
  bool poll_due_ = true;    // something has changed since the last poll
  bool plain_due_ = false;  // likewise, by an update or a plain packet
};

}  // namespace handoff

template <>
struct std::tuple_size<handoff::Output>
    : handoff::detail::Binds<&handoff::Output::rows, &handoff::Output::batch,
                             &handoff::Output::messages> {};

template <>
struct std::tuple_size<handoff::Census>
    : handoff::detail::Binds<&handoff::Census::slots, &handoff::Census::tokens,
                             &handoff::Census::notices, &handoff::Census::tombstones> {};
