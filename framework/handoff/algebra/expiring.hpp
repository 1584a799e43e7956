#pragma once

#include <handoff/algebra/keyed.hpp>

namespace handoff {

/// A keyed monoid in which an operation may drop leaves. A node deletes their rows at once, and
/// clears their bytes from the disk.
///
/// Minimal definition, beside KeyedMonoid's
///   expires()              false if this object never drops a leaf after all
///   expiring(x, y, walk)   visits the leaves of x that x ⊕ y and x ⊔ y lack, at a cost that
///                          follows y and their number
///   drop_expired(x, y)     takes those leaves out of x, and changes nothing else
///
/// `leaves` reports each *head*, the part that says what has expired, by `walk.head`.
///
/// Laws, where x lacks the leaf at p because it has expired
///   copy_leaf(0, x, p) expires that leaf in any value that it is added to, and x ⊕ it = x
///   p starts with the path of its head, and sorts before the live leaves under that head
///
/// Models: Window, and any combinator that holds one.
template <class M>
concept ExpiringMonoid =
    KeyedMonoid<M> && requires(const M& monoid, Value<M>& x, const Value<M>& y, LeafWalk& walk) {
      { monoid.expires() } -> std::same_as<bool>;
      monoid.expiring(y, y, walk);
      monoid.drop_expired(x, y);
    };

template <HandoffMonoid M>
constexpr bool expires(const M& monoid) {
  if constexpr (ExpiringMonoid<M>) {
    return monoid.expires();
  } else {
    return false;
  }
}

template <HandoffMonoid M>
void expiring(const M& monoid, const Value<M>& x, const Value<M>& y, LeafWalk& walk) {
  if constexpr (ExpiringMonoid<M>) {
    if (monoid.expires()) monoid.expiring(x, y, walk);
  }
}

template <HandoffMonoid M>
void drop_expired(const M& monoid, Value<M>& x, const Value<M>& y) {
  if constexpr (ExpiringMonoid<M>) {
    if (monoid.expires()) monoid.drop_expired(x, y);
  }
}

namespace detail {

/// For a map of any kind, whose entries are values of `inner` other than zero.
template <HandoffMonoid Inner, class Entries>
void drop_expired_in_entries(const Inner& inner, Entries& x, const Entries& y) {
  for (const auto& [key, value] : y) {
    const auto held = x.find(key);
    if (held == x.end()) continue;
    handoff::drop_expired(inner, held->second, value);
    if (handoff::is_zero(inner, held->second)) x.erase(held);
  }
}

}  // namespace detail
}  // namespace handoff
