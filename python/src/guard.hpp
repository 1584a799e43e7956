#pragma once

#include <handoff/core/errors.hpp>
#include <handoff/python/callback.hpp>

namespace handoff::python {

/// An object was used while a call on it was still running.
struct Busy : Error {
  using Error::Error;
};

/// A monoid written in Python runs in the middle of an engine step. From there it can call back
/// into the same object, or let another thread do so. This refuses all such use but shared reading.
/// The GIL protects the count.
class Guard {
 public:
  detail::ScopedCount read() {
    if (users_ < 0) refuse();
    return {users_, 1};
  }

  detail::ScopedCount write() {
    if (users_ != 0) refuse();
    return {users_, -1};
  }

 private:
  [[noreturn]] static void refuse() {
    throw Busy(
        "this object is in the middle of another call: its monoid's functions must not use it, "
        "and threads that share it need a lock");
  }

  int users_ = 0;  // readers, or -1 for the writer
};

}  // namespace handoff::python
