#pragma once

#include <algorithm>
#include <cstddef>

namespace handoff::detail {

/// Keeps `own` small enough to hand off, without measuring it at each change.
///
/// It adds up the sizes of what went in, and measures only when that sum nears the limit. If `own`
/// then takes over half the limit it counts as full, so that it is never measured often.
class Budget {
 public:
  /// Whether `bytes` more are sure to fit, without a measurement.
  [[nodiscard]] bool has_room(std::size_t bytes, std::size_t limit) const {
    return !full_ && estimate_ + bytes <= limit;
  }

  [[nodiscard]] std::size_t room(std::size_t limit) const {
    return full_ || estimate_ > limit ? 0 : limit - estimate_;
  }

  /// `size()` measures `own`.
  bool fits(const auto& size, std::size_t bytes, std::size_t limit) {
    if (!has_room(bytes, limit) && !measured_) measured(size(), limit);
    has_refused_ = !has_room(bytes, limit);
    return !has_refused_;
  }

  void measured(std::size_t size, std::size_t limit) {
    estimate_ = size;
    measured_ = true;
    full_ = estimate_ > limit / 2;
  }

  void spend(std::size_t bytes) {
    estimate_ += bytes;
    measured_ = measured_ && bytes == 0;
  }

  /// A part of `own` has gone into a token.
  void release(std::size_t bytes) {
    estimate_ -= std::min(estimate_, bytes);
    measured_ = full_ = has_refused_ = false;
  }

  [[nodiscard]] std::size_t estimate() const { return estimate_; }
  [[nodiscard]] bool full() const { return full_; }

  /// Whether the last thing that was measured did not fit. A large one may not, in half the limit.
  [[nodiscard]] bool has_refused() const { return has_refused_; }

 private:
  std::size_t estimate_ = 0;  // at least the size of `own`
  bool measured_ = true;      // nothing has gone in since the last measurement
  bool full_ = false;
  bool has_refused_ = false;
};

}  // namespace handoff::detail
