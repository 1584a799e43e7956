#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/concepts.hpp>
#include <handoff/core/siphash.hpp>
#include <string>
#include <type_traits>
#include <utility>

// What follows from a monoid's minimal definition, with its optional members taken into account.

namespace handoff {

class LeafWalk;

template <HandoffMonoid M>
constexpr bool is_monotone(const M& monoid) {
  if constexpr (requires { monoid.monotone(); }) {
    return monoid.monotone();
  } else if constexpr (requires { monoid.monotone; }) {
    return monoid.monotone;
  } else {
    return false;
  }
}

template <HandoffMonoid M>
constexpr bool is_infallible(const M& monoid) {
  if constexpr (requires { monoid.infallible(); }) {
    return monoid.infallible();
  } else if constexpr (requires { monoid.infallible; }) {
    return monoid.infallible;
  } else {
    return noexcept(monoid.plus(std::declval<Value<M>&>(), std::declval<const Value<M>&>()));
  }
}

namespace detail {

/// A value that owns no memory cannot grow. Ask fixed_size(), which also knows erased monoids.
template <HandoffMonoid M>
inline constexpr bool has_fixed_size = std::is_trivially_copyable_v<Value<M>>;

/// Whether values are trees of leaves, as in KeyedMonoid. `keyed()` says so at run time.
template <HandoffMonoid M>
constexpr bool has_leaves(const M& monoid) {
  if constexpr (requires { monoid.keyed(); }) {
    return monoid.keyed();
  } else {
    return requires(const Value<M>& x, LeafWalk& walk) { monoid.leaves(x, walk); };
  }
}

template <HandoffMonoid M>
std::string parameters(const M& monoid) {
  std::string text;
  if constexpr (requires { monoid.params(); }) text = monoid.params();
  if (has_leaves(monoid) && !handoff::is_monotone(monoid)) text += ";whole";
  return text;
}

}  // namespace detail

/// The bytes of memory that each value takes, or 0 if values can grow. A value of fixed size need
/// not be measured, and is cheap to copy.
template <HandoffMonoid M>
constexpr std::size_t fixed_size(const M& monoid) {
  if constexpr (detail::has_fixed_size<M>) {
    return sizeof(Value<M>);
  } else if constexpr (requires { monoid.fixed_size(); }) {
    return monoid.fixed_size();
  } else {
    return 0;
  }
}

template <HandoffMonoid M>
constexpr bool is_fixed_size(const M& monoid) {
  return handoff::fixed_size(monoid) != 0;
}

template <HandoffMonoid M>
constexpr bool equal(const M& monoid, const Value<M>& x, const Value<M>& y) {
  if constexpr (HasEqual<M>) {
    return monoid.equal(x, y);
  } else {
    return x == y;
  }
}

template <HandoffMonoid M>
constexpr bool is_zero(const M& monoid, const Value<M>& x) {
  if constexpr (requires { monoid.is_zero(x); }) {
    return monoid.is_zero(x);
  } else {
    return handoff::equal(monoid, x, monoid.zero());
  }
}

/// Throws std::invalid_argument unless `x` is a value of this monoid.
template <HandoffMonoid M>
constexpr void validate(const M& monoid, const Value<M>& x) {
  if constexpr (requires { monoid.validate(x); }) monoid.validate(x);
}

/// x ⊕ y as a new value.
template <HandoffMonoid M>
constexpr Value<M> sum(const M& monoid, Value<M> x, const Value<M>& y) {
  monoid.plus(x, y);
  return x;
}

/// x = x ⊕ y, after which y is fit only to be destroyed or assigned to. A monoid that can then move
/// rather than copy has `absorb(x, y)`, and names itself as `absorbing`, so that a class which
/// derives from it with another `plus` does not inherit the shortcut.
template <HandoffMonoid M>
constexpr void absorb(const M& monoid, Value<M>& x, Value<M>& y) {
  if constexpr (requires { requires std::same_as<typename M::absorbing, M>; }) {
    monoid.absorb(x, y);
  } else {
    monoid.plus(x, std::as_const(y));
  }
}

/// x ⊔ y as a new value.
template <HandoffMonoid M>
constexpr Value<M> joined(const M& monoid, Value<M> x, const Value<M>& y) {
  monoid.join(x, y);
  return x;
}

/// x ⊑ y.
template <HandoffMonoid M>
constexpr bool leq(const M& monoid, const Value<M>& x, const Value<M>& y) {
  return handoff::equal(monoid, handoff::joined(monoid, y, x), y);
}

/// The name with its parameters, such as `map(count)`.
///
/// A map that is not monotone is stored and sent whole, and cannot take another's leaves or rows.
/// So its parameters end in `;whole`, which makes it another type.
template <HandoffMonoid M>
std::string signature(const M& monoid) {
  const std::string params = detail::parameters(monoid);
  return std::string(monoid.name()) + (params.empty() ? "" : '(' + params + ')');
}

/// Values mix only between monoids of equal fingerprint.
template <HandoffMonoid M>
std::uint64_t fingerprint(const M& monoid) {
  return siphash13({}, handoff::signature(monoid));
}

}  // namespace handoff
