#pragma once

#include <atomic>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <utility>

namespace handoff::detail {

/// Runs one job at a time beside its owner's thread. The thread starts with the first job.
class DiskThread {
 public:
  /// `on_done` is called on that thread after each job.
  explicit DiskThread(std::function<void()> on_done) : on_done_(std::move(on_done)) {}
  DiskThread(const DiskThread&) = delete;
  DiskThread& operator=(const DiskThread&) = delete;
  ~DiskThread() { join(); }

  /// Not until take_result() has given the end of the last job.
  void start(std::function<void()> job) {
    if (!thread_.joinable()) thread_ = std::thread([this] { run(); });
    {
      const std::scoped_lock lock(mutex_);
      job_ = std::move(job);
    }
    changed_.notify_one();
  }

  /// True once after each job has ended. Throws what the job threw.
  bool take_result() {
    if (!done_.load(std::memory_order_acquire)) return false;
    done_.store(false, std::memory_order_relaxed);
    if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
    return true;
  }

  /// Waits for a job that was started, and ends the thread.
  void join() {
    if (!thread_.joinable()) return;
    {
      const std::scoped_lock lock(mutex_);
      ending_ = true;
    }
    changed_.notify_one();
    thread_.join();
  }

 private:
  std::function<void()> next_job() {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return job_ || ending_; });
    return std::exchange(job_, nullptr);
  }

  void run() {
    while (const std::function<void()> job = next_job()) {
      try {
        job();
      } catch (...) {
        error_ = std::current_exception();
      }
      done_.store(true, std::memory_order_release);
      on_done_();
    }
  }

  std::function<void()> on_done_;
  std::mutex mutex_;  // guards `job_` and `ending_`
  std::condition_variable changed_;
  std::function<void()> job_;
  bool ending_ = false;
  std::exception_ptr error_;  // the owner's once `done_` is set
  std::atomic<bool> done_ = false;
  std::thread thread_;
};

}  // namespace handoff::detail
