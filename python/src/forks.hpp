#pragma once

#include <pybind11/pybind11.h>
#ifndef _WIN32
#include <pthread.h>
#endif

#include <atomic>
#include <cstdint>
#include <new>
#include <optional>
#include <utility>

namespace handoff::python {

/// How many forks lie between the process that loaded this module and this one.
inline std::uint64_t& fork_depth() {
  static std::uint64_t depth = 0;
  return depth;
}

/// Counts forks. On request it also makes a fork from C, such as uWSGI's, as safe as `os.fork`.
/// Otherwise the child of such a fork may inherit a GIL that is held by a thread it does not have.
class Forks {
 public:
  static void bind(pybind11::module_& module) {
#ifndef _WIN32
    const auto in_parent = [] { finish(&PyOS_AfterFork_Parent); };
    if (pthread_atfork(&prepare, in_parent, &in_child) != 0) throw std::bad_alloc();
#endif
    module.def("fork_depth", [] { return fork_depth(); });
    module.def("adopt_foreign_forks", [] { adopts() = true; });
    module.def("set_python_forks", [](bool forks) { current().by_python = forks; });
  }

 private:
  struct Fork {
    bool by_python = false;  // its hooks are under way already
    std::optional<PyGILState_STATE> adopted;
  };

  static std::atomic<bool>& adopts() {
    static std::atomic<bool> on = false;
    return on;
  }

  static Fork& current() {
    thread_local Fork fork;
    return fork;
  }

#ifndef _WIN32
  static void prepare() {
    if (!adopts() || current().by_python || Py_IsInitialized() == 0) return;
    current().adopted = PyGILState_Ensure();
    PyOS_BeforeFork();
  }

  static void in_child() {
    ++fork_depth();
    adopts() = false;  // a worker's own forks are Python's, or end in an exec
    finish(&PyOS_AfterFork_Child);
  }

  static void finish(void (*run_hooks)()) {
    const std::optional<PyGILState_STATE> state = std::exchange(current().adopted, std::nullopt);
    if (!state) return;
    run_hooks();
    PyGILState_Release(*state);
  }
#endif
};

}  // namespace handoff::python
