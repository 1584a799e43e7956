#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <handoff/node/node.hpp>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <utility>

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

namespace detail {

/// For a lock that is held for nanoseconds and seldom wanted by two: half the cost of a mutex.
class SpinLock {
 public:
  void lock() {
    while (held_.exchange(true, std::memory_order_acquire)) std::this_thread::yield();
  }

  void unlock() { held_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool> held_ = false;
};

/// Gathers the updates of many threads, each in a shard of its own, until a Node takes them.
///
/// What it has accepted always goes into the node, even a full one. It holds at most a quarter of
/// `max_pending_bytes`, and nothing once the node is full, so the excess is bounded.
template <HandoffMonoid M>
class UpdateBuffer final : public UpdateSource<M> {
 public:
  enum class Offer : std::uint8_t {
    taken,
    first,     ///< taken, and the session needs a poll
    declined,  ///< give it to the session, which takes it or throws the cause
  };

  UpdateBuffer(M monoid, const Tuning& tuning)
      : monoid_(std::move(monoid)),
        max_key_bytes_(tuning.max_key_bytes),
        shard_bytes_(tuning.max_pending_bytes / (4 * shard_count)) {}

  /// From any thread. Throws std::invalid_argument for a bad update, and then changes nothing.
  Offer offer(const Value<M>& delta) {
    handoff::validate(monoid_, delta);
    if (has_long_key(monoid_, delta, max_key_bytes_)) return Offer::declined;
    const std::size_t bytes = handoff::is_fixed_size(monoid_) ? 0 : encoded_bytes(monoid_, delta);
    Shard& shard = shards_[own_shard()];
    const std::scoped_lock lock(shard.lock);
    if (!open_.load(std::memory_order_relaxed) || shard.bytes + bytes > shard_bytes_) {
      return Offer::declined;
    }
    if (shard.sum) {
      add_safely(monoid_, *shard.sum, delta);
      shard.bytes += bytes;
      return Offer::taken;
    }
    shard.sum = handoff::sum(monoid_, Value<M>(monoid_.zero()), delta);
    shard.bytes = bytes;
    return this->note_update() ? Offer::first : Offer::taken;
  }

  /// The session has taken an update that this declined, so the node has room again.
  void reopen() { open_ = true; }

  /// An update that raced with this is in the next drain.
  void shut(const std::string& /*reason*/) override { open_ = false; }

  void drain(Node<M>& node) override {
    pass_on(node);
    for (Shard& shard : shards_) {
      leaving_ = shard.take();
      pass_on(node);
    }
  }

  void add_to(Value<M>& total) const override {
    if (leaving_) monoid_.plus(total, *leaving_);
    for (const Shard& shard : shards_) {
      const std::scoped_lock lock(shard.lock);
      if (shard.sum) monoid_.plus(total, *shard.sum);
    }
  }

 private:
  static constexpr std::size_t shard_count = 32;

  // Processors fetch cache lines in pairs.
  struct alignas(128) Shard {
    mutable SpinLock lock;
    std::size_t bytes = 0;
    std::optional<Value<M>> sum;

    std::optional<Value<M>> take() {
      const std::scoped_lock held(lock);
      bytes = 0;
      return std::exchange(sum, std::nullopt);
    }
  };

  void pass_on(Node<M>& node) {
    if (!leaving_) return;
    try {
      node.add(*leaving_);
    } catch (const TooMuchPending&) {
      open_ = false;
      node.add_accepted(*leaving_);
    }
    leaving_.reset();
  }

  static std::size_t own_shard() {
    static std::atomic<std::size_t> threads = 0;
    thread_local std::size_t shard = shard_count;
    if (shard == shard_count) shard = threads++ % shard_count;
    return shard;
  }

  M monoid_;
  std::size_t max_key_bytes_;
  std::size_t shard_bytes_;
  std::atomic<bool> open_ = true;
  std::optional<Value<M>> leaving_;  // out of its shard, and not yet in the node
  std::array<Shard, shard_count> shards_;
};

}  // namespace detail
}  // namespace handoff
