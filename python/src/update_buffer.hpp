#pragma once

#include <pybind11/pybind11.h>

#include <cstddef>
#include <cstdint>
#include <handoff/python/buffered_sum.hpp>
#include <handoff/python/callback.hpp>
#include <handoff/python/recorder.hpp>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "forks.hpp"
#include "host.hpp"
#include "key_counts.hpp"

namespace handoff::python {

/// Stands between a client's callers and its node, and sums their updates.
///
/// It takes only what the node is sure to take, so it can always be emptied. The node decides on
/// the rest, and on every update of a monoid whose `plus` may fail, so that the caller gets the
/// error. The GIL is its lock: an update is converted first, and then taken with no Python code
/// between.
///
/// `live` is the Python function that gives a forked child a session of its own.
class UpdateBuffer final : public UpdateSource<AnyMonoid> {
 public:
  explicit UpdateBuffer(std::shared_ptr<DataType> type) : type_(std::move(type)) {
    sum_.forks = &fork_depth();
  }

  /// Starts empty, for a new session. It runs no Python code, so nothing can interrupt it.
  void attach(const std::shared_ptr<SharedSession>& session) {
    session->change([&](AnySession& attached) {
      session_ = session;
      clear_sum();
      keys_ = {};
      sum_.own_forks = fork_depth();
      refusal_.reset();
      attached.attach(*this);
      sum_.max_key_bytes = attached.host().node().tuning().max_key_bytes;
      measure_room(attached.host().node());
    });
  }

  /// Whether its session is that of a parent process.
  [[nodiscard]] bool is_inherited() const { return sum_.is_inherited(); }

  void add(py::handle event, py::handle live) { take(type_->event(event), live); }

  void record(py::handle observation, py::handle live) {
    const AnyMonoid& monoid = type_->monoid;
    if (type_->is_plugin || !monoid.infallible()) {
      take(type_->observation(observation), live);
      return;
    }
    // A call that comes in the middle of this one finds no recorder, and makes its own.
    std::unique_ptr<Recorder> recorder = recorder_ ? std::move(recorder_) : Recorder::make(monoid);
    const WallTime now = monoid.timed() ? wall_time() : WallTime();
    const Footprint footprint = recorder->stage(observation, &now);
    if (sum_.admit(footprint)) {
      if (footprint.bytes != 0) recorder->commit(sum_.value);
      recorder_ = std::move(recorder);
      updated();
      return;
    }
    AnyValue delta = monoid.zero();
    if (footprint.bytes != 0) recorder->commit(delta);
    give_to_node(delta, live);
  }

  void apply(std::string_view operation, const py::tuple& arguments, py::handle live) {
    take(type_->update(operation, arguments), live);
  }

  /// The same for an operation that has an `offer`.
  void run(const DataType::Operation& operation, Arguments arguments, py::handle live) {
    if (const std::optional<AnyValue> declined = operation.offer(arguments, sum_)) {
      give_to_node(*declined, live);
    } else {
      updated();
    }
  }

  // For a type that `counts_keys`. These change nothing if they decline.

  bool offer(PyObject* key, std::uint64_t amount) {
    const std::size_t before = keys_.bytes();
    if (!sum_.is_open() || !keys_.add(key, amount, max_key_bytes(), before + sum_.room))
      return false;
    sum_.room -= keys_.bytes() - before;
    updated();
    return true;
  }

  bool offer(KeyCounts& counts) {
    const std::size_t bytes = counts.bytes();
    if (!sum_.is_open() || bytes > sum_.room) return false;
    keys_.absorb(std::move(counts));
    sum_.room -= bytes;
    updated();
    return true;
  }

  void drain(AnyNode& node) override {
    if (!keys_.empty()) {
      node.add_accepted(AnyValue::hold(keys_.to_value()));
      keys_ = {};
    }
    if (sum_.used) {
      node.add_accepted(sum_.value);
      clear_sum();
    }
    measure_room(node);
  }

  void add_to(AnyValue& total) const override {
    if (!keys_.empty()) type_->monoid.plus(total, AnyValue::hold(keys_.to_value()));
    if (sum_.used) type_->monoid.plus(total, sum_.value);
  }

  void shut(const std::string& reason) override {
    refusal_ = reason;
    sum_.room = 0;
  }

  [[nodiscard]] std::size_t max_key_bytes() const { return sum_.max_key_bytes; }
  [[nodiscard]] const DataType& type() const { return *type_; }

 private:
  /// The length of the map that `keys_` becomes.
  static constexpr std::size_t reserved_bytes = max_varint_bytes;

  void take(AnyValue delta, py::handle live) {
    if (type_->monoid.timed()) delta = timely(type_->monoid, std::move(delta), wall_time());
    if (sum_.room > 0) handoff::validate(type_->monoid, delta);
    if (sum_.offer(type_->monoid, delta)) {
      updated();
    } else {
      give_to_node(delta, live);
    }
  }

  /// It may refuse.
  void give_to_node(const AnyValue& delta, py::handle live) {
    while (is_inherited()) call_python(live);
    session_->use([&](AnySession& session) {
      if (refusal_) throw ClientClosed("the update was not taken: " + *refusal_);
      try {
        session.add(delta);
      } catch (...) {
        sum_.room = 0;  // a refusal may leave less than there was
        throw;
      }
      measure_room(session.host().node());
    });
    updated();
  }

  void updated() {
    if (note_update()) session_->request_poll();
  }

  void clear_sum() {
    sum_.used = false;
    if (type_->monoid.infallible()) sum_.value = type_->monoid.zero();
  }

  /// Only while it is empty.
  void measure_room(const AnyNode& node) {
    const std::size_t room = node.room();
    const bool open = !refusal_ && node.phase() == Phase::active && type_->monoid.infallible();
    sum_.room = open && room > reserved_bytes ? room - reserved_bytes : 0;
  }

  std::shared_ptr<DataType> type_;
  std::shared_ptr<SharedSession> session_;
  BufferedSum sum_;
  KeyCounts keys_;                      // they share the sum's room
  std::unique_ptr<Recorder> recorder_;  // with nothing staged
  std::optional<std::string> refusal_;  // once shut
};

}  // namespace handoff::python
