#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <handoff/host/command.hpp>
#include <handoff/host/connections.hpp>
#include <handoff/host/erase_command.hpp>
#include <handoff/host/failover.hpp>
#include <handoff/host/hello_repeats.hpp>
#include <handoff/host/migration/earlier_types.hpp>
#include <handoff/host/monitor.hpp>
#include <handoff/host/roots.hpp>
#include <handoff/host/scrubber.hpp>
#include <handoff/host/store.hpp>
#include <handoff/host/turns.hpp>
#include <handoff/node/node.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

/// What a poll asks of a shell. The traffic need not wait for the rows.
struct HostOutput : Traffic {
  /// Commit these in one transaction, write `watermark` to the lock file, then call Host::stored.
  std::vector<Row> rows;
  std::string watermark;
  /// After the watermark, run scrub_store() with this, and give any rest to scrub_unfinished().
  Scrub scrub = Scrub::nothing;
};

/// A Node on connections: hellos, credentials, limits, reconnection and operators' commands.
///
/// Like the Node it does no I/O, so every shell behaves alike and only moves bytes and rows. A
/// connection may lose whole messages, as on NATS. Updates, flushes and reads go to node(). Call
/// poll() whenever next_deadline() has come. Not thread-safe.
template <HandoffMonoid M>
class Host {
  using Answer = detail::Answer;
  using Hello = detail::Hello;
  using ConnectionState = detail::ConnectionState;

 public:
  /// `rows` is all that the data file holds, and `watermark` all that its lock file does. A shell
  /// that has to create the data file empties the lock file first.
  Host(const M& monoid, HostOptions options, std::vector<Row> rows = {},
       std::string_view watermark = {})
      : options_(completed(monoid, std::move(options))),
        own_rows_(rows, handoff::fingerprint(monoid), options_.type_name,
                  handoff::signature(monoid)),
        node_(monoid, node_options(watermark, rows.empty()), rows),
        connections_(options_),
        labels_(rows, options_.clock_origin) {
    // A client's store may be from a close that ran out of time, and must take updates again.
    if (!serves()) node_.resume();
    if (serves() && !own_rows_.history().empty()) recall_earlier_types();
    if (options_.durable) node_.owes_scrub(scrubber_.is_urgent());
    if (std::string caution = options_.credentials.caution(); serves() && !caution.empty()) {
      connections_.log(LogLine::Level::warning, std::move(caution));
    }
  }

  [[nodiscard]] Node<M>& node() { return node_; }
  [[nodiscard]] const Node<M>& node() const { return node_; }
  [[nodiscard]] bool serves() const { return options_.tier != client_tier; }

  /// False until the id is stored. A server must not listen before.
  [[nodiscard]] bool started() const { return monitor_.commits() > 0 || !options_.durable; }

  /// Whether all that has happened so far is stored, and has been given to the shell.
  [[nodiscard]] bool settled() const { return !writing_since_ && !has_work(); }

  /// Batches stored so far. What has happened by now is in the next but one at the latest.
  [[nodiscard]] std::uint64_t commits() const { return monitor_.commits(); }

  /// Why the node has halted. The shell stops once settled().
  [[nodiscard]] const std::optional<std::string>& halted() const { return halted_; }

  /// The listener has a new connection. Call this before any TLS handshake, to give it a deadline.
  Connection accepted(Time now) { return connections_.accept(now_ = now); }

  /// A dial has succeeded.
  void connected(Connection connection) {
    ConnectionState* state = connections_.find(connection);
    if (state == nullptr) return;
    Hello mine = hello();
    state->token = mine.token = presented_token();
    if (state->url) mine.attempt = repeats_.number(connection, *state->url, options_, now_);
    connections_.write(connection, mine.to_bytes());
  }

  /// Takes new tokens, and ends the connections that came in with one that is withdrawn. Throws
  /// std::invalid_argument, and changes nothing, if they are bad or would leave a role without one.
  void reload(const Credentials& credentials, Time now) {
    credentials.validate_after(options_.credentials);
    options_.credentials = credentials;
    connections_.credentials_changed(credentials, presented_token(), now_ = now);
    connections_.log(LogLine::Level::info,
                     "reloaded the credentials (" + credentials.summary() + ')');
  }

  /// Any piece of the stream. Only a monoid's own exceptions pass through, and the next poll then
  /// tells the other side the cause and closes the connection.
  void received(Connection connection, std::string_view bytes, Time now) {
    now_ = now;
    ConnectionState* state = connections_.find(connection);
    if (state == nullptr || halted_) return;
    state->reader.feed(bytes);
    take_messages(connection, state, /*may_start=*/!writing_since_ && !turns_.any_waiting());
  }

  /// From now on large messages wait for their turn, and the caller must call take_turns().
  void share_turns() { turns_.enable(); }

  /// Whether a message of this connection waits for its turn. If so, read no more from it for now.
  [[nodiscard]] bool is_waiting(Connection connection) const {
    const ConnectionState* state =
        turns_.any_waiting() ? detail::lookup(connections_.all(), connection) : nullptr;
    return state != nullptr && state->turn.waiting;
  }

  /// Whether to call take_turns() and to poll, even before next_deadline().
  [[nodiscard]] bool has_turns() const {
    return turns_.any_waiting() && !writing_since_ && !halted_;
  }

  /// Before a poll: takes a batch's share of the messages that wait, and adds to `resumed` the
  /// connections that wait no longer. Throws as received() does.
  void take_turns(Time now, std::vector<Connection>& resumed) {
    now_ = now;
    if (!has_turns() || !turns_.is_due(has_work())) return;
    while (const auto connection = halted_ ? std::nullopt : turns_.next(connections_, now)) {
      take_messages(*connection, connections_.find(*connection), /*may_start=*/true);
      if (!is_waiting(*connection)) resumed.push_back(*connection);
    }
  }

  /// Before a poll: a connection whose timeout is due gets more time if `has_unread(connection)`,
  /// since the delay is then this side's.
  void spare_unread(Time now, const auto& has_unread) { connections_.spare(now, has_unread); }

  /// A dial failed, or a connection ended. `untrusted` says that a certificate was the cause.
  void closed(Connection connection, std::string_view cause, Time now, bool untrusted = false) {
    now_ = now;
    connections_.forget(
        connection, {untrusted ? Outcome::denied : Outcome::try_again, detail::printable(cause)},
        now);
    failover_.hurry();
  }

  /// While a connection has much left to write, new messages for it are dropped.
  void congested(Connection connection, bool is_congested) {
    if (ConnectionState* state = connections_.find(connection)) state->congested = is_congested;
  }

  /// For a transport that carries no more than this in one message.
  void limit_messages(std::size_t bytes) {
    node_.limit_frames(bytes - std::min(bytes, detail::length_bytes));
  }

  HostOutput poll(Time now) {
    now_ = now;
    HostOutput out;
    if (!writing_since_) {
      failover_.poll(node_, connections_, now);
      if (serves()) node_.await_peers(has_unknown_peer());
      Output output = node_.poll(now);
      connections_.traffic.writes.reserve(output.messages.size());
      for (Outgoing& message : output.messages) send(std::move(message));
      turns_.start_batch();
      start_batch(std::move(output), out);
      for (std::string& text : node_.take_warnings()) {
        connections_.log(LogLine::Level::warning, std::move(text));
      }
      monitor_.polled(now);
      announce_intake();
    }
    earlier_.expire(now);
    connections_.poll(now, may_dial());
    for (const Connection unanswered : repeats_.due(connections_, now)) connected(unanswered);
    erase_requests_.drop_closed(connections_);
    static_cast<Traffic&>(out) = std::exchange(connections_.traffic, {});
    return out;
  }

  /// For when a poll has thrown: the last traffic, which tells every connection the cause.
  Traffic abort(const std::exception& fault) {
    connections_.end_all_for_monoid(monoid_failure(fault), now_);
    return std::exchange(connections_.traffic, {});
  }

  /// Before stored(), if the batch's scrub did not end. Commits go on, and so does the scrub.
  void scrub_unfinished(const ScrubRest& rest) {
    if (rest.cause.empty()) {
      scrubber_.pause(rest.left);
      return;
    }
    scrubber_.fail(rest.left);
    if (scrubber_.is_retrying()) return;
    connections_.log(LogLine::Level::warning,
                     "deleted bytes stay in the data file until a later try: " + rest.cause);
  }

  /// Before a stop: no scrub is put off any more.
  void scrub_now() { scrubber_.hurry(); }

  /// The rows of the last poll that gave any are durable.
  void stored(Time now) {
    if (!writing_since_) throw std::invalid_argument("no rows are waiting to be stored");
    now_ = now;
    if (scrubber_.stored(*writing_since_, now)) node_.scrub_ended();
    node_.owes_scrub(scrubber_.is_urgent());
    monitor_.committed(now - *std::exchange(writing_since_, std::nullopt));
    node_.stored(batch_);
    release();
  }

  /// When to poll next, which may be in the past. None if only a call can bring more to do.
  [[nodiscard]] std::optional<Time> next_deadline() const {
    if (has_work()) return now_;
    Time next = std::min(
        {connections_.deadline(may_dial()), earlier_.deadline(), repeats_.deadline(connections_)});
    if (!writing_since_) {
      next = std::min({next, node_.next_deadline().value_or(Time::max()), scrubber_.deadline(),
                       failover_.deadline(node_, connections_)});
    }
    if (next == Time::max()) return std::nullopt;
    return std::max(next, now_);
  }

  /// Throws the cause if waiting is of no use: the node has halted, or every URL has refused it.
  /// `at_all` lets one refusal be enough, for when a wait has timed out anyway. A monoid that
  /// keeps failing counts as a refusal if it has failed again since `since`.
  void throw_if_refused(bool at_all = false, Time since = Time::max()) const {
    if (halted_) throw IdReused(*halted_);
    const Answer* refusal = connections_.refusal(!at_all, at_all ? Time::min() : since);
    if (refusal != nullptr) throw_outcome(refusal->outcome, refusal->text);
  }

  /// Whether a server that is not draining has accepted this node since the start.
  [[nodiscard]] bool was_accepted() const { return connections_.was_accepted(); }

  /// Whether one URL has refused this node, and each of the others has been tried in vain.
  [[nodiscard]] bool is_turned_away() const {
    return connections_.has_tried_all() && connections_.refusal(false, Time::max()) != nullptr;
  }

  /// Whether a flushed client's retirement waits only for servers that were replaced.
  [[nodiscard]] bool farewell_is_futile() const {
    const std::vector<Id> servers = node_.awaited_servers();
    const auto is_replaced = [this](const Id& server) { return connections_.is_replaced(server); };
    return !servers.empty() && std::ranges::all_of(servers, is_replaced);
  }

  /// One line for each URL that cannot be reached, or whose server is draining or full.
  [[nodiscard]] std::vector<std::string> problems() const { return connections_.problems(); }

  /// O(slots + what is pending).
  [[nodiscard]] Status status(Time now) const {
    Status status = monitor_.status(node_, connections_, labels_, options_.type_name, now);
    const std::string& signature = own_rows_.signature();
    if (signature.size() <= node_.tuning().frame_bytes / 4) status.signature = signature;
    for (const std::uint64_t id : node_.unfinished_erasures()) {
      status.problems.push_back("an erasure " + detail::erasure_text(node_.erasure(id)));
    }
    return status;
  }

 private:
  using Answers = std::vector<std::pair<Connection, Answer>>;

  static HostOptions completed(const M& monoid, HostOptions options) {
    options.validate();
    detail::require(options.tier != stored_tier, "a host needs a tier: see stored_server_tier");
    options.tuning = networked(options.tuning);
    if (options.type_name.empty()) options.type_name = handoff::signature(monoid);
    return options;
  }

  [[nodiscard]] NodeOptions node_options(std::string_view watermark, bool is_new) const {
    own_rows_.check_watermark(watermark);
    NodeOptions options{options_.id,      options_.tier,     {},
                        options_.durable, options_.fresh_id, options_.tuning};
    options.serves = serves();
    // A client's store goes on under a new id once it has retired. A drained server stays drained.
    if (serves() && !is_new) options.fresh_id = {};
    for (const auto& [id, tier] : own_rows_.peers()) options.peers.push_back({id, tier});
    return options;
  }

  [[nodiscard]] bool may_dial() const {
    return started() && !halted_ && node_.phase() != Phase::retired;
  }

  [[nodiscard]] bool has_work() const {
    if (!connections_.traffic.empty()) return true;
    return !writing_since_ && (!answers_.empty() || scrubber_.deadline() <= now_ ||
                               scrubber_.is_owed() != own_rows_.is_scrub_marked() ||
                               node_.next_deadline().value_or(Time::max()) <= now_);
  }

  [[nodiscard]] std::string monoid_failure(const std::exception& fault) const {
    return (serves() ? "the monoid of the server " : "the monoid of the client ") +
           node_.id().quoted() + " failed: " + detail::describe(fault);
  }

  [[nodiscard]] std::string presented_token() const {
    const Credentials& credentials = options_.credentials;
    return detail::first_token(serves() ? credentials.peer_token : credentials.client_token);
  }

  [[nodiscard]] detail::Intake intake() const {
    if (!serves()) return detail::Intake::open;
    if (node_.phase() != Phase::active) return detail::Intake::draining;
    return node_.is_full() ? detail::Intake::full : detail::Intake::open;
  }

  /// Tells those who hand off to this server, so that a flush which times out can say why.
  void announce_intake() {
    if (std::exchange(announced_, intake()) == intake() || halted_) return;
    const Hello mine = hello();
    for (const auto& [connection, state] : connections_.all()) {
      if (state.url || !state.peer || state.peer->tier <= node_.tier()) continue;
      if ((state.features & detail::Features::intake_notices) == 0 || state.congested) continue;
      connections_.write(connection,
                         earlier_.answering(mine, state.peer->tier, state.fingerprint).to_bytes());
    }
  }

  [[nodiscard]] Hello hello() const {
    Hello mine;
    mine.id = node_.id();
    mine.fingerprint = node_.partial_state().fingerprint;
    mine.tier = node_.tier();
    mine.run = options_.fresh_id;
    mine.type_name = detail::printable(options_.type_name);
    mine.max_pending_bytes = options_.tuning.max_pending_bytes;
    mine.max_key_bytes = options_.tuning.max_key_bytes;
    mine.epoch = stored_epoch_;
    mine.newest_wire_version = wire_version;
    mine.features = detail::Features::all;
    mine.lineage = earlier_.lineage();
    // A hello cannot travel as frames, so it must fit the smallest message.
    mine.signature = detail::printable(own_rows_.signature(),
                                       std::min<std::size_t>(node_.tuning().frame_bytes / 8, 4096));
    for (const Peer& peer : node_.peers()) {
      if (serves() && mine.peers.size() < Hello::max_peers) mine.peers.push_back(peer.id);
    }
    for (const Id& id : own_rows_.known().predecessors()) {
      if (serves() && mine.peers.size() < Hello::max_peers) mine.peers.push_back(id);
    }
    mine.label = detail::as_label(options_.label, node_.tuning().frame_bytes / 8);
    mine.intake = announced_;
    return mine;
  }

  [[gnu::cold]] void recall_earlier_types() {
    earlier_ = {detail::History::from_bytes(own_rows_.history()),
                handoff::layout_of(node_.monoid()), options_};
    for (const std::string& line : earlier_.warnings())
      connections_.log(LogLine::Level::warning, line);
  }

  void receive(const ConnectionState& state, std::string_view message) {
    if (state.fingerprint == node_.partial_state().fingerprint) {
      node_.receive(message, now_, state.peer);
    } else if (const auto packet =
                   earlier_.inward(state.fingerprint, message, state.peer.value_or(Peer()).id, now_,
                                   node_.tuning())) {
      node_.receive(*packet, now_, state.peer);
    }
  }

  void send(Outgoing&& message) {
    const ConnectionState* route = earlier_.empty() ? nullptr : connections_.route(message.to);
    if (route == nullptr || route->fingerprint == node_.partial_state().fingerprint) {
      connections_.send(std::move(message), now_);
      return;
    }
    for (std::string& bytes : earlier_.outward(route->fingerprint, message.bytes, node_.tuning())) {
      connections_.send({message.to, std::move(bytes), message.is_request}, now_);
    }
  }

  void take_messages(Connection connection, ConnectionState* state, bool may_start) try {
    for (std::size_t taken = 0; state != nullptr; state = connections_.find(connection)) {
      const std::optional<Kind> kind = state->reader.next_kind();
      // A lost hello is no refusal, even if the packet after it is too long to be one.
      if (!state->peer && kind && kind != Kind::hello && kind != Kind::answer) {
        connections_.end(connection,
                         {Outcome::try_again, "the connection is unknown: it had no hello"}, now_);
        return;
      }
      if (state->peer && turns_.holds_back(connection, *state, taken, may_start, now_)) return;
      const auto message =
          state->reader.next(state->peer ? max_message_bytes : detail::max_hello_bytes);
      if (!message) return;
      taken += message->size();
      if (!detail::Turns::is_repeat(*state, *message, now_))
        take(connection, *state, kind, *message);
    }
  } catch (const IdReused& reuse) {
    halted_ = reuse.what();
    connections_.log(LogLine::Level::error, *halted_);
  } catch (const Error& fault) {
    connections_.end(connection, {Outcome::refused, fault.what()}, now_);
  } catch (const std::exception& fault) {
    connections_.end_for_monoid(connection, monoid_failure(fault), now_);
    throw;
  }

  void take(Connection connection, ConnectionState& state, std::optional<Kind> kind,
            std::string_view message) {
    if (state.peer && kind != Kind::answer) {
      if (kind != Kind::hello) {
        const std::uint64_t slots_made = node_.partial_state().dck;
        receive(state, message);
        const bool opened = node_.partial_state().dck != slots_made;
        if (opened) labels_.opened(state.peer->id, state.label, now_);
        connections_.note_slot(connection, state,
                               opened || node_.partial_state().slots.contains(state.peer->id));
      } else if (state.url) {
        const Hello again = Hello::from(Envelope::open(message));
        require_same_server(state.peer->id, again.id);
        if (again.tier < node_.tier()) connections_.note_intake(*state.url, again.intake);
        node_.note_route(again.id,
                         detail::HelloRepeats::noticed(options_.urls[*state.url], again.intake));
      } else {
        answer_again(connection, state, Hello::from(Envelope::open(message)).attempt);
      }
      connections_.heard(connection, state, now_);
      connections_.succeeded(state);
      if (state.peer->tier != client_tier) monitor_.heard(state.peer->id, now_);
      return;
    }
    const Envelope envelope = Envelope::open(message);
    if (envelope.kind == Kind::answer) {
      connections_.hang_up(connection, Answer::from(envelope), now_);
    } else {
      greet(connection, state, Hello::from(envelope));
    }
  }

  /// The dialler has repeated its hello, so the answer may have been lost.
  void answer_again(Connection connection, const ConnectionState& state, std::uint32_t attempt) {
    if (attempt < 2 || state.congested || !state.peer) return;
    Hello mine = earlier_.answering(hello(), state.peer->tier, state.fingerprint);
    mine.attempt = attempt;
    connections_.write(connection, mine.to_bytes());
  }

  /// A transport may repeat a hello. On NATS, all servers that share a name send theirs.
  static void require_same_server(const Id& first, const Id& second) {
    if (first == second) return;
    throw ServerRefused("two servers answer at one URL, " + std::min(first, second).quoted() +
                        " and " + std::max(first, second).quoted() +
                        ": give each a name of its own");
  }

  void greet(Connection connection, ConnectionState& state, const Hello& theirs) {
    Hello mine = earlier_.answering(hello(), theirs.tier, theirs.fingerprint);
    mine.attempt = theirs.attempt;
    if (const auto refusal = objection(state, mine, theirs)) {
      connections_.end(connection, *refusal, now_);
      return;
    }
    switch (theirs.purpose) {
      case Purpose::node: meet(connection, state, mine, theirs); break;
      case Purpose::status:
        connections_.end(connection, {Outcome::done, status(now_).to_json()}, now_);
        break;
      case Purpose::erase:
        if (auto answer = erase_requests_.obey(node_, connections_, connection, theirs.payload)) {
          if (answer->outcome == Outcome::done) {
            answers_.emplace_back(connection, *std::move(answer));
          } else {
            connections_.end(connection, *answer, now_);
          }
        }
        break;
      case Purpose::drain:
        detail::obey_drain(node_, connections_);
        answers_.emplace_back(connection, Answer{Outcome::done, status(now_).to_json()});
        break;
      case Purpose::abandon_idle:
        abandon_idle();
        answers_.emplace_back(connection, Answer{Outcome::done, status(now_).to_json()});
        break;
      case Purpose::clients:
        connections_.end(connection, {Outcome::done, clients().page(theirs.id)}, now_);
        break;
      case Purpose::forget:
      case Purpose::forget_named: {
        std::string json = forget(theirs.id, theirs.purpose == Purpose::forget_named);
        connections_.log(LogLine::Level::warning, "forgot " + json);
        answers_.emplace_back(connection, Answer{Outcome::done, std::move(json)});
        break;
      }
    }
  }

  void abandon_idle() {
    const std::size_t before = node_.forgotten_slots();
    detail::obey_abandon_idle(node_, connections_);
    if (node_.forgotten_slots() == before) return;
    connections_.log(LogLine::Level::warning,
                     "the drain abandons slots, each of which may cost one token: " +
                         std::to_string(node_.forgotten_slots()));
  }

  [[nodiscard]] detail::ClientList clients() const {
    return monitor_.clients(node_, connections_, labels_, now_);
  }

  std::string forget(const Id& name, bool may_be_label) {
    detail::KnownIds& known = own_rows_.known();
    if (may_be_label) {
      std::vector<ClientStatus> labelled = clients().labelled(name.str());
      // A label that was given while no client had it has been taken for a dead server's id.
      const bool was_mistaken = std::ranges::count(node_.departed(), name) > 0 &&
                                !std::ranges::all_of(labelled, &ClientStatus::connected);
      if (was_mistaken || !detail::is_known(node_, connections_, known, name)) {
        return detail::obey_forget_label(node_, connections_, known, name, std::move(labelled));
      }
    }
    return detail::obey_forget(node_, connections_, known, name);
  }

  void meet(Connection connection, ConnectionState& state, const Hello& mine, const Hello& theirs) {
    state.features = theirs.features;
    state.fingerprint = theirs.fingerprint;
    if (!state.url) connections_.write(connection, mine.to_bytes());
    if (theirs.id == mine.id) {
      if (state.url) connections_.never_dial(connection, *state.url, mine.id, now_);
      return;
    }
    const Peer peer{theirs.id, theirs.tier};
    if (state.url) refetch_if_lost(connections_.predecessor(*state.url, peer.id));
    if (peer.tier == client_tier) state.label = theirs.label;
    connections_.greeted(connection, state, peer, now_);
    connections_.note_slot(connection, state, node_.partial_state().slots.contains(peer.id));
    if (!state.url) state.token = detail::first_token(theirs.token);
    if (peer.tier == client_tier) return;
    if (serves()) state.named = theirs.peers;
    if (state.url && peer.tier < node_.tier()) connections_.note_intake(*state.url, theirs.intake);
    node_.link(peer, theirs.epoch, (theirs.features & detail::Features::packet_extensions) != 0);
    node_.note_route(peer.id, repeats_.met(state, theirs.attempt, now_));
    // Only other tiers need the warning: a root itself passes on what each of its peers has.
    if (state.url && node_.tier() != 0) roots_.met(*state.url, theirs, connections_);
    monitor_.heard(peer.id, now_);
  }

  /// Whether some URL is of a server that this one has never met.
  [[nodiscard]] bool has_unknown_peer() const {
    if (connections_.has_met_all()) return false;
    std::vector<Id> known = node_.departed();
    for (const Peer& peer : node_.peers()) {
      if (peer.tier <= node_.tier()) known.push_back(peer.id);
    }
    return connections_.may_lead_beyond(known);
  }

  /// A server that is replaced without having drained may have taken updates with it.
  void refetch_if_lost(const Id& replaced) {
    if (!replaced.empty() && std::ranges::count(node_.peers(), replaced, &Peer::id) > 0) {
      node_.refetch();
    }
  }

  std::optional<Answer> objection(const ConnectionState& state, const Hello& mine,
                                  const Hello& theirs) {
    if (!started()) return Answer{Outcome::try_again, "the server is starting"};
    if (state.url && (theirs.purpose != Purpose::node || theirs.tier == client_tier)) {
      return Answer{Outcome::refused, "the other side is not a server"};
    }
    if (!state.url) {
      if (auto denial = detail::check_access(theirs, options_.credentials)) return denial;
    }
    if (theirs.purpose != Purpose::node) return std::nullopt;
    if (auto mismatch = earlier_.objection(mine, theirs)) return mismatch;
    if (auto mismatch = detail::check_match(mine, theirs)) return mismatch;
    for (const Peer& peer : node_.peers()) {
      if (peer.id != theirs.id || peer.tier == theirs.tier) continue;
      return Answer{Outcome::refused, peer.id.quoted() + " is known as a server of tier " +
                                          std::to_string(peer.tier) +
                                          ", and an id is used only once"};
    }
    if (theirs.tier == client_tier && !connections_.make_room_for_client(now_)) {
      return Answer{Outcome::try_again, "the server has reached its limit of " +
                                            std::to_string(options_.max_connections) +
                                            " connections"};
    }
    return std::nullopt;
  }

  void start_batch(Output output, HostOutput& out) {
    batch_ = output.batch;
    batch_epoch_ = node_.epoch();
    batch_answers_ = std::exchange(answers_, {});
    if (options_.durable) {
      out.scrub = scrubber_.plan(output, now_);
      if (out.scrub == Scrub::rewrite) node_.scrub_began();
      node_.owes_scrub(scrubber_.is_urgent());
      own_rows_.mark_scrub(output.rows, scrubber_.is_owed(), out.scrub != Scrub::nothing);
    }
    out.rows = std::move(output.rows);
    if (!options_.durable) labels_.sweep(node_.partial_state().slots);
    if (options_.durable) {
      labels_.complete(out.rows);
      own_rows_.complete(out.rows, serves() ? node_.peers() : std::vector<Peer>(),
                         options_.fresh_id);
    }
    if (out.rows.empty()) {
      release();
    } else {
      out.watermark = own_rows_.watermark();
      writing_since_ = now_;
    }
  }

  void release() {
    stored_epoch_ = batch_epoch_;
    for (const auto& [connection, answer] : std::exchange(batch_answers_, {})) {
      if (connections_.find(connection) != nullptr) connections_.end(connection, answer, now_);
    }
  }

  HostOptions options_;
  detail::HostRows own_rows_;
  Node<M> node_;
  detail::ConnectionTable connections_;
  detail::SlotLabels labels_;
  detail::Turns turns_;
  detail::Intake announced_ = detail::Intake::open;
  detail::Failover failover_;
  detail::HelloRepeats repeats_;
  detail::Monitor monitor_;
  detail::Roots roots_;
  detail::EarlierTypes earlier_;
  detail::Scrubber scrubber_{own_rows_.owes_scrub()};
  detail::EraseRequests erase_requests_;
  std::optional<std::string> halted_;
  Time now_{0};

  std::optional<Time> writing_since_;
  std::uint64_t batch_ = 0;
  std::uint64_t batch_epoch_ = 0;
  std::uint64_t stored_epoch_ = 0;
  Answers answers_;  // to commands; they wait until the effect is stored
  Answers batch_answers_;
};

}  // namespace handoff
