#pragma once

#include <chrono>

namespace handoff::detail {

class Deadline {
 public:
  explicit Deadline(double seconds) : end_(now() + seconds) {}

  [[nodiscard]] double left() const { return end_ - now(); }
  [[nodiscard]] bool passed() const { return left() <= 0; }

  /// In seconds.
  static double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch())
        .count();
  }

 private:
  double end_;
};

}  // namespace handoff::detail
