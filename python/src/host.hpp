#pragma once

#include <pybind11/pybind11.h>
#ifndef _WIN32
#include <unistd.h>
#endif

#include <chrono>
#include <cstdint>
#include <handoff/host/session.hpp>
#include <handoff/python/callback.hpp>
#include <handoff/python/data_type.hpp>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <tuple>
#include <utility>

#include "guard.hpp"
#include "node_convert.hpp"

// Compiled once, in host.cpp.
extern template class handoff::Host<handoff::python::AnyMonoid>;
extern template class handoff::Session<handoff::python::AnyMonoid>;

namespace handoff::python {

using AnySession = Session<AnyMonoid>;

/// A first-come lock whose state the GIL protects, so that it is free until threads collide. They
/// can only while Python code runs inside a call: a monoid's functions, or a finaliser.
class Turns {
 public:
  void lock() {
    const std::thread::id self = std::this_thread::get_id();
    if (owner_ == self) {
      throw Busy("this node is in the middle of another call: its monoid must not use it");
    }
    for (const std::uint64_t ticket = issued_++; ticket != served_;) {
      // Not gil_scoped_release: at exit Python ends a daemon thread inside what is a destructor.
      PyThreadState* state = PyEval_SaveThread();
      std::this_thread::sleep_for(std::chrono::microseconds(20));
      PyEval_RestoreThread(state);
    }
    owner_ = self;
  }

  void unlock() {
    owner_ = {};
    ++served_;
  }

 private:
  std::uint64_t issued_ = 0;
  std::uint64_t served_ = 0;
  std::thread::id owner_;
};

/// A Session that an event loop drives while other threads update, read and wait.
class SharedSession {
 public:
  SharedSession(std::shared_ptr<DataType> type, SessionOptions options,
                std::optional<StoreAccess> store)
      : type_(std::move(type)), session_(type_->monoid, std::move(options), store) {}

  [[nodiscard]] const DataType& type() const { return *type_; }

  /// Returns `call(session)`.
  auto use(const auto& call) {
    const std::scoped_lock turn(turns_);
    return call(session_);
  }

  /// The same, for a call that may give the session work, even if it throws.
  auto change(const auto& call) {
    const std::scoped_lock turn(turns_);
    request_poll();
    return call(session_);
  }

  /// Takes no turn, so a signal handler may call it in the middle of another call.
  void stop() {
    session_.stop();
    request_poll();
  }

  /// Only the first request after each poll wakes the loop. From another thread it runs no Python
  /// code, in which a signal handler could raise and so lose the request.
  void request_poll() {
    if (std::exchange(poll_requested_, true) || wake_fd_ < 0) return;
    if (std::this_thread::get_id() == loop_thread_) {
      call_python(schedule_poll_);
    } else {
#ifndef _WIN32                                 // where no loop runs
      std::ignore = ::write(wake_fd_, "", 1);  // a full pipe wakes the loop too
#endif
    }
  }

  /// Takes no turn either, since the loop keeps its own while it waits for this.
  void stored(Time now) {
    stored_at_ = now;
    request_poll();
  }

  /// During the loop's turn.
  void begin_poll() {
    poll_requested_ = false;
    if (const std::optional<Time> time = std::exchange(stored_at_, {})) session_.stored(*time);
  }

  /// On the loop's thread, which polls after `schedule_poll()` or a byte on `fd`, unless that is
  /// -1.
  void set_waker(py::object schedule_poll, int fd) {
    wake_fd_ = fd;
    loop_thread_ = std::this_thread::get_id();
    schedule_poll_ = std::move(schedule_poll);
  }

 private:
  std::shared_ptr<DataType> type_;
  AnySession session_;
  Turns turns_;
  py::object schedule_poll_;
  std::thread::id loop_thread_;
  int wake_fd_ = -1;
  bool poll_requested_ = true;
  std::optional<Time> stored_at_;
};

}  // namespace handoff::python
