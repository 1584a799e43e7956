#pragma once

#include <concepts>
#include <cstddef>
#include <handoff/algebra/concepts.hpp>
#include <handoff/core/random.hpp>
#include <handoff/laws/checker.hpp>
#include <handoff/laws/options.hpp>
#include <handoff/laws/report.hpp>
#include <handoff/laws/subject.hpp>
#include <handoff/plugin.hpp>
#include <vector>

// The law checker. It needs no test framework.

namespace handoff {

/// Tries every law on the samples and on their sums and joins, then, if all hold, runs replicas
/// through short faulty simulations.
///
/// What the monoid throws on the way is reported as a failure. Throws std::invalid_argument for a
/// sample that the monoid's validate() refuses, and for bad options.
template <HandoffMonoid M>
[[nodiscard]] LawReport check_laws(const M& monoid, const std::vector<Value<M>>& samples,
                                   const LawOptions& options = {}) {
  options.validate();
  const detail::Subject subject = detail::subject_of(monoid);
  std::vector<AnyValue> erased;
  erased.reserve(samples.size());
  for (const Value<M>& sample : samples) erased.push_back(AnyValue::hold<Value<M>>(sample));
  return detail::LawChecker(subject, erased, options).run();
}

/// The same on `options.draws` samples, each made by `sampler(random)`.
template <HandoffMonoid M, std::invocable<Random&> Sampler>
[[nodiscard]] LawReport check_laws(const M& monoid, Sampler sampler,
                                   const LawOptions& options = {}) {
  options.validate();
  Random random(options.seed);
  std::vector<Value<M>> samples;
  samples.reserve(options.draws);
  for (std::size_t n = 0; n < options.draws; ++n) samples.push_back(sampler(random));
  return handoff::check_laws(monoid, samples, options);
}

/// Checks a plugin's monoid on the updates that the plugin's sample() makes.
template <Plugin P>
  requires requires(Random& random) { P::sample(random); }
[[nodiscard]] LawReport check_plugin(const LawOptions& options = {}) {
  return handoff::check_laws(
      P::monoid(), [](Random& random) { return P::sample(random); }, options);
}

}  // namespace handoff
