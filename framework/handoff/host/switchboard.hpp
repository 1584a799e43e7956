#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/core/table.hpp>
#include <handoff/host/hello.hpp>
#include <handoff/node/wire/outbound.hpp>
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

/// A host's connections: which to make, which to end, and which leads to each node.
class Switchboard {
 public:
  struct Line {
    std::optional<std::size_t> url;  // if this side dialled
    std::optional<Peer> peer{};      // once greeted
    StreamReader reader{};
    Time heard_at{};
    Time expires = Time::max();
    bool congested = false;
    bool routed = false;  // it is the way to its peer
  };

  explicit Switchboard(const HostOptions& options)
      : options_(options), first_url_(siphash13({}, options.fresh_id.bytes())) {
    targets_.resize(options.urls.size());
  }

  Traffic traffic;

  [[nodiscard]] std::size_t size() const { return lines_.size(); }
  [[nodiscard]] bool has_route(const Id& id) const { return routes_.contains(id); }

  /// Whether every URL has led to a node since the start.
  [[nodiscard]] bool has_met_all() const {
    return std::none_of(targets_.begin(), targets_.end(),
                        [](const Target& target) { return target.id.empty(); });
  }

  Line* find(Connection connection) {
    const auto line = lines_.find(connection);
    return line == lines_.end() ? nullptr : &line->second;
  }

  void log(LogLine::Level level, std::string text) {
    traffic.log.push_back({level, std::move(text)});
  }

  /// A connection that says nothing must not keep out one that would, so the oldest such makes way.
  Connection accept(Time now) {
    if (ungreeted_.size() >= std::max<std::size_t>(options_.max_connections, min_ungreeted)) {
      end(*ungreeted_.begin(), {Outcome::try_again, "too many connections have sent no hello"},
          now);
    }
    return *ungreeted_.insert(open(std::nullopt, now)).first;
  }

  /// At the limit, the client that has been silent longest makes way, if it has been for a while.
  bool make_room_for_client(Time now) {
    if (clients_ < options_.max_connections) return true;
    if (now < next_eviction_at_) return false;
    std::pair<Time, Connection> idlest{Time::max(), 0};
    for (const auto& [connection, line] : lines_) {
      if (is_client(line)) idlest = std::min(idlest, {line.heard_at, connection});
    }
    next_eviction_at_ = idlest.first + options_.hello_timeout;
    if (now < next_eviction_at_) return false;
    end(idlest.second, {Outcome::try_again, "the server is full, and this connection was idle"},
        now);
    return true;
  }

  void greeted(Connection connection, Line& line, const Peer& peer, Time now) {
    if (peer.tier != client_tier) end_impostors(peer.id, now);
    line.peer = peer;
    ungreeted_.erase(connection);
    if (is_client(line)) ++clients_;
    heard(connection, line, now);
    if (!line.url) return;
    Target& target = targets_[*line.url];
    log(target.problem.text.empty() && options_.tier == client_tier ? LogLine::Level::debug
                                                                    : LogLine::Level::info,
        "connected to " + peer.id.quoted() + " at " + options_.urls[*line.url]);
    target.id = peer.id;
    target.problem = {};
    target.wanted = false;
  }

  /// Replies go back the way that the latest message came.
  void heard(Connection connection, Line& line, Time now) {
    line.heard_at = now;
    set_expiry(connection, line, Time::max());
    if (line.routed || !line.peer) return;
    Connection& route = routes_[line.peer->id];
    if (Line* previous = find(route)) previous->routed = false;
    route = connection;
    line.routed = true;
  }

  /// A packet has come from the URL, so it works.
  void succeeded(const Line& line) {
    if (line.url) targets_[*line.url].failures = 0;
  }

  void write(Connection connection, std::string_view message) {
    traffic.writes.push_back({connection, with_length(message)});
  }

  /// A message that has no way to go is lost, and its node will send it again.
  void send(const Outgoing& message, Time now) {
    const auto route = routes_.find(message.to);
    if (route == routes_.end()) {
      want(message.to);
      return;
    }
    Line& line = lines_.at(route->second);
    if (message.is_request && line.expires == Time::max()) {
      set_expiry(route->second, line, now + options_.silence_timeout);
    }
    if (line.congested) return;
    // Allow a second for each megabyte.
    if (line.expires != Time::max() && message.bytes.size() > max_hello_bytes) {
      set_expiry(route->second, line,
                 line.expires + Duration(static_cast<Duration::rep>(message.bytes.size())));
    }
    write(route->second, message.bytes);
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
    auto entry = lines_.extract(connection);
    if (!entry) return;
    Line& line = entry.mapped();
    set_expiry(connection, line, Time::max());
    ungreeted_.erase(connection);
    if (is_client(line)) --clients_;
    if (line.routed && line.peer) reroute(*line.peer, now);
    if (line.url) {
      failed(*line.url, cause, now);
    } else if (cause.outcome > Outcome::try_again) {
      log(LogLine::Level::warning, "refused a connection: " + cause.text);
    }
  }

  void poll(Time now, bool may_dial) {
    while (!expiries_.empty() && expiries_.begin()->first <= now) {
      const Connection connection = expiries_.begin()->second;
      const bool greeted = lines_.at(connection).peer.has_value();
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

  /// A refusal that to wait will not cure. With `all`, only if every URL gave one.
  [[nodiscard]] const Answer* refusal(bool all) const {
    const auto refused = [](const Target& target) {
      return target.problem.outcome > Outcome::try_again;
    };
    const auto first = std::find_if(targets_.begin(), targets_.end(), refused);
    if (first == targets_.end() ||
        (all && !std::all_of(targets_.begin(), targets_.end(), refused))) {
      return nullptr;
    }
    return &first->problem;
  }

 private:
  struct Target {
    Id id{};  // of the node last met there
    Time dial_at = Time::min();
    bool wanted = true;
    unsigned failures = 0;
    Answer problem{};
  };

  static constexpr std::size_t min_ungreeted = 64;

  static bool is_client(const Line& line) { return line.peer && line.peer->tier == client_tier; }

  [[nodiscard]] Time dial_at(const Target& target) const {
    return target.wanted || options_.tier != client_tier ? target.dial_at : Time::max();
  }

  Connection open(std::optional<std::size_t> url, Time now) {
    Line& line = lines_.emplace(++opened_, Line{url}).first->second;
    set_expiry(opened_, line, now + options_.hello_timeout);
    return opened_;
  }

  void set_expiry(Connection connection, Line& line, Time expires) {
    if (line.expires != Time::max()) expiries_.erase({line.expires, connection});
    line.expires = expires;
    if (expires != Time::max()) expiries_.emplace(expires, connection);
  }

  /// A client that took a server's id before that server was known must not get its messages.
  void end_impostors(const Id& server, Time now) {
    std::vector<Connection> impostors;
    for (const auto& [connection, line] : lines_) {
      if (is_client(line) && line.peer->id == server) impostors.push_back(connection);
    }
    for (const Connection connection : impostors) {
      end(connection, {Outcome::refused, server.quoted() + " is the id of a server"}, now);
    }
  }

  /// Two servers that dial each other have two connections.
  void reroute(const Peer& peer, Time now) {
    routes_.erase(peer.id);
    if (peer.tier == client_tier) return;
    for (auto& [connection, line] : lines_) {
      if (line.peer == peer && !routes_.contains(peer.id)) heard(connection, line, now);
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
    target.failures = std::min(target.failures + 1, max_doublings);
    if (cause.outcome == Outcome::done) return;
    Answer problem{cause.outcome, options_.urls[url] + ": " + cause.text};
    if (problem.text != target.problem.text) {
      log(cause.outcome > Outcome::try_again ? LogLine::Level::error : LogLine::Level::warning,
          problem.text);
    }
    target.problem = std::move(problem);
  }

  HostOptions options_;
  std::uint64_t first_url_;
  std::vector<Target> targets_;
  std::unordered_map<Connection, Line> lines_;
  Table<Id, Connection> routes_;
  std::set<Connection> ungreeted_;
  std::set<std::pair<Time, Connection>> expiries_;
  Connection opened_ = 0;
  std::size_t clients_ = 0;
  Time next_eviction_at_ = Time::min();
};

}  // namespace detail
}  // namespace handoff
