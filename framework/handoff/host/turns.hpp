#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/envelope.hpp>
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
    const std::size_t cost = enabled_ ? cost_of_next(state, now) : 0;
    if (cost == 0) return false;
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
    const Piece piece = piece_of(message);
    if (piece.print.first <= free_bytes) return false;
    if (is_copy(state, piece, now)) return true;
    if (piece.is_last) {
      state.turn.last = piece.print;
      state.turn.repeats_until = now + std::exchange(state.turn.waited, {});
    }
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
      if (spent_ > 0 && spent_ + cost_of_next(*state, now) > batch_bytes) return {};
      state->turn.waiting = false;
      state->turn.waited += now - state->turn.since;
    }
    queue_.pop_front();
    return connection;
  }

  void start_batch() { spent_ = 0; }

 private:
  /// A whole packet, or one of its frames.
  struct Piece {
    std::pair<std::size_t, std::uint64_t> print;  // the packet's size, and its checksum or digest
    bool is_last = true;
  };

  /// It checks nothing, since the Node refuses what is damaged.
  static Piece piece_of(std::string_view message) try {
    ByteReader reader(message);
    reader.raw(magic.size() + 1);
    if (static_cast<Kind>(reader.fixed(1)) != Kind::frame) {
      return {{message.size(), little_endian(message.substr(message.size() - checksum_bytes))}};
    }
    reader.raw(sizeof(std::uint64_t));
    reader.varint();
    Id from;
    load_id(reader, from);
    const std::uint64_t digest = reader.varint();
    const std::uint64_t total_bytes = reader.varint();
    const std::uint64_t offset = reader.varint();
    return {{total_bytes, digest}, offset + reader.varint() >= total_bytes};
  } catch (const DecodeError&) {
    return {{0, 0}};
  }

  static bool is_copy(const ConnectionState& state, const Piece& piece, Time now) {
    return piece.print == state.turn.last && now < state.turn.repeats_until;
  }

  /// A frame is only kept, but the last one brings the work of its whole packet.
  static std::size_t cost_of_next(const ConnectionState& state, Time now) {
    const std::string_view message = state.reader.peek();
    if (message.size() <= free_bytes && state.reader.next_kind() != Kind::frame) {
      return message.size();
    }
    if (message.empty()) return 0;
    const Piece piece = piece_of(message);
    if (is_copy(state, piece, now)) return 0;
    const std::size_t whole = piece.is_last ? std::min(piece.print.first, batch_bytes) : 0;
    return std::max(message.size(), whole);
  }

  bool enabled_ = false;
  std::size_t spent_ = 0;
  unsigned passes_ = 0;
  std::list<Connection> queue_;
};

}  // namespace handoff::detail
