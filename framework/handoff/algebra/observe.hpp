#pragma once

#include <concepts>
#include <handoff/algebra/concepts.hpp>
#include <handoff/algebra/in_place.hpp>
#include <iterator>
#include <span>
#include <type_traits>
#include <utility>

// Observations as values. A monoid needs only `of` for both functions here, and may make either
// faster with a member of the same name:
//
//   observe(x, observation...)   x = x ⊕ of(observation...), with no value in between. It throws,
//                                if at all, before it changes x, unless memory ran out
//   of_many(span<const T>)       the sum of of(t) over a batch

namespace handoff {
namespace detail {
HANDOFF_DETAIL_OPERATION(ObserveOperation, observe);
}  // namespace detail

/// x = x ⊕ of(observation...). A bad observation throws, and changes nothing.
template <HandoffMonoid M, class... Observation>
void observe(const M& monoid, Value<M>& x, Observation&&... observation) {
  // One that returns something is the monoid's own function, and only shares the name.
  if constexpr (requires {
                  {
                    monoid.observe(x, std::forward<Observation>(observation)...)
                  } -> std::same_as<void>;
                }) {
    static_assert(!detail::LeavesTargetAlone<detail::ObserveOperation, M, detail::Target,
                                             std::decay_t<Observation>...>,
                  "observe must change its first argument, so take it by reference");
    monoid.observe(x, std::forward<Observation>(observation)...);
  } else {
    monoid.plus(x, monoid.of(std::forward<Observation>(observation)...));
  }
}

/// The sum of `of` over a range of observations.
template <HandoffMonoid M, class Observations>
Value<M> of_many(const M& monoid, const Observations& observations) {
  using Batch = std::span<const std::iter_value_t<decltype(std::begin(observations))>>;
  if constexpr (requires { monoid.of_many(Batch(observations)); }) {
    return monoid.of_many(Batch(observations));
  } else {
    Value<M> x = monoid.zero();
    for (const auto& observation : observations) handoff::observe(monoid, x, observation);
    return x;
  }
}

}  // namespace handoff
