#pragma once

#include <pybind11/pybind11.h>

#include <functional>
#include <handoff/algebra/erased_monoid.hpp>
#include <handoff/codec/value.hpp>
#include <handoff/core/random.hpp>
#include <handoff/monoids/key_type.hpp>
#include <memory>
#include <stdexcept>
#include <utility>
#include <vector>

namespace handoff::python {

namespace py = pybind11;

using handoff::AnyValue;

class Recorder;
struct Rows;
struct Source;

/// Sums the observations in some rows of a table. table/fill.hpp makes these.
template <class V>
using Filler = std::function<V(const Rows&)>;

/// What stands behind an AnyMonoid. Other modules implement it: to change it, raise `abi_revision`.
class MonoidInterface : public ErasedInterface {
 public:
  using ErasedInterface::ErasedInterface;

  [[nodiscard]] virtual AnyValue sample(Random& random) const = 0;
  [[nodiscard]] virtual AnyValue from_python(py::handle value) const = 0;
  [[nodiscard]] virtual py::object to_python(const AnyValue& x) const = 0;
  [[nodiscard]] virtual AnyValue of(py::handle observation) const = 0;
  [[nodiscard]] virtual py::object read(const AnyValue& x) const = 0;

  /// The types of the keys that a read may select.
  [[nodiscard]] virtual std::vector<KeyType> outer_key_types() const { return {}; }

  /// Empty if each row must go through `of`.
  [[nodiscard]] virtual Filler<AnyValue> filler(const Source& /*source*/) const { return {}; }

  /// A new one, which must not outlive this. recorder.hpp has the class.
  [[nodiscard]] virtual std::unique_ptr<Recorder> recorder() const = 0;
};

/// An ErasedMonoid whose values convert to and from Python's. erase() makes one.
///
/// It may hold Python objects, so hold the GIL even to copy or destroy it or one of its values.
class AnyMonoid : public ErasedMonoid {
 public:
  using validated_by_load = AnyMonoid;
  using absorbing = AnyMonoid;

  explicit AnyMonoid(std::shared_ptr<const MonoidInterface> self) : ErasedMonoid(std::move(self)) {}

  [[nodiscard]] bool has_sample() const { return traits().has_sample; }

  /// A random update. Throws std::invalid_argument unless has_sample().
  [[nodiscard]] AnyValue sample(Random& random) const { return self().sample(random); }

  // What these four return shares nothing mutable with their argument.

  [[nodiscard]] AnyValue from_python(py::handle value) const { return self().from_python(value); }
  [[nodiscard]] py::object to_python(const AnyValue& x) const { return self().to_python(x); }
  [[nodiscard]] AnyValue of(py::handle observation) const { return self().of(observation); }
  [[nodiscard]] py::object read(const AnyValue& x) const { return self().read(x); }

  /// Returns `x`. Throws std::invalid_argument unless it is at least zero.
  [[nodiscard]] AnyValue as_update(AnyValue x) const {
    // A C++ value's type rules out such an update, so only a monoid with a Python part is checked.
    // No such monoid is infallible.
    if (infallible() || equal(handoff::joined(*this, zero(), x), x)) return x;
    throw std::invalid_argument(
        "an update of " + handoff::signature(*this) +
        " must be at least zero, but join(zero, x) != x for x = " + show(x));
  }

  [[nodiscard]] std::vector<KeyType> outer_key_types() const { return self().outer_key_types(); }

  [[nodiscard]] Filler<AnyValue> filler(const Source& source) const {
    return self().filler(source);
  }

 private:
  friend Recorder;

  [[nodiscard]] const MonoidInterface& self() const {
    return static_cast<const MonoidInterface&>(implementation());
  }
};

}  // namespace handoff::python
