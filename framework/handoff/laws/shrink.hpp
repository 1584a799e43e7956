#pragma once

#include <algorithm>
#include <cstddef>
#include <forward_list>
#include <handoff/laws/pool.hpp>
#include <handoff/laws/report.hpp>
#include <handoff/laws/trial.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Makes a counterexample simpler for as long as it breaks the law in the same way.
///
/// It invents no numbers, which might not be values of the monoid: it swaps in simpler values that
/// are known, and drops items from collections.
class Shrinker {
 public:
  Shrinker(const Subject& subject, Law law, PoolValues tuple, Violation violation)
      : subject_(&subject), law_(law), tuple_(std::move(tuple)), violation_(std::move(violation)) {}

  /// `known` is sorted, simplest first.
  [[gnu::cold]] LawResult run(const PoolValues& known) && {
    for (bool progress = true; progress;) {
      progress = false;
      for (std::size_t place = 0; place < tuple_.size(); ++place) {
        progress = swap_in(place, known) || progress;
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
    return result;
  }

 private:
  [[gnu::cold]] bool swap_in(std::size_t place, const PoolValues& known) {
    for (const PoolValue* candidate : known) {
      if (!candidate->simpler_than(*tuple_[place])) break;
      if (accept(place, candidate)) return true;
    }
    return false;
  }

  /// Tries without each half, then each quarter, and so on down to single items.
  [[gnu::cold]] bool drop_items(std::size_t place) {
    const PoolValue& x = *tuple_[place];
    const std::size_t count = count_items(x.value);
    for (std::size_t span = (count + 1) / 2; span > 0 && trials_left_ > 0; span /= 2) {
      for (std::size_t first = 0; first < count && trials_left_ > 0; first += span) {
        const auto refused = fault_of(*subject_, [&] {
          AnyValue rest = without(x.value, first, std::min(first + span, count));
          subject_->validate(rest);
          made_.emplace_front(*subject_, std::move(rest));
        });
        if (refused) continue;
        if (made_.front().simpler_than(x) && accept(place, &made_.front())) return true;
        made_.pop_front();
      }
    }
    return false;
  }

  [[nodiscard]] std::size_t count_items(const AnyValue& x) const {
    if (subject_->count_items) return subject_->count_items(x);
    return subject_->keyed() ? leaf_paths(*subject_, x).size() : 0;
  }

  [[nodiscard, gnu::cold]] AnyValue without(const AnyValue& x, std::size_t first,
                                            std::size_t last) const {
    if (subject_->drop_items) return subject_->drop_items(x, first, last);
    std::vector<std::string> paths = leaf_paths(*subject_, x);
    paths.erase(paths.begin() + static_cast<std::ptrdiff_t>(first),
                paths.begin() + static_cast<std::ptrdiff_t>(last));
    return part_at(*subject_, x, paths);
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
    --trials_left_;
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
