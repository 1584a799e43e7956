#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/host/connections.hpp>
#include <map>
#include <string_view>
#include <vector>

namespace handoff::detail {

/// Sends a dialler's hello again where it can be lost. Such hellos are numbered from 1, and the
/// listener echoes the number, so that its answer shows how many were lost.
class HelloRepeats {
 public:
  /// Numbers a hello that is sent now, or gives 0 on a stream. The wait for its answer doubles with
  /// each repeat and with many dials in vain, so a dead server ends up with one hello a dial.
  std::uint32_t number(Connection connection, std::size_t url, const HostOptions& options,
                       Time now) {
    constexpr std::uint32_t max_doublings = 10;
    constexpr std::uint32_t dials_per_doubling = 8;  // heavy loss can spoil several in a row
    if (is_stream(options.urls[url])) return 0;
    Unanswered& hello = unanswered_[url];
    if (hello.connection != connection) hello = {connection, hello.dials + 1};
    hello.sent_at = now;
    const std::uint32_t doublings = ((hello.dials - 1) / dials_per_doubling) + hello.sent++;
    const Duration wait = options.tuning.retry_min * (1U << std::min(doublings, max_doublings));
    const bool repeats = doublings < max_doublings && wait <= options.tuning.retry_max;
    hello.due = repeats ? now + std::max(wait, options.tuning.send_every) : Time::max();
    return hello.sent;
  }

  /// What the first hello from the other side says of a connection.
  Route met(const ConnectionState& state, std::uint32_t number, Time now) {
    if (!state.url) return {.reliable = number == 0};
    const auto hello = unanswered_.extract(*state.url);
    if (!hello) return {.reliable = true};
    Route route{.lost = std::max(number, 1U) - 1};
    if (number == hello.mapped().sent) route.round_trip = now - hello.mapped().sent_at;
    return route;
  }

  /// What a later hello says. A full server ignores tokens, and that must not pass for loss.
  static Route noticed(std::string_view url, Intake intake) {
    return {.reliable = is_stream(url) || intake == Intake::full};
  }

  /// The connections whose hello is to be sent again.
  [[nodiscard]] std::vector<Connection> due(const ConnectionTable& connections, Time now) const {
    std::vector<Connection> found;
    for (const auto& [url, hello] : unanswered_) {
      if (hello.due_in(connections) <= now) found.push_back(hello.connection);
    }
    return found;
  }

  [[nodiscard]] Time deadline(const ConnectionTable& connections) const {
    Time next = Time::max();
    for (const auto& [url, hello] : unanswered_) next = std::min(next, hello.due_in(connections));
    return next;
  }

 private:
  struct Unanswered {
    Connection connection = 0;
    std::uint32_t dials = 0;  // since the last answer
    std::uint32_t sent = 0;   // on this connection
    Time sent_at{};
    Time due = Time::max();

    [[nodiscard]] Time due_in(const ConnectionTable& connections) const {
      return connections.all().contains(connection) ? due : Time::max();
    }
  };

  /// A stream delivers all that was written, or ends.
  static bool is_stream(std::string_view url) {
    return url.starts_with("tcp://") || url.starts_with("tls://");
  }

  std::map<std::size_t, Unanswered> unanswered_;  // by URL
};

}  // namespace handoff::detail
