#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/core/table.hpp>
#include <handoff/host/hello.hpp>
#include <handoff/node/node.hpp>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>
#include <vector>

namespace handoff {

/// Names a connection. Never 0, and never used twice.
using Connection = std::uint64_t;

struct Dial {
  Connection connection;
  std::size_t url;  ///< an index into HostOptions::urls
};

struct Write {
  Connection connection;
  std::string bytes;  ///< one whole message with its length
};

/// Fit to print: text from other nodes has no control characters.
struct LogLine {
  enum class Level : std::uint8_t { debug, info, warning, error };

  Level level;
  std::string text;
};

/// What a shell must do with its connections, in this order.
struct Traffic {
  std::vector<Dial> dials;  ///< connect; then call Host::connected or Host::closed
  std::vector<Write> writes;
  std::vector<Connection> closes;  ///< after what was written; the host has let go of them
  std::vector<LogLine> log;

  [[nodiscard]] bool empty() const {
    return dials.empty() && writes.empty() && closes.empty() && log.empty();
  }
};

namespace detail {

/// A connection's part in Turns.
struct Turn {
  bool waiting = false;  // its next message is in the queue
  Time since{};
  Duration waited{};
  std::pair<std::size_t, std::uint64_t> last{};  // names its last large packet
  Time repeats_until = Time::min();
};

struct ConnectionState {
  std::optional<std::size_t> url;  // if this side dialled
  std::optional<Peer> peer{};      // once greeted
  std::uint64_t features = 0;      // the peer's
  std::uint64_t fingerprint = 0;   // the peer's; a client's may be of an earlier type
  StreamReader reader{};
  Time heard_at{};
  Time queued_at{};  // an earlier `heard_at`, by which a client is in line for eviction
  Time expires = Time::max();
  Turn turn{};
  bool may_have_slot = false;
  bool congested = false;
  bool routed = false;                 // messages for its peer go this way
  std::optional<std::string> token{};  // what the dialler presented, once it has
  std::string label{};                 // a client's
  std::vector<Id> named{};             // the servers that the peer's hello listed

  [[nodiscard]] bool is_client() const { return peer && peer->tier == client_tier; }
};

/// A host's connections: which to make, which to end, and which leads to each node.
class ConnectionTable {
 public:
  explicit ConnectionTable(const HostOptions& options)
      : options_(options), first_url_(siphash13({}, options.fresh_id.bytes())) {}

  Traffic traffic;

  [[nodiscard]] std::size_t size() const { return states_.size(); }
  [[nodiscard]] bool has_route(const Id& id) const { return routes_.contains(id); }
  [[nodiscard]] const auto& all() const { return states_; }

  /// The label and id of each client that is connected.
  [[nodiscard]] const auto& by_label() const { return by_label_; }

  /// The connections whose clients had a slot after their last message.
  [[nodiscard]] const std::set<Connection>& slot_holders() const { return slot_holders_; }

  void note_slot(Connection connection, ConnectionState& state, bool has_slot) {
    if (std::exchange(state.may_have_slot, has_slot) == has_slot) return;
    if (has_slot) {
      slot_holders_.insert(connection);
    } else {
      slot_holders_.erase(connection);
    }
  }

  [[nodiscard]] const ConnectionState* route_to(const Id& id) const {
    const Connection* route = lookup(routes_, id);
    return route == nullptr ? nullptr : lookup(states_, *route);
  }

  /// Whether some server that is not draining has accepted this node since the start.
  [[nodiscard]] bool was_accepted() const { return accepted_; }

  /// Whether every URL has refused, is draining, or has failed too often for that to be bad luck.
  [[nodiscard]] bool has_tried_all() const {
    return std::ranges::all_of(targets_, [](const Target& target) {
      constexpr unsigned enough = 4;
      return is_refusal(target.problem.outcome) || target.intake == Intake::draining ||
             target.failures >= enough;
    });
  }

  /// Whether no URL is likely ever to lead to this server: another has taken its place, or a
  /// refusal has, or every URL is known to lead elsewhere.
  [[nodiscard]] bool is_replaced(const Id& server) const {
    const auto leads_there = [&](const Target& target) {
      return target.id == server && !is_refusal(target.problem.outcome);
    };
    const auto led_there = [&](const Target& target) { return target.met.contains(server); };
    return !has_route(server) && std::ranges::none_of(targets_, leads_there) &&
           (has_met_all() || std::ranges::any_of(targets_, led_there));
  }

  /// The node that a URL last led to, if `server` has never been met there. Otherwise empty.
  [[nodiscard]] Id predecessor(std::size_t url, const Id& server) const {
    return targets_[url].met.contains(server) ? Id() : targets_[url].id;
  }

  /// Whether more URLs have led nowhere since the start than these servers can account for.
  [[nodiscard]] bool may_lead_beyond(const std::vector<Id>& servers) const {
    const auto is_unmet = [this](const Id& server) {
      return std::ranges::none_of(targets_,
                                  [&](const Target& it) { return it.met.contains(server); });
    };
    return std::ranges::count(targets_, Id(), &Target::id) >
           std::ranges::count_if(servers, is_unmet);
  }

  /// Whether every URL has led to a node since the start.
  [[nodiscard]] bool has_met_all() const {
    return std::ranges::none_of(targets_, [](const Target& target) { return target.id.empty(); });
  }

  ConnectionState* find(Connection connection) { return lookup(states_, connection); }

  /// The connection that messages for a node take, or null.
  ConnectionState* route(const Id& id) {
    const Connection* connection = lookup(routes_, id);
    return connection == nullptr ? nullptr : find(*connection);
  }

  void log(LogLine::Level level, std::string text) {
    traffic.log.push_back({level, std::move(text)});
  }

  /// Silent connections must not keep others out, so at the limit the oldest of them is ended.
  Connection accept(Time now) {
    if (ungreeted_.size() >= std::max<std::size_t>(options_.max_connections, min_ungreeted)) {
      end(*ungreeted_.begin(), {Outcome::try_again, "too many connections have sent no hello"},
          now);
    }
    return *ungreeted_.insert(open(std::nullopt, now)).first;
  }

  /// At the limit this ends the client that has been silent longest, unless that is only briefly.
  bool make_room_for_client(Time now) {
    if (clients_.size() < options_.max_connections) return true;
    // The line is put in order only here, so that a message costs it nothing.
    for (;;) {
      const auto [queued_at, connection] = *clients_.begin();
      if (now < queued_at + options_.hello_timeout) return false;
      ConnectionState& state = states_.at(connection);
      if (state.turn.waiting) state.heard_at = now;
      if (state.heard_at == queued_at) {
        end(connection, {Outcome::try_again, "the server is full, and this connection was idle"},
            now);
        return true;
      }
      clients_.erase(clients_.begin());
      clients_.emplace(state.queued_at = state.heard_at, connection);
    }
  }

  void greeted(Connection connection, ConnectionState& state, const Peer& peer, Time now) {
    if (peer.tier != client_tier) end_impostors(peer.id, now);
    state.peer = peer;
    ungreeted_.erase(connection);
    by_peer_.emplace(peer.id, connection);
    if (state.is_client()) clients_.emplace(state.queued_at = now, connection);
    heard(connection, state, now);
    if (!state.url) return;
    Target& target = targets_[*state.url];
    log(target.problem.text.empty() && options_.tier == client_tier ? LogLine::Level::debug
                                                                    : LogLine::Level::info,
        "connected to " + peer.id.quoted() + " at " + options_.urls[*state.url]);
    target.id = peer.id;
    target.met.insert(peer.id);
    // A hello succeeds even where the monoid will fail again on the next packet.
    if (target.monoid_failures == 0) target.problem = {};
    target.wanted = false;
  }

  /// The server at a URL has said whether it takes updates.
  void note_intake(std::size_t url, Intake intake) {
    Target& target = targets_[url];
    accepted_ = accepted_ || intake != Intake::draining;
    // Another server may take the URL over.
    target.wanted = target.wanted || intake == Intake::draining;
    const bool changed = std::exchange(target.intake, intake) != intake;
    if (target.monoid_failures > 0) return;
    target.problem = {};
    if (intake != Intake::draining && intake != Intake::full) return;
    const char* cause = intake == Intake::draining
                            ? " is draining, and takes no new updates"
                            : " is full, and takes no updates until it has passed on what it holds";
    target.problem = {Outcome::try_again,
                      options_.urls[url] + ": the server " + target.id.quoted() + cause};
    if (changed) log(LogLine::Level::info, target.problem.text);
  }

  /// Ends each connection whose token no longer lets it in, and tries again where it was denied.
  void credentials_changed(const Credentials& credentials, std::string_view presented, Time now) {
    std::vector<Connection> withdrawn;
    std::vector<Connection> outdated;
    for (const auto& [connection, state] : states_) {
      if (!state.token) continue;
      if (state.url) {
        if (!state.peer && *state.token != presented) outdated.push_back(connection);
      } else if (state.peer && !credentials.empty() &&
                 !is_among(*state.token, credentials.peer_token) &&
                 !(state.is_client() && is_among(*state.token, credentials.client_token))) {
        withdrawn.push_back(connection);
      }
    }
    // No refusal, since the other side may have a newer token than this connection began with.
    for (const Connection connection : withdrawn) {
      end(connection, {Outcome::try_again, "the token of this connection was withdrawn"}, now);
    }
    for (const Connection connection : outdated) hang_up(connection, {}, now);
    for (Target& target : targets_) {
      if (target.problem.outcome != Outcome::denied) continue;
      target.problem = {};
      target.failures = 0;
      if (target.dial_at != Time::max()) target.dial_at = now;
    }
  }

  /// Replies go back the way that the latest message came.
  void heard(Connection connection, ConnectionState& state, Time now) {
    state.heard_at = now;
    set_expiry(connection, state, Time::max());
    if (state.routed || !state.peer) return;
    Connection& route = routes_[state.peer->id];
    if (ConnectionState* previous = find(route)) set_routed(*previous, false);
    route = connection;
    set_routed(state, true);
  }

  /// A packet has come from the URL, so it works.
  void succeeded(const ConnectionState& state) {
    if (!state.url) return;
    Target& target = targets_[*state.url];
    target.failures = 0;
    if (std::exchange(target.monoid_failures, 0) > 0) target.problem = {};
  }

  void write(Connection connection, std::string message) {
    traffic.writes.push_back({connection, with_length(std::move(message))});
  }

  /// A message that has no way to go is lost, and its node will send it again.
  void send(Outgoing&& message, Time now) {
    const auto route = routes_.find(message.to);
    if (route == routes_.end()) {
      want(message.to);
      return;
    }
    ConnectionState& state = states_.at(route->second);
    if (message.is_request && state.expires == Time::max()) {
      set_expiry(route->second, state, now + options_.silence_timeout);
    }
    if (state.congested) return;
    // Allow a second for each megabyte.
    if (state.expires != Time::max() && message.bytes.size() > max_hello_bytes) {
      set_expiry(route->second, state,
                 state.expires + Duration(static_cast<Duration::rep>(message.bytes.size())));
    }
    write(route->second, std::move(message.bytes));
  }

  /// A client dials a server that it has met only when it has something to say.
  void want(const Id& id) {
    for (Target& target : targets_) target.wanted = target.wanted || target.id == id;
  }

  /// Tells the other side why, and closes.
  void end(Connection connection, const Answer& answer, Time now) {
    write(connection, answer.to_bytes());
    hang_up(connection, answer, now);
  }

  /// A node that does not know this outcome would take it for a final refusal, though the next
  /// try may succeed.
  void end_for_monoid(Connection connection, const std::string& cause, Time now) {
    const ConnectionState* state = find(connection);
    if (state == nullptr) return;
    const bool known = (state->features & Features::monoid_failures) != 0;
    const Answer answer{known ? Outcome::monoid_failed : Outcome::try_again, cause};
    if (state->peer) write(connection, answer.to_bytes());  // others have shown no token
    hang_up(connection, {Outcome::monoid_failed, cause}, now);
  }

  void end_all_for_monoid(const std::string& cause, Time now) {
    while (!states_.empty()) end_for_monoid(states_.begin()->first, cause, now);
  }

  void hang_up(Connection connection, const Answer& cause, Time now) {
    traffic.closes.push_back(connection);
    forget(connection, cause, now);
  }

  /// The URL leads to this very node.
  void never_dial(Connection connection, std::size_t url, const Id& self, Time now) {
    hang_up(connection, {}, now);
    targets_[url].id = self;
    targets_[url].dial_at = Time::max();
    targets_[url].problem = {};
  }

  void forget(Connection connection, const Answer& cause, Time now) {
    auto entry = states_.extract(connection);
    if (!entry) return;
    ConnectionState& state = entry.mapped();
    set_expiry(connection, state, Time::max());
    ungreeted_.erase(connection);
    note_slot(connection, state, false);
    if (state.is_client()) clients_.erase({state.queued_at, connection});
    if (state.peer) by_peer_.erase({state.peer->id, connection});
    if (state.routed && state.peer) {
      set_routed(state, false);
      reroute(*state.peer, now);
    }
    if (state.url) {
      failed(*state.url, cause, now);
    } else if (is_refusal(cause.outcome)) {
      log(LogLine::Level::warning, "refused a connection: " + cause.text);
    }
  }

  /// Gives more time to each connection that is overdue and of which `has_unread` holds.
  void spare(Time now, const auto& has_unread) {
    for (auto next = expiries_.begin(); next != expiries_.end() && next->first <= now;) {
      const Connection connection = (next++)->second;
      if (!has_unread(connection)) continue;
      ConnectionState& state = states_.at(connection);
      set_expiry(connection, state,
                 now + (state.peer ? options_.silence_timeout : options_.hello_timeout));
    }
  }

  void poll(Time now, bool may_dial) {
    spare(now, [this](Connection connection) { return states_.at(connection).turn.waiting; });
    while (!expiries_.empty() && expiries_.begin()->first <= now) {
      const Connection connection = expiries_.begin()->second;
      const bool greeted = states_.at(connection).peer.has_value();
      hang_up(connection,
              {Outcome::try_again, greeted ? "it does not reply" : "it sent no hello in time"},
              now);
    }
    // Clients start at different URLs, and so spread over the servers.
    for (std::size_t step = 0; may_dial && step < targets_.size(); ++step) {
      const std::size_t url = (step + (first_url_ % targets_.size())) % targets_.size();
      if (dial_at(targets_[url]) > now) continue;
      targets_[url].dial_at = Time::max();
      traffic.dials.push_back({open(url, now), url});
    }
  }

  [[nodiscard]] Time deadline(bool may_dial) const {
    Time next = expiries_.empty() ? Time::max() : expiries_.begin()->first;
    for (const Target& target : targets_) {
      if (may_dial) next = std::min(next, dial_at(target));
    }
    return next;
  }

  [[nodiscard]] std::vector<std::string> problems() const {
    std::vector<std::string> lines;
    for (const Target& target : targets_) {
      if (!target.problem.text.empty()) lines.push_back(target.problem.text);
    }
    return lines;
  }

  /// A refusal that waiting will not cure. With `all`, only if every URL gave one.
  [[nodiscard]] const Answer* refusal(bool all, Time since) const {
    const auto refused = [&](const Target& target) {
      // A monoid may fail once by bad luck, so only a repeated failure counts.
      return is_refusal(target.problem.outcome) ||
             (target.problem.outcome == Outcome::monoid_failed && target.monoid_failures >= 3 &&
              target.failed_at > since);
    };
    const auto first = std::ranges::find_if(targets_, refused);
    if (first == targets_.end() || (all && !std::ranges::all_of(targets_, refused))) return nullptr;
    return &first->problem;
  }

 private:
  struct Target {
    Id id{};  // of the node last met there
    std::set<Id> met{};
    Time dial_at = Time::min();
    bool wanted = true;
    unsigned failures = 0;
    unsigned monoid_failures = 0;  // since the last packet
    std::string monoid_failure{};
    Time failed_at{};
    Answer problem{};
    Intake intake = Intake::open;  // as last heard
  };

  static constexpr std::size_t min_ungreeted = 64;

  [[nodiscard]] Time dial_at(const Target& target) const {
    return target.wanted || options_.tier != client_tier ? target.dial_at : Time::max();
  }

  Connection open(std::optional<std::size_t> url, Time now) {
    ConnectionState& state = states_.emplace(++opened_, ConnectionState{url}).first->second;
    set_expiry(opened_, state, now + options_.hello_timeout);
    return opened_;
  }

  void set_expiry(Connection connection, ConnectionState& state, Time expires) {
    if (state.expires != Time::max()) expiries_.erase({state.expires, connection});
    state.expires = expires;
    if (expires != Time::max()) expiries_.emplace(expires, connection);
  }

  void set_routed(ConnectionState& state, bool routed) {
    state.routed = routed;
    if (!state.peer || !state.is_client()) return;
    if (routed) {
      by_label_.emplace(state.label, state.peer->id);
    } else {
      by_label_.erase({state.label, state.peer->id});
    }
  }

  /// Newest first.
  [[nodiscard]] std::vector<Connection> connections_of(const Id& id) const {
    std::vector<Connection> found;
    for (auto at = by_peer_.lower_bound({id, 0}); at != by_peer_.end() && at->first == id; ++at) {
      found.push_back(at->second);
    }
    std::ranges::reverse(found);
    return found;
  }

  /// A client that took a server's id before that server was known must not get its messages.
  void end_impostors(const Id& server, Time now) {
    for (const Connection connection : connections_of(server)) {
      if (!states_.at(connection).is_client()) continue;
      end(connection, {Outcome::refused, server.quoted() + " is the id of a server"}, now);
    }
  }

  /// Two servers that dial each other have two connections, so the other one may take over.
  void reroute(const Peer& peer, Time now) {
    routes_.erase(peer.id);
    if (peer.tier == client_tier) return;
    for (const Connection connection : connections_of(peer.id)) {
      ConnectionState& state = states_.at(connection);
      if (state.peer == peer && !routes_.contains(peer.id)) heard(connection, state, now);
    }
  }

  void failed(std::size_t url, const Answer& cause, Time now) {
    constexpr unsigned max_doublings = 20;
    const Tuning& tuning = options_.tuning;
    Target& target = targets_[url];
    const Duration wait =
        std::min<Duration>(tuning.retry_min / 4 * (1U << target.failures), tuning.retry_max);
    const auto share = static_cast<double>((first_url_ >> target.failures) % 256) / 256;
    target.dial_at =
        now + wait + std::chrono::duration_cast<Duration>(wait * share * tuning.jitter);
    target.failed_at = now;
    target.failures = std::min(target.failures + 1, max_doublings);
    if (cause.outcome == Outcome::done) return;
    Answer problem{cause.outcome, options_.urls[url] + ": " + cause.text};
    if (cause.outcome == Outcome::monoid_failed) {
      ++target.monoid_failures;
      target.monoid_failure = cause.text;
    } else if (target.monoid_failures > 0) {
      problem.text += ", after " + target.monoid_failure;  // which may have stopped that server
    } else if (target.intake == Intake::draining && !is_refusal(cause.outcome)) {
      problem.text += ", after the server there began draining";
    }
    if (problem.text != target.problem.text) {
      log(is_refusal(cause.outcome) ? LogLine::Level::error : LogLine::Level::warning,
          problem.text);
    }
    target.problem = std::move(problem);
  }

  HostOptions options_;
  std::uint64_t first_url_;
  std::vector<Target> targets_ = std::vector<Target>(options_.urls.size());
  std::unordered_map<Connection, ConnectionState> states_;
  Table<Id, Connection> routes_;
  std::set<Connection> ungreeted_;
  std::set<std::pair<Time, Connection>> expiries_;
  std::set<std::pair<Time, Connection>> clients_;  // by `queued_at`
  std::set<std::pair<Id, Connection>> by_peer_;
  std::set<std::pair<std::string, Id>> by_label_;
  std::set<Connection> slot_holders_;
  Connection opened_ = 0;
  bool accepted_ = false;
};

}  // namespace detail
}  // namespace handoff
