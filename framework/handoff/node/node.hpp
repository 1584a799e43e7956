#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/whole.hpp>
#include <handoff/node/storage/opening.hpp>
#include <handoff/node/upkeep.hpp>
#include <handoff/node/wire/inbound.hpp>
#include <handoff/node/wire/outbound.hpp>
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
};

/// What a node holds for others. With no client at work, each of these comes to zero.
struct Census {
  std::size_t slots = 0;
  std::size_t tokens = 0;
  std::size_t notices = 0;
  std::size_t tombstones = 0;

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
      : Node(detail::open_ledger(monoid, options, rows), options, rows) {}

  /// Issues an update. Throws TooMuchPending or Retiring if it cannot be taken.
  void add(Delta<M> delta) {
    require_active("an update");
    core_.add(delta);
    stirred_ = true;
  }

  /// Updates of this many encoded bytes in all are sure to be taken, and more may be. At a node
  /// that serves nobody only add() lowers it, so a buffer can accept that much in advance.
  [[nodiscard]] std::size_t room() const { return core_.budget.room(tuning().max_pending_bytes); }

  /// Like add(), but never throws TooMuchPending: for a buffer whose updates were accepted already.
  /// The caller must keep what is pending below one and a half times `max_pending_bytes`.
  void add_accepted(const value_type& delta) {
    require_active("an update");
    core_.add(delta, true);
    stirred_ = true;
  }

  /// Takes one message that another node's poll gave. With `sender`, one from any other node is
  /// refused. Throws DecodeError, MessageRefused or IdReused.
  void receive(std::string_view bytes, Time now, const std::optional<Peer>& sender = {}) {
    require_running();
    now = tick(now);
    const std::size_t limit = core_.tuning.max_packet_bytes();
    Envelope envelope = Envelope::open(bytes, limit);
    std::optional<std::string> whole;
    if (envelope.kind == Kind::frame) {
      const auto frame =
          envelope.read(Kind::frame, monoid(), state().fingerprint,
                        [](InputArchive& archive) { return archive.read<detail::Frame>(); });
      if (sender) require_sender(*sender, {frame.from, sender->tier});
      whole = core_.reassembly.add(frame, now, core_.tuning);
      if (!whole) return;
      envelope = Envelope::open(*whole, limit);
    }
    detail::Packet<M> packet = detail::open_packet(envelope, monoid(), state().fingerprint);
    if (sender) require_sender(*sender, {packet.message.from, packet.message.from_tier});
    try {
      detail::Inbound<M>(core_, packet).run(envelope.body.size(), now);
      stirred_ = true;
    } catch (const IdReused&) {
      core_.ledger.phase = Phase::halted;
      stirred_ = true;
      held_.clear();
      ready_.clear();
      throw;
    }
  }

  /// One batch of rows is out at a time. What arrives meanwhile shares the next, and its write.
  Output poll(Time now) {
    now = tick(now);
    Output out;
    if (stored_ == batches_) {
      stirred_ = true;  // if the monoid throws, the timers are not to be trusted
      if (phase() != Phase::halted) {
        detail::upkeep(core_, now);
        detail::Outbound<M>(core_, held_).run(now);
      }
      out.rows = core_.journal.take_rows(core_.ledger);
      stirred_ = false;
      if (out.rows.empty()) {
        release();
      } else {
        out.batch = ++batches_;
      }
    }
    out.messages = std::exchange(ready_, {});
    return out;
  }

  /// Says that a batch is durable. The next poll gives the messages that waited for it.
  void stored(std::uint64_t batch) {
    if (batch > batches_) {
      throw std::invalid_argument("no poll has given batch " + std::to_string(batch));
    }
    if (batch <= stored_) return;
    stored_ = batch;
    release();
  }

  /// When to poll next, which may be in the past. None if only a call can bring more to do.
  [[nodiscard]] std::optional<Time> next_deadline() const {
    const Time now = now_.value_or(Time{});
    if (!ready_.empty()) return now;
    if (stored_ != batches_) return std::nullopt;
    if (stirred_) return now;
    const Time next = std::min({core_.links.deadline(), core_.reader.deadline(),
                                core_.reassembly.deadline(), core_.next_epoch_at});
    if (next == Time::max() || phase() == Phase::halted) return std::nullopt;
    return std::max(next, now);
  }

  /// A ticket for all updates so far. Later ones do not delay it.
  [[nodiscard]] std::uint64_t flush() const {
    if (!core_.root()) return core_.flush_ticket();
    return batches_ + (core_.journal.changed(core_.ledger) ? 1 : 0);
  }

  /// Whether a ticket's updates are in the store of a lower tier; at a root, in its own.
  [[nodiscard]] bool flushed(std::uint64_t ticket) const {
    return core_.root() ? ticket <= stored_ : core_.flushed(ticket);
  }

  /// The updates that no lower tier is known to have. Zero at a root.
  [[nodiscard]] value_type pending() const {
    value_type total = core_.root() ? value_type(monoid().zero()) : state().own;
    for (const auto& token : state().tokens.own) {
      if (!core_.safe(token)) monoid().plus(total, token.value);
    }
    return total;
  }

  /// Starts to flush and then to fetch by way of a root. Returns a ticket for refreshed().
  std::uint64_t refresh(const Selection& selection = Selection::everything()) {
    require_active("a refresh");
    if (core_.root()) return 0;
    core_.keep_val();
    stirred_ = true;
    return core_.reader.refresh(effective(selection));
  }

  [[nodiscard]] bool refreshed(std::uint64_t ticket) const {
    return core_.reader.refreshed(ticket);
  }

  /// Makes a selection readable from now on, and refreshes all that is watched at this interval.
  void watch(Duration every, const Selection& selection = Selection::everything()) {
    if (every <= Duration{0} || every > std::chrono::years(1)) {
      throw std::invalid_argument("the time between refreshes must be above 0 and at most a year");
    }
    require_active("a watch");
    if (core_.root()) return;
    core_.keep_val();
    core_.reader.watch(effective(selection), every);
    stirred_ = true;
  }

  /// Stops refreshing. What was watched stays readable.
  void unwatch() { core_.reader.unwatch(); }

  /// Whether value(selection) may be called. A root has everything.
  [[nodiscard]] bool has_fetched(const Selection& selection = Selection::everything()) const {
    return core_.root() || core_.reader.has_fetched(selection);
  }

  /// A lower bound of all updates, in which only the selected keys are meaningful.
  [[nodiscard]] const value_type& value(
      const Selection& selection = Selection::everything()) const {
    if (!has_fetched(selection)) {
      throw NotFetched("this read needs a value that was not fetched: refresh or watch it first");
    }
    return state().val;
  }

  /// Takes nothing more, passes on what it holds, and has its slots closed. When phase() is
  /// `retired` the node may leave for good. A server waits for every slot and every peer.
  void retire() {
    require_running();
    if (phase() != Phase::active) return;
    core_.ledger.phase = Phase::draining;
    core_.reader.unwatch();
    stirred_ = true;
  }

  /// Undoes retire(), unless the node has sealed.
  void resume() {
    if (phase() != Phase::draining) return;
    core_.ledger.phase = Phase::active;
    stirred_ = true;
  }

  /// Gives up on a node that will never return: drops its link, its slot, and the tokens and
  /// notices for it.
  Forgotten<value_type> forget(const Id& id) {
    require_running();
    if (id.empty() || id == this->id()) throw std::invalid_argument("a node cannot forget itself");
    stirred_ = true;
    return core_.forget(id);
  }

  /// Adds a peer, or tries one again at once, as after a reconnection. A drained one is ignored.
  /// The peer's stored `epoch`, if known, saves the first round trip.
  void link(const Peer& peer, std::uint64_t epoch = 0) {
    require_running();
    const detail::Link* known = core_.links.find(peer.id);
    if (peer.id.empty() || peer.id == id()) throw std::invalid_argument("a peer needs another id");
    if (known != nullptr && known->tier != peer.tier) {
      throw std::invalid_argument("peer " + peer.id.quoted() + " is given two tiers");
    }
    if (core_.ledger.has_departed(peer.id, detail::Departure::drained)) return;
    if (core_.ledger.departed.erase(peer.id) > 0) {
      core_.journal.touch(detail::RowKind::departed, peer.id);
    }
    detail::Link& link = core_.links.add(peer);
    link.epoch = std::max(link.epoch, epoch);
    if (known == nullptr) link.may_have_slot = core_.ledger.used.contains(peer.id);
    stirred_ = true;
  }

  /// Hands off to this peer until it stalls.
  void prefer(const Id& server) {
    const detail::Link* link = core_.links.find(server);
    if (link == nullptr || link->tier >= tier()) {
      throw std::invalid_argument(server.quoted() + " is not a peer of a lower tier");
    }
    core_.links.choose(server);
    stirred_ = true;
  }

  /// Lowers `frame_bytes`, for a transport whose limit is known only once it connects.
  void limit_frames(std::size_t frame_bytes) {
    Tuning lowered = core_.tuning;
    lowered.frame_bytes = std::min(lowered.frame_bytes, frame_bytes);
    lowered.validate();
    core_.tuning = lowered;
  }

  [[nodiscard]] const M& monoid() const { return state().monoid; }
  [[nodiscard]] const Id& id() const { return state().id; }
  [[nodiscard]] Tier tier() const { return state().tier; }
  [[nodiscard]] Phase phase() const { return core_.ledger.phase; }
  [[nodiscard]] std::uint64_t epoch() const { return core_.ledger.epoch; }
  [[nodiscard]] const Tuning& tuning() const { return core_.tuning; }

  /// The chosen server; empty if there is none.
  [[nodiscard]] const Id& server() const { return core_.links.server(); }

  [[nodiscard]] std::vector<Peer> peers() const {
    std::vector<Peer> peers;
    for (const auto& [id, link] : core_.links.all()) peers.push_back({id, link.tier});
    return peers;
  }

  [[nodiscard]] Census census() const {
    return {state().slots.size(), state().tokens.size(), core_.ledger.notice_count(),
            core_.ledger.tombstones.size()};
  }

  /// The paper's state. Its `val` is complete only as far as has_fetched says.
  [[nodiscard]] const State<M>& state() const { return core_.state(); }

 private:
  friend struct detail::NodeInspector;

  Node(detail::Opened<M> opened, const NodeOptions& options, const std::vector<Row>& rows)
      : core_(std::move(opened.ledger), options) {
    State<M>& state = core_.state();
    ++core_.ledger.boot;
    if (options.serves) core_.ledger.become_server();
    core_.journal.open(core_.ledger, rows, opened.renamed);
    if (core_.limits_own()) core_.budget.measure(monoid(), state.own, tuning().max_pending_bytes);
    if (core_.root()) {
      core_.keep_val();
      for (const auto& [root, entry] : state.roots) monoid().plus(state.val, entry);
    }
    for (const Peer& peer : options.peers) {
      if (!core_.ledger.departed.contains(peer.id)) link(peer);
    }
    core_.links.choose_any();
  }

  static void require_sender(const Peer& expected, const Peer& claimed) {
    if (expected == claimed) return;
    throw MessageRefused(expected.id.quoted() + " of tier " + std::to_string(expected.tier) +
                         " speaks as " + claimed.id.quoted() + " of tier " +
                         std::to_string(claimed.tier));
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
    if (now < Time::min() / 2 || now > Time::max() / 2) {
      throw std::invalid_argument("the time must be within 2^62 microseconds of 0");
    }
    now_ = std::max(now, now_.value_or(now));
    return *now_;
  }

  void release() {
    if (ready_.empty()) {
      std::swap(ready_, held_);
    } else {
      std::move(held_.begin(), held_.end(), std::back_inserter(ready_));
      held_.clear();
    }
  }

  detail::Core<M> core_;
  std::vector<Outgoing> held_;  // they show rows that are not stored yet
  std::vector<Outgoing> ready_;
  std::uint64_t batches_ = 0;
  std::uint64_t stored_ = 0;
  std::optional<Time> now_;
  bool stirred_ = true;  // something has changed since the last poll
};

}  // namespace handoff
