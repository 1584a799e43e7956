#pragma once

#include <concepts>
#include <handoff/algebra/concepts.hpp>
#include <handoff/algebra/in_place.hpp>

// What Resettable needs of the monoids within it, and of those around it.

namespace handoff {
namespace detail {
HANDOFF_DETAIL_OPERATION(MinusOperation, minus);
}  // namespace detail

/// A monoid in which one value can be taken from another.
///
/// Minimal definition, beside HandoffMonoid's
///   minus(x, y)    x = what x has beyond y, in place. y may be any value, also one above x or
///                  unordered with it, so a count stops at zero: `x -= std::min(x, y)`
///
/// Laws
///   (x ⊕ y) − y = x, unless the sum has saturated
///   x − y = 0 if x ⊑ y
///
/// Optional member
///   subtracts()    false if `minus` may not be called, for parts that are chosen at run time
///
/// Models: Count, DecimalSum, FloatSum, Moments, Histogram, Quantiles, Counts and CountMin, and a
/// MapOf, Record, Window or Once of models. The last two keep the first law for what x and y do not
/// share: an id counts once, and a bucket may expire.
template <class M>
concept Subtractable = HandoffMonoid<M> && detail::WorksInPlace<detail::MinusOperation, M> &&
                       requires(const M& monoid, Value<M>& x, const Value<M>& y) {
                         { monoid.minus(x, y) } -> std::same_as<void>;
                       };

template <HandoffMonoid M>
constexpr bool subtracts(const M& monoid) {
  if constexpr (requires { monoid.subtracts(); }) {
    return Subtractable<M> && monoid.subtracts();
  } else {
    return Subtractable<M>;
  }
}

namespace detail {

template <class M>
concept HasPool = requires(const M& monoid, Value<M>& x, const Value<M>& y) {
  { monoid.pool(x, y) } -> std::same_as<void>;
};

}  // namespace detail

/// Adds y to x for a read, where the two were counted apart, as a window's buckets are.
///
/// That is ⊕, except that each Resettable within them has a mark of its own, which ⊕ would take for
/// a repeat of the other's. So a Resettable, and what holds one, has a member `pool`.
template <HandoffMonoid M>
void pool(const M& monoid, Value<M>& x, const Value<M>& y) {
  if constexpr (detail::HasPool<M>) {
    monoid.pool(x, y);
  } else {
    monoid.plus(x, y);
  }
}

}  // namespace handoff
