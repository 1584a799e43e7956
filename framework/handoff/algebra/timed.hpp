#pragma once

#include <chrono>
#include <cstdint>
#include <handoff/algebra/operations.hpp>
#include <stdexcept>
#include <string>
#include <utility>

namespace handoff {

/// A reading of a clock that tells the date. It may be wrong, and it may jump.
using WallTime = std::chrono::sys_time<std::chrono::microseconds>;

/// The state of a walk over the parts of a value that know time.
struct Retiming {
  enum class Goal : std::uint8_t {
    strip,  ///< keep the data, and take every head back to zero, so that the value expires nothing
    move,   ///< the same, and then move every head to `now`, which drops what has expired
    tick,   ///< the same, and keep only the heads: an update that adds nothing but time
  };

  Goal goal = Goal::strip;
  WallTime now = WallTime::max();

  // What the walk has found.
  WallTime next_expiry = WallTime::max();  ///< the earliest of any data that it met
  WallTime next_step = WallTime::max();    ///< when, after `now`, a head would move again
  std::string ahead{};                     ///< describes a part that is too far ahead of `now`
  std::string expired{};                   ///< describes data that a move to `now` drops
};

/// A monoid whose values expire as time passes. A *head* is the part of a value that says what
/// time it is. Nodes that have a clock let only roots set heads, and roots move them on.
///
/// Minimal definition, beside HandoffMonoid's
///   retime(x, how)   does `how.goal` to x, and notes in `how` what it finds. A combinator calls
///                    handoff::retime on each part, and leaves out those that become zero
///
/// Laws, where t is a tick of x
///   x stripped ⊑ x, and a stripped value expires nothing that it is added to
///   x moved = x stripped ⊕ t, and t ⊕ t = t
///
/// Optional: `timed()`, false if this object has no use for time after all.
///
/// Models: a Window with a step, and any combinator that holds one.
template <class M>
concept TimedMonoid = HandoffMonoid<M> && requires(const M& monoid, Value<M>& x, Retiming& how) {
  monoid.retime(x, how);
};

namespace detail {
HANDOFF_DETAIL_OPERATION(RetimeOperation, retime);
}  // namespace detail

template <HandoffMonoid M>
constexpr bool is_timed(const M& monoid) {
  if constexpr (TimedMonoid<M> && requires { monoid.timed(); }) {
    return monoid.timed();
  } else {
    return TimedMonoid<M>;
  }
}

template <HandoffMonoid M>
void retime(const M& monoid, Value<M>& x, Retiming& how) {
  if constexpr (TimedMonoid<M>) {
    static_assert(!detail::LeavesTargetAlone<detail::RetimeOperation, M, detail::Target, Retiming&>,
                  "retime must change its first argument, so take it by reference");
    if (handoff::is_timed(monoid)) {
      monoid.retime(x, how);
      return;
    }
  }
  if (how.goal == Retiming::Goal::tick) x = monoid.zero();
}

template <HandoffMonoid M>
Value<M> retimed(const M& monoid, Value<M> x, Retiming how) {
  handoff::retime(monoid, x, how);
  return x;
}

/// Whether `x` is timed, and holds nothing but heads.
template <HandoffMonoid M>
bool is_spent(const M& monoid, const Value<M>& x) {
  return handoff::is_timed(monoid) && handoff::is_zero(monoid, handoff::retimed(monoid, x, {}));
}

/// An update as a client takes it: stripped, so that even if the clock jumps, no update expires
/// another that is pending. Throws std::invalid_argument if it is too far ahead of `now`.
template <HandoffMonoid M>
Value<M> timely(const M& monoid, Value<M> delta, WallTime now) {
  handoff::validate(monoid, delta);
  Retiming how{.now = now};
  handoff::retime(monoid, delta, how);
  if (!how.ahead.empty()) throw std::invalid_argument(how.ahead);
  return delta;
}

namespace detail {

/// For a map of any kind, whose entries are values of `inner` other than zero.
template <HandoffMonoid Inner>
void retime_entries(const Inner& inner, auto& entries, Retiming& how) {
  for (auto next = entries.begin(); next != entries.end();) {
    const auto entry = next++;
    handoff::retime(inner, entry->second, how);
    if (handoff::is_zero(inner, entry->second)) entries.erase(entry);
  }
}

/// Such as 2031-05-17 09:30:00 UTC.
[[gnu::cold]] inline std::string show_time(WallTime time) {
  namespace chrono = std::chrono;
  if (time < WallTime()) return "a time before 1970";
  if (time >= chrono::sys_days(chrono::year(10'000) / 1 / 1)) return "a time after the year 9999";
  const auto midnight = chrono::floor<chrono::days>(time);
  const chrono::year_month_day date(midnight);
  const std::int64_t seconds = chrono::floor<chrono::seconds>(time - midnight).count();
  const auto two = [](std::int64_t n) { return std::to_string(100 + n).substr(1); };
  return std::to_string(static_cast<int>(date.year())) + '-' +
         two(static_cast<unsigned>(date.month())) + '-' + two(static_cast<unsigned>(date.day())) +
         ' ' + two(seconds / 3600) + ':' + two(seconds / 60 % 60) + ':' + two(seconds % 60) +
         " UTC";
}

}  // namespace detail
}  // namespace handoff
