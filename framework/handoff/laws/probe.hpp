#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <handoff/core/sort_by_key.hpp>
#include <handoff/laws/closure.hpp>
#include <handoff/laws/deadline.hpp>
#include <handoff/laws/options.hpp>
#include <handoff/laws/summary.hpp>
#include <handoff/laws/verdicts.hpp>
#include <utility>
#include <vector>

namespace handoff::detail {

/// What the stages of the wide search share: its bounds, and its record of what it has tried.
class Probe {
 public:
  static constexpr std::uint64_t max_count = std::uint64_t{1} << 63U;

  const Subject& subject;
  const LawOptions& options;
  Verdicts& verdicts;
  Extent& extent;
  const Deadline deadline{options.seconds};
  Closure closure{subject};

  Probe(const Subject& monoid, const LawOptions& bounds, Verdicts& results, Extent& reached)
      : subject(monoid), options(bounds), verdicts(results), extent(reached) {}

  /// Whether a law has failed, or time is up.
  bool over() {
    if (verdicts.any_failed()) return true;
    extent.timed_out = extent.timed_out || deadline.passed();
    return deadline.passed();
  }

  /// Whether a step four times as long as the one since `start` would outlast `share`.
  bool too_slow(double start, const Deadline& share) {
    const bool slow = 4 * (Deadline::now() - start) > share.left();
    // After a failure the time went into shrinking, and more would take the search no further.
    extent.timed_out = extent.timed_out || (slow && !verdicts.any_failed());
    return slow;
  }

  /// Keeps a value that was invented.
  [[gnu::cold]] PoolValue* hold(AnyValue x) {
    PoolValue& held = invented_.emplace_front(subject, std::move(x));
    held.invented = true;
    return &held;
  }

  /// False if a law broke, even if that is only advice.
  [[gnu::cold]] bool examine(const PoolValues& triple, Verdicts::Laws laws) {
    for (const PoolValue* x : triple) closure.add(*x);
    if (verdicts.examine(triple, laws)) return true;
    for (const PoolValue* x : triple)
      include(extent, parts_of(subject, x->value, /*sorted=*/false), *x);
    return false;
  }

  /// Whether to try `x`, a sum of `count` terms; if so, it counts towards the extent. Growth is for
  /// collections: a product or a least common multiple stops at a few kilobytes, and what outgrows
  /// its terms, as the subsets of a set do, stops at once.
  [[gnu::cold]] bool admits(const PoolValue& x, std::uint64_t count, std::size_t term_weight) {
    const Part part = parts_of(subject, x.value, /*sorted=*/false);
    const std::size_t items = part.most_items();
    const auto weight = static_cast<double>(x.weight());
    const auto each = static_cast<double>(term_weight + 16);
    const bool small = x.weight() <= options.max_bytes && items <= 2 * options.max_items &&
                       weight <= 4096 + (each * static_cast<double>(items + 2)) &&
                       weight <= 256 + (4 * each * static_cast<double>(count));
    // To overflow would be undefined behaviour, and this far out could only give advice.
    const bool safe = x.updates <= Verdicts::max_likely_updates || !part.any(&Part::at_the_edge);
    if (small && safe) include(extent, part, x);
    return small && safe;
  }

  /// Powers of two and of ten, other round numbers and those in the monoid's code, up to `last`.
  [[nodiscard, gnu::cold]] std::vector<std::uint64_t> landmarks(std::uint64_t last) const {
    std::vector<std::uint64_t> found = subject.constants;
    for (std::uint64_t two = 2; two != 0; two *= 2) found.push_back(two);
    for (std::uint64_t ten = 10; ten <= max_count; ten *= 10) {
      found.push_back(ten);
      // Counting in ones meets the smaller ones.
      if (ten >= 100'000 && ten <= 1'000'000'000)
        found.insert(found.end(), {ten / 5, ten / 4, ten / 2});
    }
    found.insert(found.end(), {86'400, last});
    sort_by_key(found, [](std::uint64_t n) { return n; });
    found.erase(std::unique(found.begin(), found.end()), found.end());
    std::erase_if(found, [&](std::uint64_t n) { return n < 2 || n > last; });
    return found;
  }

 private:
  std::forward_list<PoolValue> invented_;
};

}  // namespace handoff::detail
