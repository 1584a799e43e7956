#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <handoff/algebra/timed.hpp>
#include <stdexcept>
#include <string>

namespace handoff {

/// What the bucket numbers of a window with a step mean: the time since 1970, divided by the step.
class BucketTimes {
 public:
  /// Throws std::invalid_argument unless `step` is from a millisecond to a century.
  BucketTimes(std::chrono::microseconds step, std::uint64_t size) : step_(step), size_(size) {
    if (step < std::chrono::milliseconds(1) || step > std::chrono::years(100)) {
      throw std::invalid_argument("a window's step must be from 0.001 seconds to 100 years");
    }
    // Clocks differ a little. But a bucket that is a whole window ahead would expire the present
    // one, if both were in one update.
    const auto in_a_minute = static_cast<std::uint64_t>(std::chrono::minutes(1) / step);
    lead_ = std::max<std::uint64_t>(1, std::min(in_a_minute, size - 1));
  }

  [[nodiscard]] std::chrono::microseconds step() const { return step_; }

  /// 0 for any time before 1970.
  [[nodiscard]] std::uint64_t bucket_at(WallTime time) const {
    return static_cast<std::uint64_t>(std::max(time, WallTime()).time_since_epoch() / step_);
  }

  /// When the bucket that is `later` after this one starts, or WallTime::max().
  [[nodiscard]] WallTime start(std::uint64_t bucket, std::uint64_t later = 0) const {
    const std::uint64_t last = bucket_at(WallTime::max());
    if (bucket > last || later > last - bucket) return WallTime::max();
    return WallTime(step_ * static_cast<std::int64_t>(bucket + later));
  }

  [[nodiscard]] WallTime expiry(std::uint64_t bucket) const { return start(bucket, size_); }

  /// Whether a client refuses the bucket.
  [[nodiscard]] bool is_ahead(std::uint64_t bucket, WallTime now) const {
    return bucket > bucket_at(now) + lead_;
  }

  [[nodiscard, gnu::cold]] std::string ahead_text(std::uint64_t bucket, WallTime now) const {
    return "bucket " + std::to_string(bucket) + " is too far ahead: it starts at " +
           detail::show_time(start(bucket)) + ", and " + clock_text(now);
  }

  [[nodiscard, gnu::cold]] std::string expired_text(std::uint64_t bucket, WallTime now) const {
    return "bucket " + std::to_string(bucket) + " expired at " + detail::show_time(expiry(bucket)) +
           ", and " + clock_text(now);
  }

  /// The step in seconds, such as 60 or 0.25.
  [[nodiscard]] std::string step_text() const {
    constexpr std::int64_t per_second = 1'000'000;
    std::string fraction = std::to_string(per_second + (step_.count() % per_second));
    fraction.front() = '.';
    fraction.erase(fraction.find_last_not_of(".0") + 1);
    return std::to_string(step_.count() / per_second) + fraction;
  }

 private:
  [[nodiscard]] std::string clock_text(WallTime now) const {
    return "this machine's clock says " + detail::show_time(now) + ", which is bucket " +
           std::to_string(bucket_at(now)) + " with a step of " + step_text() + " s";
  }

  std::chrono::microseconds step_;
  std::uint64_t size_;
  std::uint64_t lead_ = 1;  // how many buckets after the present one a client takes
};

}  // namespace handoff
