#pragma once

#include <atomic>
#include <cstdint>
#include <handoff/node/node.hpp>
#include <string>

namespace handoff {

/// Where a client's updates gather, so that none waits for the thread that does I/O. A Session
/// decides when they leave. Each shell has its own kind, since each has its own kind of lock.
template <HandoffMonoid M>
class UpdateSource {
 public:
  virtual ~UpdateSource() = default;

  /// Moves every update so far into the node. If that throws, it must keep those that are left.
  virtual void drain(Node<M>& node) = 0;

  /// Adds the updates that it holds to `total`.
  virtual void add_to(Value<M>& total) const = 0;

  /// It takes no more updates.
  virtual void shut(const std::string& reason) = 0;

  /// From any thread, after an update. True if the session is asleep, and needs a poll to see it.
  [[nodiscard]] bool note_update() {
    return state_ != State::updated && state_.exchange(State::updated) == State::idle;
  }

  /// Whether the session has yet to look, or to look again.
  [[nodiscard]] bool active() const { return state_ != State::idle; }

  /// For the session: whether an update has come since the last look. If so it must look again, so
  /// that a steady stream of updates wakes nobody.
  bool look() {
    State expected = State::seen;
    if (state_.compare_exchange_strong(expected, State::idle)) return false;
    state_ = State::seen;
    return true;
  }

 private:
  enum class State : std::uint8_t { idle, updated, seen };

  std::atomic<State> state_ = State::idle;
};

}  // namespace handoff
