#pragma once

#include <handoff/core/random.hpp>
#include <handoff/laws/check_laws.hpp>
#include <handoff/plugin.hpp>

// The law checker, for monoids and plugins. It needs no test framework.

namespace handoff {

/// Checks a plugin's monoid on the updates that the plugin's sample() makes.
template <Plugin P>
  requires requires(Random& random) { P::sample(random); }
[[nodiscard]] LawReport check_plugin(const LawOptions& options = {}) {
  return handoff::check_laws(
      P::monoid(), [](Random& random) { return P::sample(random); }, options);
}

}  // namespace handoff
