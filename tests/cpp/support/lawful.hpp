#pragma once

#include <catch2/catch_test_macros.hpp>
#include <handoff/laws/catch2.hpp>

namespace handoff::test {

/// A quick check of a monotone monoid, on its own samples.
template <class M>
void check_lawful(const M& monoid) {
  CHECK(is_monotone(monoid));
  HANDOFF_CHECK_LAWS(monoid, [&](Random& random) { return monoid.sample(random); },
                     {.cases = 150, .draws = 24, .simulations = 2, .steps = 60, .max_items = 200});
}

}  // namespace handoff::test
