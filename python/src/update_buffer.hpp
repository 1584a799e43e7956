#pragma once

#include <pybind11/pybind11.h>

#include <cstddef>
#include <cstdint>
#include <handoff/plugins/pn_counter/pn_counter.hpp>
#include <handoff/python/callback.hpp>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "host.hpp"
#include "key_counts.hpp"

namespace handoff::python {

/// How many forks lie between the process that loaded this module and this one.
inline std::uint64_t& fork_depth() {
  static std::uint64_t depth = 0;
  return depth;
}

/// Stands between a client's callers and its node, and sums the shipped plugins' updates.
///
/// It takes only what the node is sure to take, so it can always be emptied. An offer that it
/// declines goes to add(), where the node decides. The GIL is its lock.
class UpdateBuffer final : public UpdateSource<AnyMonoid> {
 public:
  enum class Shape : std::uint8_t { other, counter, pn_counter, counter_map };

  explicit UpdateBuffer(Shape shape) : shape_(shape) {}

  /// Starts empty, for a new session. It runs no Python code, so nothing can interrupt it.
  void attach(const std::shared_ptr<SharedSession>& session) {
    session->change([&](AnySession& attached) {
      session_ = session;
      sums_ = {};
      keys_ = {};
      depth_ = fork_depth();
      refusal_.reset();
      attached.attach(*this);
      max_key_bytes_ = attached.host().node().tuning().max_key_bytes;
      measure_room(attached.host().node());
    });
  }

  /// Whether its session is that of a parent process.
  [[nodiscard]] bool is_inherited() const { return depth_ != fork_depth(); }

  bool offer(std::uint64_t PN::* side, std::uint64_t amount) {
    if (!is_open()) return false;
    Count::plus(sums_.*side, amount);
    return true;
  }

  bool offer(PyObject* key, std::uint64_t amount) {
    return is_open() && keys_.add(key, amount, max_key_bytes_, room_);
  }

  /// Leaves `counts` alone if it declines.
  bool offer(KeyCounts& counts) {
    if (!is_open() || keys_.bytes() + counts.bytes() > room_) return false;
    keys_.absorb(std::move(counts));
    return true;
  }

  /// Gives the session any update. It may refuse.
  void add(const AnyValue& delta) {
    session_->use([&](AnySession& session) {
      if (refusal_) throw ClientClosed("the update was not taken: " + *refusal_);
      try {
        session.add(delta);
      } catch (...) {
        room_ = 0;  // a refusal may leave less than there was
        throw;
      }
      measure_room(session.host().node());
    });
    updated();
  }

  /// Call this after an offer was taken.
  void updated() {
    if (note_update()) session_->request_poll();
  }

  void drain(AnyNode& node) override {
    if (const auto delta = buffered()) {
      node.add(*delta);
      sums_ = {};
      keys_ = {};
    }
    measure_room(node);
  }

  void add_to(AnyValue& total) const override {
    if (const auto delta = buffered()) type().monoid.plus(total, *delta);
  }

  void shut(const std::string& reason) override {
    refusal_ = reason;
    room_ = 0;
  }

  [[nodiscard]] Shape shape() const { return shape_; }
  [[nodiscard]] std::size_t max_key_bytes() const { return max_key_bytes_; }
  [[nodiscard]] const DataType& type() const { return session_->type(); }

 private:
  /// Two counts, or the length of a map.
  static constexpr std::size_t reserved_bytes = 2 * max_varint_bytes;

  // A forked child must not add to its parent's updates, even if Python's fork hooks did not run.
  [[nodiscard]] bool is_open() const { return room_ > 0 && !is_inherited(); }

  [[nodiscard]] std::optional<AnyValue> buffered() const {
    if (!keys_.empty()) return AnyValue::hold(keys_.to_value());
    if (sums_ == PN{}) return std::nullopt;
    return shape_ == Shape::counter ? AnyValue::hold(sums_.p) : AnyValue::hold(sums_);
  }

  void measure_room(const AnyNode& node) {
    const std::size_t room = node.room();
    const bool open = !refusal_ && node.phase() == Phase::active;
    room_ = open && room > reserved_bytes ? room - reserved_bytes : 0;
  }

  Shape shape_;
  std::shared_ptr<SharedSession> session_;
  PN sums_;
  KeyCounts keys_;
  std::size_t room_ = 0;  // for keys_
  std::size_t max_key_bytes_ = 0;
  std::uint64_t depth_ = 0;
  std::optional<std::string> refusal_;  // once shut
};

}  // namespace handoff::python
