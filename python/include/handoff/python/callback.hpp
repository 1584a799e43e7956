#pragma once

#include <pybind11/pybind11.h>

#include <array>
#include <chrono>
#include <cstddef>
#include <thread>

// Calls from C++ into users' Python code.
//
// At exit, Python before 3.14 ends a daemon thread that asks for the GIL by unwinding its stack.
// The destructors of pybind11's objects then run without the GIL, and crash the process. These
// calls stop such a thread where it is, as Python 3.14 does.

namespace handoff::python {

namespace py = pybind11;

namespace detail {

/// C code throws nothing, so only the end of the thread can unwind through it.
struct StopIfUnwound {
  ~StopIfUnwound() {
    if (returned) return;
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }

  bool returned = false;
};

/// Adds to a count for as long as it lives, so that a call can tell what it is running within.
class [[nodiscard]] ScopedCount {
 public:
  ScopedCount(int& count, int change) : count_(&count), change_(change) { count += change; }
  ScopedCount(const ScopedCount&) = delete;
  ScopedCount& operator=(const ScopedCount&) = delete;
  ~ScopedCount() { *count_ -= change_; }

 private:
  int* count_;
  int change_;
};

}  // namespace detail

/// Calls a function of Python's C API that returns a new reference, and throws what it raises.
template <class Function, class... Arguments>
py::object call_api(Function* function, Arguments... arguments) {
  detail::StopIfUnwound guard;
  auto result = py::reinterpret_steal<py::object>(function(arguments...));
  guard.returned = true;
  if (!result && PyErr_Occurred() != nullptr) throw py::error_already_set();
  return result;
}

/// `function(arguments...)`, all of which are Python objects.
template <class... Arguments>
py::object call_python(py::handle function, const Arguments&... arguments) {
  const std::array<PyObject*, sizeof...(Arguments)> pointers{arguments.ptr()...};
  return call_api(&PyObject_Vectorcall, function.ptr(), pointers.data(), pointers.size(), nullptr);
}

/// The iterator's next item, or a null object at its end.
inline py::object next_item(py::handle iterator) { return call_api(&PyIter_Next, iterator.ptr()); }

/// Runs Python's signal handlers, and throws what they raise, such as KeyboardInterrupt.
inline void check_signals() {
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

/// Calls `visit(item)` for each item of an iterable, which may be a generator. Ctrl-C ends it.
template <class Visit>
void for_each_in(py::handle iterable, const Visit& visit) {
  const py::object iterator = call_api(&PyObject_GetIter, iterable.ptr());
  // Over all calls, since many short loops within each other may be endless too. The GIL guards it.
  for (static std::size_t count = 0; const py::object item = next_item(iterator);) {
    visit(item);
    if (++count % 256 == 0) check_signals();
  }
}

}  // namespace handoff::python
