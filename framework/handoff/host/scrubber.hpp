#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <exception>
#include <handoff/host/store_opening.hpp>
#include <handoff/node/node.hpp>
#include <optional>
#include <string>
#include <utility>

// A deleted row's bytes stay in the data file and in its log until a *scrub* rewrites both.
// `secure_delete` is not enough: a page that SQLite rebalances keeps copies of rows that left it.

namespace handoff {

/// What a shell must do after a commit. See scrub_store().
enum class Scrub : std::uint8_t { nothing, rewrite, empty_log };

/// A scrub that did not end. The store is unharmed, and the Host asks for another later.
struct ScrubFault {
  Scrub left = Scrub::rewrite;
  std::string cause;
};

/// Never waits for a reader, such as a backup, since commits would wait too.
inline std::optional<ScrubFault> scrub_store(SqlAccess& database, Scrub scrub) {
  if (scrub == Scrub::nothing) return std::nullopt;
  std::optional<ScrubFault> fault;
  const auto attempt = [&](Scrub step, const auto& run) {
    try {
      run();
    } catch (const std::exception& error) {
      if (!fault) fault = {step, detail::describe(error)};
    }
  };
  if (scrub == Scrub::rewrite) attempt(scrub, [&] { database.execute(StoreFormat::rewrite); });
  database.execute("PRAGMA busy_timeout = 0");
  // Also after a failed rewrite, which may have filled the disk with log.
  attempt(Scrub::empty_log, [&] {
    if (database.query(StoreFormat::checkpoint) == "0") return;
    throw StoreError("another process, such as a backup, is reading it");
  });
  database.execute(StoreFormat::patience);
  return fault;
}

namespace detail {

/// Decides when to scrub. That takes time in proportion to the whole store, so only an erasure, a
/// start and a stop get one at once. Those for expiry take a hundredth of the time at most.
class Scrubber {
 public:
  explicit Scrubber(bool owed) : rewrite_at_(owed ? Time::min() : never), urgent_(owed) {}

  /// Whether the files may hold bytes that must go. The store records this with each batch.
  [[nodiscard]] bool is_owed() const { return rewrite_at_ != never || log_is_stale_; }

  /// Whether those may be of an erasure.
  [[nodiscard]] bool is_urgent() const { return urgent_; }

  [[nodiscard]] Time deadline() const {
    if (!is_owed()) return never;
    return urgent_ || log_is_stale_ ? retry_at_ : std::max(retry_at_, rewrite_at_);
  }

  void hurry() { urgent_ = is_owed(); }

  /// What to do after the commit of this batch.
  Scrub plan(const Output& batch, Time now) {
    if (batch.scrub || batch.expired != Expired::nothing) {
      const Time wanted = batch.expired == Expired::some ? now : now + slack;
      rewrite_at_ = std::min(rewrite_at_, std::max(wanted, rested_at_));
      urgent_ = urgent_ || batch.scrub;
    }
    // While a reader holds the log, each rewrite would add a copy of the store to it.
    if (now >= deadline()) running_ = log_is_stale_ ? Scrub::empty_log : Scrub::rewrite;
    return running_;
  }

  void fail(Scrub left) { left_ = left; }

  /// The batch that began at `since` has ended, and so has its scrub unless fail() was called.
  void stored(Time since, Time now) {
    const Scrub ran = std::exchange(running_, Scrub::nothing);
    const Scrub left = std::exchange(left_, Scrub::nothing);
    if (ran == Scrub::nothing) return;
    const Duration rest = rest_factor * std::max<Duration>(now - since, shortest);
    if (ran == Scrub::rewrite && left != Scrub::rewrite) rewrite_at_ = never;
    if (ran == Scrub::rewrite && !urgent_) {
      rested_at_ = std::max(rested_at_, now - slack) + rest;
    }
    log_is_stale_ = left == Scrub::empty_log;
    urgent_ = urgent_ && is_owed();
    pause_ = left == Scrub::nothing ? Duration{0} : std::clamp(2 * pause_, min_pause, max_pause);
    retry_at_ = now + (left == Scrub::rewrite ? std::max(rest, max_pause) : pause_);
  }

  /// Whether the last scrub failed.
  [[nodiscard]] bool is_retrying() const { return pause_ > Duration{0}; }

 private:
  static constexpr Time never = Time::max();
  static constexpr int rest_factor = 100;
  /// How much rest may be saved up, and how long a scrub that may be needless is put off.
  static constexpr Duration slack = std::chrono::seconds(10);
  static constexpr Duration shortest = std::chrono::milliseconds(1);
  static constexpr Duration min_pause = std::chrono::milliseconds(50);
  static constexpr Duration max_pause = std::chrono::seconds(1);

  Time rewrite_at_;
  bool urgent_;
  bool log_is_stale_ = false;
  Scrub running_ = Scrub::nothing;
  Scrub left_ = Scrub::nothing;
  Time rested_at_ = Time::min();
  Time retry_at_ = Time::min();
  Duration pause_{0};
};

}  // namespace detail
}  // namespace handoff
