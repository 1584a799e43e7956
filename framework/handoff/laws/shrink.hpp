#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <handoff/laws/pool.hpp>
#include <handoff/laws/report.hpp>
#include <handoff/laws/series.hpp>
#include <handoff/laws/summary.hpp>
#include <handoff/laws/trial.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Makes a counterexample simpler for as long as it breaks the law in the same way.
///
/// It invents no numbers, which might not be values of the monoid: it sums fewer terms, swaps in
/// simpler values that are known, and drops items from collections.
class Shrinker {
 public:
  Shrinker(const Subject& subject, Law law, PoolValues tuple, Violation violation)
      : subject_(&subject), law_(law), tuple_(std::move(tuple)), violation_(std::move(violation)) {}

  /// `known` is sorted, simplest first.
  [[gnu::cold]] LawResult run(const PoolValues& known) {
    for (bool progress = true; progress;) {
      progress = false;
      for (std::size_t place = 0; place < tuple_.size(); ++place) {
        progress = swap_in(place, known) || progress;
        progress = drop_terms(place) || progress;
        progress = drop_items(place) || progress;
      }
    }
    LawResult result{.law = law_, .status = LawStatus::failed};
    char label = 'x';
    for (const PoolValue* x : tuple_) {
      result.counterexample.push_back({std::string(1, label++), x->text, x->value.any()});
    }
    result.sides = std::move(violation_.sides);
    result.note = std::move(violation_.note);
    summarise(*subject_, result);
    return result;
  }

  [[nodiscard]] const PoolValues& tuple() const { return tuple_; }

 private:
  [[gnu::cold]] bool swap_in(std::size_t place, const PoolValues& known) {
    // Beside large values each try is slow, and if the simplest will not do, few others would.
    std::size_t tries = trial_cost() > 1 ? 4 : known.size();
    for (const PoolValue* candidate : known) {
      if (tries == 0 || !candidate->simpler_than(*tuple_[place])) break;
      --tries;
      if (accept(place, candidate)) return true;
    }
    return false;
  }

  [[nodiscard]] std::size_t trial_cost() const {
    std::size_t weight = 0;
    for (const PoolValue* x : tuple_) weight += x->weight();
    return 1 + (weight / 1024);
  }

  /// Takes ever fewer terms off either end of a sum.
  [[gnu::cold]] bool drop_terms(std::size_t place) {
    const PoolValue* const before = tuple_[place];
    for (std::uint64_t span = std::bit_floor(before->origin.count); span > 0; span /= 2) {
      for (const std::uint64_t skip : {std::uint64_t{0}, span}) {
        const auto [series, first, count] = tuple_[place]->origin;
        if (span >= count || trials_left_ == 0 || (skip > 0 && series->repeats())) continue;
        const PoolValue* shorter = series->sum(first + skip, count - span);
        if (shorter != nullptr) accept(place, shorter);
      }
    }
    return tuple_[place] != before;
  }

  /// Tries without each half, then each quarter, and so on down to single items.
  [[gnu::cold]] bool drop_items(std::size_t place) {
    const PoolValue& x = *tuple_[place];
    if (x.origin.count > 1) return false;
    const Part part = parts_of(*subject_, x.value);
    const std::size_t count = count_items(x.value, part);
    for (std::size_t span = (count + 1) / 2; span > 0 && trials_left_ > 0; span /= 2) {
      for (std::size_t first = 0; first < count && trials_left_ > 0; first += span) {
        const auto refused = fault_of(*subject_, [&] {
          AnyValue rest = without(x.value, part, first, std::min(first + span, count));
          subject_->validate(rest);
          made_.emplace_front(*subject_, std::move(rest));
        });
        if (refused) continue;
        made_.front().invented = x.invented;
        made_.front().updates = x.updates;
        if (made_.front().simpler_than(x) && accept(place, &made_.front())) return true;
        made_.pop_front();
      }
    }
    return false;
  }

  /// A zero that has items suggests a fixed shape, such as a histogram's buckets.
  [[nodiscard, gnu::cold]] std::size_t count_items(const AnyValue& x, const Part& part) const {
    if (subject_->keyed()) return leaf_paths(*subject_, x).size();
    const Part zero = parts_of(*subject_, subject_->zero());
    if (zero.kind != part.kind || !zero.parts.empty() || !zero.text.empty()) return 0;
    return part.kind == Part::Kind::text ? part.text.size() : part.parts.size();
  }

  [[nodiscard, gnu::cold]] AnyValue without(const AnyValue& x, Part part, std::size_t first,
                                            std::size_t last) const {
    const auto erase = [&](auto& items) {
      items.erase(items.begin() + static_cast<std::ptrdiff_t>(first),
                  items.begin() + static_cast<std::ptrdiff_t>(last));
    };
    if (subject_->keyed()) {
      std::vector<std::string> paths = leaf_paths(*subject_, x);
      erase(paths);
      return part_at(*subject_, x, paths);
    }
    part.kind == Part::Kind::text ? erase(part.text) : erase(part.parts);
    part.edited = true;
    return subject_->put_together(part);
  }

  /// Puts the candidate in one place, or failing that wherever the same value stands.
  [[gnu::cold]] bool accept(std::size_t place, const PoolValue* candidate) {
    PoolValues once = tuple_;
    once[place] = candidate;
    PoolValues everywhere = tuple_;
    std::replace(everywhere.begin(), everywhere.end(), tuple_[place], candidate);
    return accept(once) || (everywhere != once && accept(everywhere));
  }

  [[gnu::cold]] bool accept(const PoolValues& tuple) {
    if (trials_left_ == 0) return false;
    trials_left_ -= std::min(trials_left_, trial_cost());
    std::optional<Violation> violation = LawCase::run(*subject_, law_, tuple);
    if (!violation || violation->threw() != violation_.threw()) return false;
    tuple_ = tuple;
    violation_ = std::move(*violation);
    return true;
  }

  const Subject* subject_;
  Law law_;
  PoolValues tuple_;
  Violation violation_;
  std::forward_list<PoolValue> made_;
  std::size_t trials_left_ = 5000;
};

}  // namespace handoff::detail
