#pragma once

#include <concepts>
#include <handoff/algebra/in_place.hpp>
#include <string_view>

namespace handoff {

template <class M>
using Value = typename M::value_type;

// One concept for each operation, so that a compiler names the one that is missing.

template <class M>
concept HasValueType = std::copyable<typename M::value_type>;

template <class M>
concept HasName = requires(const M& monoid) {
  { monoid.name() } -> std::convertible_to<std::string_view>;
};

template <class M>
concept HasZero = requires(const M& monoid) {
  { monoid.zero() } -> std::convertible_to<Value<M>>;
};

namespace detail {
HANDOFF_DETAIL_OPERATION(PlusOperation, plus);
HANDOFF_DETAIL_OPERATION(JoinOperation, join);
}  // namespace detail

template <class M>
concept PlusWorksInPlace = detail::or_say(
    detail::WorksInPlace<detail::PlusOperation, M>,
    "plus must change its first argument, so take it by reference: void plus(T& x, const T& y)");

template <class M>
concept JoinWorksInPlace = detail::or_say(
    detail::WorksInPlace<detail::JoinOperation, M>,
    "join must change its first argument, so take it by reference: void join(T& x, const T& y)");

// These return void so that a `plus` that returns its result, and changes nothing, is refused.
template <class M>
concept HasPlus = requires(const M& monoid, Value<M>& x, const Value<M>& y) {
  { monoid.plus(x, y) } -> std::same_as<void>;
};

template <class M>
concept HasJoin = requires(const M& monoid, Value<M>& x, const Value<M>& y) {
  { monoid.join(x, y) } -> std::same_as<void>;
};

template <class M>
concept HasEqual = requires(const M& monoid, const Value<M>& x) {
  { monoid.equal(x, x) } -> std::convertible_to<bool>;
};

template <class M>
concept HasEquality = HasEqual<M> || std::equality_comparable<Value<M>>;

// An optional member that lacks a `const` would go unnoticed: monoids of different parameters would
// mix, or bad values would pass.

template <class M>
concept ParamsIsConst =
    !requires(M& monoid) { monoid.params(); } || requires(const M& monoid) { monoid.params(); };

template <class M>
concept ValidateIsConst = !requires(M& monoid, Value<M>& x) { monoid.validate(x); } ||
                          requires(const M& monoid, const Value<M>& x) { monoid.validate(x); };

template <class M>
concept EqualIsConst = !requires(M& monoid, Value<M>& x) { monoid.equal(x, x); } || HasEqual<M>;

/// What the engine hands off: a commutative monoid that is also a join-semilattice.
///
/// A monoid is an object, because one value type has several and some have run-time parameters.
/// It is copied freely, so keep large parameters behind a shared pointer.
///
/// Minimal definition
///   value_type     copyable, with == and moves that do not throw
///   name()         identifies the monoid in bytes
///   zero()         0
///   plus(x, y)     x = x ⊕ y, in place, so x is a reference; x and y are distinct objects
///   join(x, y)     x = x ⊔ y, likewise. It defines the order: x ⊑ y when x ⊔ y = y
///
/// Laws
///   ⊕ is commutative and associative, with identity 0
///   ⊔ is idempotent, commutative and associative
///   0 is the bottom:      0 ⊔ x = x
///   join is below plus:   x ⊔ y ⊑ x ⊕ y
///
/// Optional members
///   monotone       true promises x ⊑ y ⇒ x ⊕ z ⊑ y ⊕ z, which gives fresher reads
///   infallible     true promises that plus throws only for lack of memory, so that updates need
///                  no copy; the default is whether plus is noexcept
///   params()       text that tells this monoid from others of the same name
///   equal(x, y)    in place of ==
///   is_zero(x)     in place of a comparison with zero()
///   validate(x)    throws std::invalid_argument unless x is a value of this monoid
///   save(archive, x), load(archive, x)   in place of cereal's serialisation of value_type
///   show(x)        text for reports, in place of operator<<
///   retime(x, how) for values that expire: see TimedMonoid
/// `monotone` and `infallible` may be constants or functions. Every function is const or static.
///
/// Models: Count, MapOf, Record and the others in handoff/monoids.
template <class M>
concept HandoffMonoid = std::copyable<M> && HasValueType<M> && HasName<M> && HasZero<M> &&
                        PlusWorksInPlace<M> && HasPlus<M> && JoinWorksInPlace<M> && HasJoin<M> &&
                        HasEquality<M> && ParamsIsConst<M> && ValidateIsConst<M> && EqualIsConst<M>;

}  // namespace handoff
