#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <exception>
#include <functional>
#include <handoff/python/callback.hpp>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace handoff::python {

/// Calls `task(i)` for each i under `count`, on up to `threads` threads, of which this is one.
/// Within a task it uses no more. If tasks throw, the first of them in order decides the error.
inline void run_tasks(std::size_t count, std::size_t threads,
                      const std::function<void(std::size_t)>& task) {
  static thread_local int depth = 0;
  if (threads < 2 || count < 2 || depth > 0) {
    for (std::size_t i = 0; i < count; ++i) task(i);
    return;
  }
  std::atomic<std::size_t> next = 0;
  std::mutex lock;
  std::size_t failed = count;
  std::vector<std::exception_ptr> errors;  // kept, since to drop a Python error needs the GIL
  errors.reserve(threads);
  const auto work = [&] {
    const detail::ScopedCount within(depth, 1);
    for (std::size_t i = next++; i < count; i = next++) {
      try {
        task(i);
      } catch (...) {
        next = count;
        const std::scoped_lock held(lock);
        if (i < failed) errors.push_back(std::current_exception());
        failed = std::min(failed, i);
      }
    }
  };
  std::vector<std::thread> helpers;
  helpers.reserve(threads);
  try {
    while (helpers.size() + 1 < std::min(threads, count)) helpers.emplace_back(work);
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): fewer threads will do
  }
  work();
  for (std::thread& helper : helpers) helper.join();
  if (!errors.empty()) std::rethrow_exception(errors.back());
}

}  // namespace handoff::python
