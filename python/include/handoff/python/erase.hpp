#pragma once

#include <handoff/codec/erase.hpp>
#include <handoff/python/any_monoid.hpp>
#include <handoff/python/convert.hpp>
#include <handoff/python/recorder.hpp>
#include <handoff/python/table/fill.hpp>
#include <memory>
#include <utility>
#include <vector>

namespace handoff::python {
namespace detail {

/// The ways to take observations that are faster than `of` and `plus`, and give the same result.
template <HandoffMonoid M, class C, class Interface>
class Observing : public handoff::detail::Erased<M, Interface> {
  using Base = handoff::detail::Erased<M, Interface>;

 public:
  using Base::Base;

  [[nodiscard]] Filler<AnyValue> filler(const Source& source) const final {
    return erased_filler<M, C>(this->m_, source);
  }

  [[nodiscard]] std::unique_ptr<Recorder> recorder() const final {
    return make_recorder<M, C>(*this, this->m_);
  }
};

template <HandoffMonoid M, class C>
class Converting final : public Observing<M, C, MonoidInterface> {
  static_assert(handoff::detail::HasBytes<M>,
                "give the value a cereal serialize(), or the monoid save() and load()");
  using V = Value<M>;
  using Base = Observing<M, C, MonoidInterface>;
  using Base::m_;

 public:
  explicit Converting(const M& monoid) : Base(monoid, C::has_sample(monoid)) {}

  [[nodiscard]] AnyValue sample(Random& random) const override {
    return AnyValue::hold<V>(C::sample(m_, random));
  }
  [[nodiscard]] AnyValue from_python(py::handle value) const override {
    return validated(C::from_python(m_, value));
  }
  [[nodiscard]] py::object to_python(const AnyValue& x) const override {
    return C::to_python(m_, x.as<V>());
  }
  [[nodiscard]] AnyValue of(py::handle observation) const override {
    return validated(C::of(m_, observation));
  }
  [[nodiscard]] py::object read(const AnyValue& x) const override { return C::read(m_, x.as<V>()); }
  [[nodiscard]] std::vector<KeyType> outer_key_types() const override { return outer_keys_; }

 private:
  [[nodiscard]] AnyValue validated(V x) const {
    handoff::validate(m_, x);
    return AnyValue::hold(std::move(x));
  }

  std::vector<KeyType> outer_keys_ = python::outer_key_types(m_);
};

}  // namespace detail

/// Wraps a monoid. Its values are AnyValues that hold a Value<M>, converted as `C` says.
template <HandoffMonoid M, class C = Convert<M>>
AnyMonoid erase(const M& monoid) {
  return AnyMonoid(std::make_shared<const detail::Converting<M, C>>(monoid));
}

}  // namespace handoff::python
