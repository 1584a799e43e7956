#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <handoff/laws/pool.hpp>
#include <handoff/laws/report.hpp>
#include <handoff/laws/shrink.hpp>
#include <handoff/laws/trial.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// The result so far for each law that applies.
class Verdicts {
 public:
  /// Nine years of a million updates a second.
  static constexpr double max_likely_updates = 0x1p48;

  /// Large values are costly to try, so not every triple gets every law.
  enum class Laws : std::uint8_t { all, of_one, of_two_or_three, of_three, of_plus };

  Verdicts(const Subject& subject, const ValuePool& pool) : subject_(&subject), pool_(&pool) {}

  std::optional<LawResult>& operator[](Law law) { return results_[static_cast<std::size_t>(law)]; }

  [[gnu::cold]] LawResult& record(Law law, LawStatus status, std::string note = "") {
    return (*this)[law].emplace(LawResult{.law = law, .status = status, .note = std::move(note)});
  }

  [[nodiscard]] bool failed(Law law) const {
    const auto& result = results_[static_cast<std::size_t>(law)];
    return result && result->status == LawStatus::failed;
  }

  [[nodiscard]] bool any_failed() const {
    bool any = false;
    for (const LawText& text : all_laws) any = any || (required(text.law) && failed(text.law));
    return any;
  }

  /// An exception is reported once, under the law that is about it.
  [[nodiscard]] bool ignores_exceptions(Law law) const {
    return law == Law::no_mutation ||
           (law == Law::canonical_bytes && failed(Law::bytes_round_trip)) ||
           (law != Law::bytes_round_trip && failed(Law::no_exceptions));
  }

  /// Records a failure, shrunk; or advice, if no deployment would come to these values.
  [[gnu::cold]] void fail(Law law, const PoolValues& tuple, Violation violation) {
    Shrinker shrinker(*subject_, law, tuple, std::move(violation));
    LawResult found = shrinker.run(pool_->simplest_first());
    double updates = 0;
    bool invented = false;
    for (const PoolValue* x : shrinker.tuple()) {
      updates = std::max(updates, x->updates);
      invented = invented || x->invented;
    }
    const std::string distance = "It takes about 2^" + std::to_string(std::ilogb(updates)) +
                                 " updates like the samples to come this far";
    if (updates > max_likely_updates) {
      if (!required(law)) return;
      found.status = LawStatus::advice;
      found.add_note(distance + ", so it matters only if real ones are much larger.");
    } else if (updates >= 0x1p20) {
      found.add_note(distance + '.');
    }
    if (invented && found.status == LawStatus::failed) {
      found.add_note(
          "The search made these values from parts of the samples. If one is not a value of this "
          "monoid, have validate refuse it.");
    }
    found.cases = (*this)[law]->cases;
    (*this)[law] = std::move(found);
    if (law == Law::no_exceptions && failed(law)) withdraw_exceptions();
  }

  /// Tries the laws that have held so far on one triple. False if one that is required broke.
  [[gnu::cold]] bool examine(const PoolValues& triple, Laws laws) {
    bool held = laws == Laws::of_plus || holds(Law::no_exceptions, triple);
    if (!held && !failed(Law::no_exceptions)) return false;
    for (const LawText& text : all_laws) {
      if (chosen(text, laws)) held = (holds(text.law, triple) || !required(text.law)) && held;
    }
    // Commutativity tries both orders for the equations, but would not see this.
    return (laws != Laws::all || holds(Law::no_mutation, {triple[1], triple[0]})) && held;
  }

  [[gnu::cold]] std::vector<LawResult> take() && {
    std::vector<LawResult> all;
    for (auto& result : results_) {
      if (result) all.push_back(std::move(*result));
    }
    return all;
  }

 private:
  [[nodiscard]] bool required(Law law) const {
    return law != Law::monotonicity || subject_->monotone();
  }

  /// A third value may take an equation past a limit before any pair has shown that it throws.
  [[gnu::cold]] void withdraw_exceptions() {
    for (auto& result : results_) {
      if (!result || !is_equation(result->law) || !failed(result->law) || !result->sides.empty())
        continue;
      result = LawResult{.law = result->law, .cases = result->cases};
    }
  }

  static bool chosen(const LawText& text, Laws laws) {
    if (text.arity == 0 || text.law == Law::no_exceptions) return false;
    switch (laws) {
      case Laws::all: return true;
      case Laws::of_one: return text.arity == 1;
      case Laws::of_two_or_three: return text.arity > 1 && is_equation(text.law);
      case Laws::of_three: return text.arity == 3;
      case Laws::of_plus:
        return text.law == Law::plus_associativity || text.law == Law::join_below_plus;
    }
    return false;
  }

  [[gnu::cold]] bool holds(Law law, PoolValues tuple) {
    const std::optional<LawResult>& result = (*this)[law];
    if (!result || result->cases == 0 || failed(law)) return true;
    tuple.resize(text_of(law).arity);
    std::optional<Violation> violation = LawCase::run(*subject_, law, tuple);
    if (!violation || (violation->threw() && ignores_exceptions(law))) return true;
    fail(law, tuple, std::move(*violation));
    return false;
  }

  const Subject* subject_;
  const ValuePool* pool_;
  std::array<std::optional<LawResult>, all_laws.size()> results_;
};

}  // namespace handoff::detail
