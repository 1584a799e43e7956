#pragma once

#include <array>
#include <cstddef>
#include <handoff/core/random.hpp>
#include <handoff/laws/options.hpp>
#include <handoff/laws/pool.hpp>
#include <handoff/laws/report.hpp>
#include <handoff/laws/shrink.hpp>
#include <handoff/laws/trial.hpp>
#include <handoff/sim/trace.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// One run of check_laws, whose options have been validated.
class LawChecker {
 public:
  LawChecker(const Subject& subject, const std::vector<AnyValue>& samples,
             const LawOptions& options)
      : subject_(&subject), options_(options), random_(options.seed), pool_(subject, samples) {}

  [[gnu::cold]] LawReport run() && {
    const PoolValues samples = pool_.samples();
    count(samples);
    // An operation that changes its inputs would spoil the pool, and with it every other verdict.
    search(Law::no_mutation);
    if (!failed(Law::no_mutation)) {
      pool_.grow(options_, random_);
      search(Law::no_mutation);
    }
    search(Law::no_exceptions);
    for (const LawText& text : all_laws) {
      if (text.arity > 0 && !result_of(text.law)) search(text.law);
    }
    if (!subject_->monotone()) advise_on_monotonicity();
    if (options_.simulations > 0) simulate(samples);
    if (!subject_->monotone() && any_failed()) record(Law::monotonicity, LawStatus::skipped);

    LawReport report{.signature = handoff::signature(*subject_),
                     .sample_count = samples.size(),
                     .value_count = pool_.size(),
                     .seed = options_.seed};
    for (auto& result : results_) {
      if (result) report.results.push_back(std::move(*result));
    }
    return report;
  }

 private:
  std::optional<LawResult>& result_of(Law law) { return results_[static_cast<std::size_t>(law)]; }

  bool failed(Law law) { return result_of(law) && result_of(law)->status == LawStatus::failed; }

  bool any_failed() {
    bool any = false;
    for (const LawText& text : all_laws) any = any || failed(text.law);
    return any;
  }

  [[gnu::cold]] LawResult& record(Law law, LawStatus status, std::string note = "") {
    return result_of(law).emplace(LawResult{.law = law, .status = status, .note = std::move(note)});
  }

  [[gnu::cold]] void count(const PoolValues& samples) {
    // The pool tells values apart by their bytes too; here only equality counts.
    PoolValues distinct;
    for (const PoolValue* x : samples) {
      bool known = false;
      for (const PoolValue* y : distinct) known = known || subject_->equal(x->value, y->value);
      if (!known) distinct.push_back(x);
      if (distinct.size() == options_.min_samples) {
        record(Law::enough_samples, LawStatus::passed).cases = samples.size();
        return;
      }
    }
    record(Law::enough_samples, LawStatus::failed,
           "Found " + plural(distinct.size(), "distinct sample") + " besides zero, and needs " +
               std::to_string(options_.min_samples) +
               ". Give more, or lower min_samples if the monoid has no more values.")
        .cases = samples.size();
  }

  [[gnu::cold]] void search(Law law) {
    const bool about_bytes = law == Law::bytes_round_trip || law == Law::canonical_bytes;
    if (law >= Law::leaves_cover && !subject_->keyed()) return;
    if (law != Law::no_mutation && failed(Law::no_mutation)) {
      record(law, LawStatus::skipped);
    } else if (!about_bytes || subject_->traits().has_bytes) {
      try_cases(law);
    } else if (law == Law::bytes_round_trip) {
      record(law, LawStatus::advice,
             "The values have no bytes, so they cannot leave this process. Give the value a cereal "
             "serialize(), or the monoid save() and load().");
    }
  }

  [[gnu::cold]] void try_cases(Law law) {
    // An exception is reported once, under the law that is about it.
    const bool ignore_exceptions = law == Law::no_mutation ||
                                   (law == Law::canonical_bytes && failed(Law::bytes_round_trip)) ||
                                   (law != Law::bytes_round_trip && failed(Law::no_exceptions));
    std::size_t cases = 0;
    LawResult& result = record(law, LawStatus::passed);
    pool_.search(text_of(law).arity, options_.cases, random_, [&](const PoolValues& tuple) {
      std::optional<Violation> violation = LawCase::run(*subject_, law, tuple);
      if (violation && violation->threw() && ignore_exceptions) return false;
      ++cases;
      if (!violation) return false;
      result = Shrinker(*subject_, law, tuple, std::move(*violation)).run(pool_.simplest_first());
      return true;
    });
    result.cases = cases;
    if (cases == 0) result.status = LawStatus::skipped;
  }

  [[gnu::cold]] void advise_on_monotonicity() {
    LawResult& result = *result_of(Law::monotonicity);
    if (std::exchange(result.status, LawStatus::advice) == LawStatus::failed) {
      result.note +=
          "\nThe monoid is not monotone, and rightly does not say that it is. Totals are exact, "
          "but reads may lag until updates pause.";
    } else {
      result.note =
          "This held in every case tried. If it always does, declare the monoid monotone for "
          "fresher reads.";
    }
  }

  /// Keeps the failing run with the fewest steps.
  [[gnu::cold]] void simulate(const PoolValues& samples) {
    if (any_failed()) {
      record(Law::simulation, LawStatus::skipped);
      return;
    }
    LawResult& result = record(Law::simulation, LawStatus::passed);
    result.cases = options_.simulations;
    const auto sampler = [&](Random& random) {
      subject_->check_interrupt();
      return random.pick(samples)->value;
    };
    TraceOptions plan{
        .steps = options_.steps, .max_nodes = 5, .bytes = subject_->traits().has_bytes};
    for (std::size_t run = 0; run < options_.simulations; ++run) {
      plan.seed = random_.bits();
      TraceResult trace;
      const auto fault = fault_of(*subject_, [&] {
        trace = Trace<Replica<AlwaysShown>, /*OnlyViews=*/true>(*subject_, sampler, plan).run();
      });
      if (trace.ok && !fault) continue;
      result.status = LawStatus::failed;
      // The trace's advice on replay is cut off, since the report's seed replays it.
      result.note = fault ? "A simulation raised " + *fault
                          : trace.failure.substr(0, trace.failure.rfind("\nreplay:"));
      if (trace.steps <= 1) return;
      plan.steps = trace.steps - 1;
    }
  }

  const Subject* subject_;
  LawOptions options_;
  Random random_;
  ValuePool pool_;
  std::array<std::optional<LawResult>, all_laws.size()> results_;
};

}  // namespace handoff::detail
