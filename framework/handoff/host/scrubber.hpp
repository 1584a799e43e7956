#pragma once

#include <algorithm>
#include <chrono>
#include <handoff/host/scrub_slice.hpp>
#include <handoff/node/node.hpp>
#include <utility>

namespace handoff::detail {

/// Decides when to scrub. That is work in proportion to the whole store, so only an erasure, a
/// start and a stop get one at once. Those for expiry take a hundredth of the time at most.
///
/// A scrub clears only what was deleted before it began, so one may be wanted while another runs.
class Scrubber {
 public:
  explicit Scrubber(bool owed) : wanted_at_(owed ? Time::min() : never), urgent_(owed) {}

  /// Whether the files may hold bytes that must go. The store records this with each batch.
  [[nodiscard]] bool is_owed() const { return wanted_at_ != never || next_ != Scrub::nothing; }

  /// Whether those may be of an erasure.
  [[nodiscard]] bool is_urgent() const { return urgent_ || runs_urgently_; }

  [[nodiscard]] Time deadline() const {
    if (!is_owed()) return never;
    if (urgent_ || next_ != Scrub::nothing) return resume_at_;
    return std::max({resume_at_, wanted_at_, rested_at_});
  }

  /// For a stop, which leaves no commits to make way for.
  void hurry() {
    urgent_ = wanted_at_ != never;
    if (!failed_) resume_at_ = Time::min();
  }

  /// What to do after the commit of this batch.
  Scrub plan(const Output& batch, Time now) {
    if (batch.scrub || batch.expired != Expired::nothing) {
      wanted_at_ = std::min(wanted_at_, batch.expired == Expired::some ? now : now + slack);
      urgent_ = urgent_ || batch.scrub;
    }
    in_slice_ = now >= deadline();
    if (!in_slice_) return Scrub::nothing;
    failed_ = false;
    if (next_ == Scrub::nothing || next_ == Scrub::rewrite) {
      next_ = Scrub::rewrite;
      wanted_at_ = never;
      runs_urgently_ = std::exchange(urgent_, false) || runs_urgently_;
    }
    return next_;
  }

  /// The slice has done its share, and this is left.
  void pause(Scrub left) { left_ = left; }

  void fail(Scrub left) {
    left_ = left;
    failed_ = true;
  }

  /// The batch that began at `since` has ended. True if a scrub has ended with it.
  bool stored(Time since, Time now) {
    if (!std::exchange(in_slice_, false)) return false;
    next_ = std::exchange(left_, Scrub::nothing);
    const Duration taken = now - since;
    const Duration rest = rest_factor * std::max(taken, shortest);
    if (!runs_urgently_) rested_at_ = std::max(rested_at_, now - slack) + rest;
    if (failed_) {
      backoff_ = std::clamp(2 * backoff_, min_backoff, max_backoff);
      resume_at_ = now + (next_ == Scrub::rewrite ? std::max(rest, max_backoff) : backoff_);
      return false;
    }
    // Slices that lead up to the same fault again are no sign that it has passed.
    if (next_ == Scrub::nothing) backoff_ = Duration{0};
    // Commits get half of the time.
    resume_at_ = next_ == Scrub::nothing ? now : now + taken;
    runs_urgently_ = runs_urgently_ && next_ != Scrub::nothing;
    return next_ == Scrub::nothing;
  }

  /// Whether the scrub that is under way has met a fault.
  [[nodiscard]] bool is_retrying() const { return backoff_ > Duration{0}; }

 private:
  static constexpr Time never = Time::max();
  static constexpr int rest_factor = 100;
  /// How much rest may be saved up, and how long a scrub that may be needless is put off.
  static constexpr Duration slack = std::chrono::seconds(10);
  static constexpr Duration shortest = std::chrono::milliseconds(1);
  static constexpr Duration min_backoff = std::chrono::milliseconds(50);
  static constexpr Duration max_backoff = std::chrono::seconds(1);

  // The scrub that has yet to begin.
  Time wanted_at_;
  bool urgent_;
  Time rested_at_ = Time::min();
  // The one that is under way.
  Scrub next_ = Scrub::nothing;
  bool runs_urgently_ = false;
  Time resume_at_ = Time::min();
  Duration backoff_{0};
  // Its latest slice.
  bool in_slice_ = false;
  Scrub left_ = Scrub::nothing;
  bool failed_ = false;
};

}  // namespace handoff::detail
