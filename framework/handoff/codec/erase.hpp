#pragma once

#include <handoff/algebra/erased_monoid.hpp>
#include <handoff/algebra/expiring.hpp>
#include <handoff/algebra/minus.hpp>
#include <handoff/algebra/show.hpp>
#include <handoff/codec/value.hpp>
#include <memory>
#include <string>
#include <string_view>

// A static monoid as an ErasedMonoid. This is in codec/ because that includes its bytes.

namespace handoff::detail {

/// Implements ErasedInterface for M. What `Interface` adds to that is left to a subclass.
template <HandoffMonoid M, class Interface = ErasedInterface>
class Erased : public Interface {
  using V = Value<M>;

 public:
  [[gnu::cold]] explicit Erased(const M& monoid, bool has_sample = false)
      : Interface({.name = std::string(monoid.name()),
                   .params = detail::parameters(monoid),
                   .monotone = handoff::is_monotone(monoid),
                   .infallible = handoff::is_infallible(monoid),
                   .keyed = handoff::is_keyed(monoid),
                   .timed = handoff::is_timed(monoid),
                   .expires = handoff::expires(monoid),
                   .subtracts = handoff::subtracts(monoid),
                   .has_sample = has_sample,
                   .has_bytes = HasBytes<M>,
                   .load_validates = LoadValidates<M>,
                   .fixed_size = handoff::fixed_size(monoid)}),
        m_(monoid) {}

  [[nodiscard]] AnyValue zero() const override { return AnyValue::hold<V>(m_.zero()); }
  void plus(AnyValue& x, const AnyValue& y) const override { m_.plus(x.as<V>(), y.as<V>()); }
  void absorb(AnyValue& x, AnyValue& y) const override {
    handoff::absorb(m_, x.as<V>(), y.as<V>());
  }
  void join(AnyValue& x, const AnyValue& y) const override { m_.join(x.as<V>(), y.as<V>()); }

  void minus(AnyValue& x, const AnyValue& y) const override {
    if constexpr (Subtractable<M>) m_.minus(x.as<V>(), y.as<V>());
  }
  void pool(AnyValue& x, const AnyValue& y) const override {
    handoff::pool(m_, x.as<V>(), y.as<V>());
  }
  void retime(AnyValue& x, Retiming& how) const override {
    if constexpr (TimedMonoid<M>) handoff::retime(m_, x.as<V>(), how);
  }

  [[nodiscard]] bool equal(const AnyValue& x, const AnyValue& y) const override {
    return handoff::equal(m_, x.as<V>(), y.as<V>());
  }
  [[nodiscard]] bool is_zero(const AnyValue& x) const override {
    return handoff::is_zero(m_, x.as<V>());
  }
  void validate(const AnyValue& x) const override { handoff::validate(m_, x.as<V>()); }

  void save(OutputArchive& archive, const AnyValue& x) const override {
    if constexpr (HasBytes<M>) handoff::save_value(m_, archive, x.as<V>());
  }
  void load(InputArchive& archive, AnyValue& x) const override {
    if constexpr (HasBytes<M>) detail::load_into(m_, archive, x.as<V>());
  }
  void lay_out(Layout& layout) const override {
    if constexpr (requires {
                    requires HasBytes<M>;
                    m_.lay_out(layout);
                  })
      m_.lay_out(layout);
  }
  [[nodiscard]] std::string show(const AnyValue& x) const override {
    return handoff::show(m_, x.as<V>());
  }

  void leaves(const AnyValue& x, LeafWalk& walk) const override {
    handoff::leaves(m_, x.as<V>(), walk);
  }
  void expiring(const AnyValue& x, const AnyValue& y, LeafWalk& walk) const override {
    handoff::expiring(m_, x.as<V>(), y.as<V>(), walk);
  }
  void drop_expired(AnyValue& x, const AnyValue& y) const override {
    handoff::drop_expired(m_, x.as<V>(), y.as<V>());
  }
  bool copy_leaf(AnyValue& into, const AnyValue& from, std::string_view path) const override {
    return handoff::copy_leaf(m_, into.as<V>(), from.as<V>(), path);
  }
  void move_leaf(AnyValue& into, AnyValue& from, std::string_view path) const override {
    handoff::move_leaf(m_, into.as<V>(), from.as<V>(), path);
  }

 protected:
  M m_;
};

/// Its values are AnyValues that hold a Value<M>.
template <HandoffMonoid M>
[[gnu::cold]] ErasedMonoid erase_type(const M& monoid) {
  // As a pointer to the base, so that all monoids share the code that counts references.
  const ErasedInterface* erased = new Erased<M>(monoid);
  return ErasedMonoid(std::shared_ptr<const ErasedInterface>(erased));
}

}  // namespace handoff::detail
