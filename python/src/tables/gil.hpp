#pragma once

#include <pybind11/pybind11.h>

#include <handoff/python/callback.hpp>

// As pybind11's guards, but a daemon thread that meets the interpreter's exit stops where it is.

namespace handoff::python {

class [[nodiscard]] WithoutGil {
 public:
  explicit WithoutGil(bool release = true) : state_(release ? PyEval_SaveThread() : nullptr) {}
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
  ~WithoutGil() {
    if (state_ != nullptr) restore(state_);
  }

 private:
  // Not inlined: within a destructor, the unwinding would end the process before the guard ran.
  [[gnu::noinline]] static void restore(PyThreadState* state) {
    detail::StopIfUnwound guard;
    PyEval_RestoreThread(state);
    guard.returned = true;
  }

  PyThreadState* state_;
};

/// The thread may have the GIL already.
class [[nodiscard]] WithGil {
 public:
  WithGil() {
    detail::StopIfUnwound guard;
    state_ = PyGILState_Ensure();
    guard.returned = true;
  }
  WithGil(const WithGil&) = delete;
  WithGil& operator=(const WithGil&) = delete;
  ~WithGil() { PyGILState_Release(state_); }

 private:
  PyGILState_STATE state_{};
};

}  // namespace handoff::python
