#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/laws/probe.hpp>
#include <handoff/laws/series.hpp>
#include <utility>

namespace handoff::detail {

/// Tries the laws on ever longer sums of one series.
class Climb {
  using Laws = Verdicts::Laws;

 public:
  /// Tries more of the caller's own on a sum of `n` terms, and returns false if a law broke.
  using Extra = std::function<bool(const PoolValue& sum, std::uint64_t n)>;

  /// It takes at most `share` of the time that is left.
  Climb(Probe& probe, Series& series, double share = 1.0 / 3)
      : probe_(probe),
        series_(series),
        share_(probe.deadline.left() * share),
        term_weight_(series.sum(0, 1)->weight()) {}

  Climb(const Climb&) = delete;
  Climb& operator=(const Climb&) = delete;
  Climb(Climb&&) = delete;
  Climb& operator=(Climb&&) = delete;
  ~Climb() { series_.forget(); }

  /// Adds one term at a time, with the cheapest check that shows a wrong sum, for as long as that
  /// is quick. False if a law broke.
  [[gnu::cold]] bool in_ones() {
    const Subject& subject = probe_.subject;
    AnyValue before = subject.zero();        // n terms
    AnyValue now = *series_.bare_sum(0, 1);  // and one more
    std::size_t weight = term_weight_;
    std::size_t work = 0;
    const std::size_t budget =
        (series_.repeats() ? 128 : 32) * std::min<std::size_t>(probe_.options.cases, 2000);
    const double last = std::min(10'000.0, probe_.options.max_updates());
    for (std::uint64_t n = 0; static_cast<double>(n + 1) < last && work < budget; ++n) {
      if (probe_.over() || probe_.too_slow(Deadline::now(), share_)) break;
      const AnyValue* term = series_.bare_sum(n + 1, 1);
      const AnyValue* two_terms = series_.bare_sum(n, 2);
      AnyValue after;
      bool agree = false;
      fault_of(subject, [&] {
        after = handoff::sum(subject, now, *term);
        agree =
            two_terms != nullptr && subject.equal(after, handoff::sum(subject, before, *two_terms));
      });
      if (!agree) {
        const PoolValue* last_term = series_.sum(n + 1, 1);
        // Two values may show it, which is easier to read than three.
        const bool held =
            probe_.examine({series_.hold(now, 0, n + 1), last_term, last_term}, Laws::all);
        return probe_.examine({series_.hold(before, 0, n), series_.sum(n, 1), last_term},
                              Laws::all) &&
               held;
      }
      if (n < 16 || std::has_single_bit(n) || n % 256 == 0) {
        const PoolValue* sum = series_.hold(after, 0, n + 2);
        if (series_.repeats() ? subject.equal(after, now) : n + 2 >= probe_.options.max_items)
          break;
        if (!probe_.admits(*sum, n + 2, term_weight_)) break;
        weight = sum->weight();
      }
      work += weight + 16;
      before = std::exchange(now, std::move(after));
    }
    return true;
  }

  /// At each landmark up to `last`, tries sums that come just to it, that overlap, and that pass
  /// it.
  [[gnu::cold]] void by_landmarks(std::uint64_t last, const Extra& extra = {}) {
    if (probe_.over()) return;
    const PoolValue* half_way = nullptr;
    for (const std::uint64_t n : probe_.landmarks(last)) {
      if (static_cast<double>(n) > probe_.options.max_updates()) return;
      if (!series_.repeats() && n > 1024 && n < last && n > last / 4 * 3) continue;
      // One more step is taken after a failure, since it often shows another law.
      const bool had_failed = probe_.verdicts.any_failed();
      const double start = Deadline::now();
      held_ = true;
      const PoolValue* whole = step(n, n == last);
      if (whole == nullptr || had_failed) return;
      held_ = (!extra || extra(*whole, n)) && held_;
      if (!held_ && !probe_.verdicts.any_failed()) return;  // advice; the rest would be the same
      // Nothing more will come of a sum that has stopped changing.
      const bool still = half_way != nullptr && probe_.subject.equal(half_way->value, whole->value);
      if (still && (series_.repeats() || probe_.subject.is_zero(*series_.bare_sum(n, 1)))) return;
      if (n < last && probe_.too_slow(start, share_)) return;
      if (std::has_single_bit(n)) half_way = whole;
    }
  }

 private:
  /// Returns the sum of `n` terms, or null if that is out of bounds.
  [[gnu::cold]] const PoolValue* step(std::uint64_t n, bool is_last) {
    const std::uint64_t half = n / 2;
    const PoolValue* beyond = series_.sum(n, 1);
    const PoolValue* low = series_.sum(0, half);
    if (low != nullptr && !probe_.admits(*low, half, term_weight_)) return nullptr;
    examine({low, series_.sum(half, n - half), beyond}, Laws::of_two_or_three);
    const PoolValue* whole = series_.sum(0, n);
    if (whole != nullptr && !probe_.admits(*whole, n, term_weight_)) return nullptr;
    const PoolValue* almost = series_.sum(0, n - 1);
    const PoolValue* newest = series_.sum(n - 1, 1);
    examine({almost, newest, newest}, Laws::of_plus);
    if (series_.repeats()) examine({whole, almost, newest}, Laws::of_plus);
    // The laws of bytes and of leaves are the dearest, and follow a value's size more than its
    // count.
    const bool in_full =
        is_last ||
        (series_.repeats() ? n == std::bit_floor(n) && std::countr_zero(n) % 4 == 0 : n <= 1024);
    examine({whole, series_.sum(half, n + 1 - half), series_.sum(0, 1)},
            in_full ? Laws::all : Laws::of_one);
    return whole;
  }

  /// A null stands for a sum that threw.
  [[gnu::cold]] void examine(const PoolValues& triple, Laws laws) {
    if (std::count(triple.begin(), triple.end(), nullptr) == 0) {
      held_ = probe_.examine(triple, laws) && held_;
    } else if (std::exchange(held_, false)) {
      const PoolValues pair = series_.refused();
      probe_.examine({pair[0], pair[1], pair[1]}, Laws::all);
    }
  }

  Probe& probe_;
  Series& series_;
  Deadline share_;
  std::size_t term_weight_;
  bool held_ = true;  // in this step
};

}  // namespace handoff::detail
