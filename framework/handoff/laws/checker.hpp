#pragma once

#include <cstddef>
#include <handoff/core/random.hpp>
#include <handoff/laws/options.hpp>
#include <handoff/laws/pool.hpp>
#include <handoff/laws/report.hpp>
#include <handoff/laws/trial.hpp>
#include <handoff/laws/verdicts.hpp>
#include <handoff/laws/wide_search.hpp>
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
      : subject_(&subject),
        options_(options),
        random_(options.seed),
        pool_(subject, samples),
        verdicts_(subject, pool_) {}

  [[gnu::cold]] LawReport run() && {
    const PoolValues samples = pool_.samples();
    count(samples);
    // An operation that changes its inputs would spoil the pool, and with it every other verdict.
    search(Law::no_mutation);
    if (!verdicts_.failed(Law::no_mutation)) {
      pool_.grow(options_, random_);
      search(Law::no_mutation);
    }
    search(Law::no_exceptions);
    for (const LawText& text : all_laws) {
      if (text.arity > 0 && !verdicts_[text.law]) search(text.law);
    }
    const Extent extent = search_widely();
    if (!subject_->monotone()) advise_on_monotonicity();
    if (options_.simulations > 0) simulate(samples);
    if (!subject_->monotone() && verdicts_.any_failed())
      verdicts_.record(Law::monotonicity, LawStatus::skipped);

    return {.signature = handoff::signature(*subject_),
            .sample_count = samples.size(),
            .value_count = pool_.size(),
            .seed = options_.seed,
            .results = std::move(verdicts_).take(),
            .extent = extent};
  }

 private:
  [[gnu::cold]] Extent search_widely() {
    Extent extent;
    for (std::size_t n = 0; n < pool_.size(); n += 1 + (pool_.size() / 4096)) {
      include(extent, parts_of(*subject_, pool_[n]->value, /*sorted=*/false), *pool_[n]);
    }
    if (!verdicts_.any_failed() && options_.seconds > 0) {
      WideSearch(*subject_, options_, pool_, verdicts_, extent).run();
    }
    return extent;
  }

  [[gnu::cold]] void count(const PoolValues& samples) {
    // The pool tells values apart by their bytes too; here only equality counts.
    PoolValues distinct;
    for (const PoolValue* x : samples) {
      bool known = false;
      for (const PoolValue* y : distinct) known = known || subject_->equal(x->value, y->value);
      if (!known) distinct.push_back(x);
      if (distinct.size() == options_.min_samples) {
        verdicts_.record(Law::enough_samples, LawStatus::passed).cases = samples.size();
        return;
      }
    }
    verdicts_
        .record(Law::enough_samples, LawStatus::failed,
                "Found " + plural(distinct.size(), "distinct sample") +
                    " besides zero, and needs " + std::to_string(options_.min_samples) +
                    ". Give more, or lower min_samples if the monoid has no more values.")
        .cases = samples.size();
  }

  [[gnu::cold]] void search(Law law) {
    const bool about_bytes = law == Law::bytes_round_trip || law == Law::canonical_bytes;
    if (law >= Law::leaves_cover && !subject_->keyed()) return;
    if (law != Law::no_mutation && verdicts_.failed(Law::no_mutation)) {
      verdicts_.record(law, LawStatus::skipped);
    } else if (!about_bytes || subject_->traits().has_bytes) {
      try_cases(law);
    } else if (law == Law::bytes_round_trip) {
      verdicts_.record(
          law, LawStatus::advice,
          "The values have no bytes, so they cannot leave this process. Give the value a cereal "
          "serialize(), or the monoid save() and load().");
    }
  }

  [[gnu::cold]] void try_cases(Law law) {
    const bool ignore_exceptions = verdicts_.ignores_exceptions(law);
    std::size_t cases = 0;
    LawResult& result = verdicts_.record(law, LawStatus::passed);
    pool_.search(text_of(law).arity, options_.cases, random_, [&](const PoolValues& tuple) {
      std::optional<Violation> violation = LawCase::run(*subject_, law, tuple);
      if (violation && violation->threw() && ignore_exceptions) return false;
      ++cases;
      if (!violation) return false;
      verdicts_.fail(law, tuple, std::move(*violation));
      return true;
    });
    result.cases = cases;
    if (cases == 0) result.status = LawStatus::skipped;
  }

  [[gnu::cold]] void advise_on_monotonicity() {
    LawResult& result = *verdicts_[Law::monotonicity];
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
    if (verdicts_.any_failed()) {
      verdicts_.record(Law::simulation, LawStatus::skipped);
      return;
    }
    LawResult& result = verdicts_.record(Law::simulation, LawStatus::passed);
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
  Verdicts verdicts_;
};

}  // namespace handoff::detail
