#pragma once

#include <concepts>
#include <cstddef>
#include <handoff/algebra/concepts.hpp>
#include <handoff/core/random.hpp>
#include <handoff/laws/options.hpp>
#include <handoff/laws/report.hpp>
#include <handoff/laws/subject.hpp>
#include <vector>

// The checker is the same code for every monoid. With this macro, which the CMake target
// handoff::laws sets, checker.cpp compiles it once and no other file has to.
#ifndef HANDOFF_COMPILED_CHECKER
#include <handoff/laws/checker.hpp>
#endif

namespace handoff {
namespace detail {

LawReport run_compiled_checker(const Subject& subject, const std::vector<AnyValue>& samples,
                               const LawOptions& options);

}  // namespace detail

/// Tries every law on the samples and on their sums and joins, then, if all hold, runs replicas
/// through short faulty simulations.
///
/// What the monoid throws on the way is reported as a failure. Throws std::invalid_argument for a
/// sample that the monoid's validate() refuses, and for bad options.
template <HandoffMonoid M>
[[nodiscard, gnu::cold]] LawReport check_laws(const M& monoid, const std::vector<Value<M>>& samples,
                                              const LawOptions& options = {}) {
  options.validate();
  const detail::Subject subject = detail::subject_of(monoid);
  std::vector<AnyValue> erased;
  erased.reserve(samples.size());
  for (const Value<M>& sample : samples) erased.push_back(AnyValue::hold<Value<M>>(sample));
#ifdef HANDOFF_COMPILED_CHECKER
  return detail::run_compiled_checker(subject, erased, options);
#else
  return detail::LawChecker(subject, erased, options).run();
#endif
}

/// The same on `options.draws` samples, each made by `sampler(random)`.
template <HandoffMonoid M, std::invocable<Random&> Sampler>
[[nodiscard, gnu::cold]] LawReport check_laws(const M& monoid, Sampler sampler,
                                              const LawOptions& options = {}) {
  options.validate();
  Random random(options.seed);
  std::vector<Value<M>> samples;
  samples.reserve(options.draws);
  for (std::size_t n = 0; n < options.draws; ++n) samples.push_back(sampler(random));
  return handoff::check_laws(monoid, samples, options);
}

}  // namespace handoff
