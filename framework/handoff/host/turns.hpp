#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/host/connections.hpp>
#include <list>
#include <optional>
#include <string_view>
#include <utility>

namespace handoff::detail {

/// Shares a server among its connections. Small messages are taken as they come. Large ones wait in
/// one queue, and each batch takes only so much of them, so a small one never waits for them all.
class Turns {
 public:
  /// What a connection may bring at once without a turn.
  static constexpr std::size_t free_bytes = 4096;
  /// What one batch takes beyond that, unless a single message is larger.
  static constexpr std::size_t batch_bytes = std::size_t{128} << 10U;
  /// A shell that cannot stop reading must not fill the memory, so a longer backlog does not wait.
  static constexpr std::size_t max_backlog_bytes = 4 * max_message_bytes;

  void enable() { enabled_ = true; }

  [[nodiscard]] bool any_waiting() const { return !queue_.empty(); }

  /// Whether the connection's next message must wait, in which case it is queued. `taken` is how
  /// much it has just had, and `may_start` whether large work may begin now.
  bool holds_back(Connection connection, ConnectionState& state, std::size_t taken, bool may_start,
                  Time now) {
    const std::size_t size = enabled_ ? state.reader.next_size() : 0;
    if (size == 0) return false;
    // The least of frames may complete a packet of any size.
    const std::size_t cost = state.reader.next_kind() == Kind::frame ? batch_bytes : size;
    if (taken + cost <= free_bytes || state.reader.size() > max_backlog_bytes) return false;
    if (may_start && (spent_ == 0 || spent_ + cost <= batch_bytes)) {
      spent_ += cost;
      return false;
    }
    if (!std::exchange(state.turn.waiting, true)) {
      state.turn.since = now;
      queue_.push_back(connection);
    }
    return true;
  }

  /// A sender that is kept waiting sends its request again, and each copy would cost a further
  /// turn. So copies count as lost, for as long as the first one had to wait.
  static bool is_repeat(ConnectionState& state, std::string_view message, Time now) {
    if (message.size() <= free_bytes) return false;
    const std::pair print{message.size(),
                          little_endian(message.substr(message.size() - checksum_bytes))};
    if (std::exchange(state.turn.last, print) == print) return now < state.turn.repeats_until;
    state.turn.repeats_until = now + std::exchange(state.turn.waited, {});
    return false;
  }

  /// Whether to serve the queue now. Other work goes first, but never for long.
  bool is_due(bool has_other_work) {
    constexpr unsigned max_passes = 2;
    if (queue_.empty()) return false;
    passes_ = has_other_work && passes_ < max_passes ? passes_ + 1 : 0;
    return passes_ == 0;
  }

  /// Takes the first in the queue, if this batch has room for its message. It may have closed.
  std::optional<Connection> next(ConnectionTable& connections, Time now) {
    if (queue_.empty() || spent_ >= batch_bytes) return std::nullopt;
    const Connection connection = queue_.front();
    if (ConnectionState* state = connections.find(connection)) {
      const bool is_frame = state->reader.next_kind() == Kind::frame;
      if (spent_ > 0 && (is_frame || spent_ + state->reader.next_size() > batch_bytes)) return {};
      state->turn.waiting = false;
      state->turn.waited = now - state->turn.since;
    }
    queue_.pop_front();
    return connection;
  }

  void start_batch() { spent_ = 0; }

 private:
  bool enabled_ = false;
  std::size_t spent_ = 0;
  unsigned passes_ = 0;
  std::list<Connection> queue_;
};

}  // namespace handoff::detail
