#pragma once

#include <handoff/replica/merge.hpp>
#include <optional>
#include <utility>

namespace handoff::detail {

/// What a node had fetched before it had to start again. Reads show this until the new value is
/// whole, so that none falls to a part of it. It is never sent.
template <HandoffMonoid M>
class OldValue {
  using V = Value<M>;

 public:
  /// Null unless it is shown.
  [[nodiscard]] const V* get() const { return shown_ ? &*value_ : nullptr; }
  V* get() { return shown_ ? &*value_ : nullptr; }

  void show(V value) {
    value_ = std::move(value);
    shown_ = true;
  }

  /// The object stays, since a caller may have a reference to it.
  void drop(const M& monoid) {
    if (shown_) *value_ = monoid.zero();
    shown_ = false;
  }

  /// Adds an update to both values, or to neither.
  void add(State<M>& state, const V& delta) {
    if (!shown_) {
      detail::add(state, delta);
      return;
    }
    Scope<M> scope(state.monoid);
    scope.include(delta);
    V part = handoff::sum(state.monoid, scope.part(*value_), delta);
    detail::add(state, delta);
    scope.commit(*value_, part);
  }

  /// Lets reads go on rising meanwhile, even if no root can be reached.
  void raise(const M& monoid, const V& page) {
    if (!shown_) return;
    Scope<M> scope(monoid);
    scope.include(page);
    V part = scope.part(*value_);
    raise_to(monoid, part, page);
    scope.commit(*value_, part);
  }

 private:
  std::optional<V> value_;
  bool shown_ = false;
};

}  // namespace handoff::detail
