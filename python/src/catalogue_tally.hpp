#pragma once

#include <pybind11/pybind11.h>

#include <cstdint>
#include <handoff/monoids/decimal_sum.hpp>
#include <handoff/python/erase.hpp>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

// The catalogue's monoids whose values mean nothing without their parameters. What an observation
// is follows from a monoid's overloads of `of`, so no entry needs code of its own here.

namespace handoff::python::catalogue {

class TallyInterface;

/// Such a value with its monoid, which is how Python holds it. It never changes.
struct Tally {
  std::shared_ptr<const TallyInterface> monoid;
  AnyValue value;
};

/// What is the same for every such monoid.
// NOLINTNEXTLINE(misc-multiple-inheritance): each Tally keeps its monoid alive
class TallyInterface : public MonoidInterface, public std::enable_shared_from_this<TallyInterface> {
 public:
  using MonoidInterface::MonoidInterface;

  // The monoid's Python class and its arguments. To hold the instance would make a cycle that the
  // garbage collector cannot see.
  py::object python_class;
  py::dict parameters;

  [[nodiscard]] AnyMonoid any() const { return AnyMonoid(shared_from_this()); }

  [[nodiscard]] bool mixes_with(const TallyInterface& other) const {
    return this == &other ||
           (traits().name == other.traits().name && traits().params == other.traits().params);
  }

  [[nodiscard]] AnyValue from_python(py::handle value) const final {
    if (!py::isinstance<Tally>(value)) {
      throw_wrong_type("a value of " + signature(any()), "a Tally, such as of() makes", value);
    }
    const auto& tally = value.cast<const Tally&>();
    if (mixes_with(*tally.monoid)) return tally.value;
    throw MonoidMismatch("a value of " + signature(tally.monoid->any()) + " does not mix with " +
                         signature(any()));
  }

  [[nodiscard]] py::object to_python(const AnyValue& x) const final {
    return py::cast(Tally{shared_from_this(), x});
  }
};

/// An exact amount, as text.
inline std::string amount_argument(py::handle amount) {
  if (py::isinstance<py::str>(amount)) return argument<std::string>(amount, "an amount");
  if (PyIndex_Check(amount.ptr()) != 0) {
    return std::to_string(integer_argument<std::int64_t>(amount, "an amount"));
  }
  const py::object decimal = detail::python_class(Decimal::bound_class);
  if (!py::isinstance(amount, decimal)) {
    throw_wrong_type("an amount", "exact: a Decimal, an int or a str such as '19.99'", amount);
  }
  // A subclass may print itself rounded, or with a currency sign.
  return decimal.attr("__str__")(amount).cast<std::string>();
}

/// One observation, with the `times` that it was made if the monoid takes that.
template <class M, class... Times>
Value<M> observe(const M& m, py::handle x, Times... times) {
  if constexpr (requires { m.of(Decimal()); }) {
    return m.of(amount_argument(x), times...);
  } else if constexpr (requires { m.of(std::string_view()); }) {
    if (py::isinstance<py::str>(x)) return m.of(text_argument(x, "an item"), times...);
    if (py::isinstance<py::bytes>(x) || py::isinstance<py::bytearray>(x)) {
      return m.of(bytes_argument(x, "an item"), times...);
    }
    if (PyBool_Check(x.ptr()) || PyIndex_Check(x.ptr()) == 0) {
      throw_wrong_type("an item", "a str, bytes or an int", x);
    }
    return m.of(text_argument(call_api(&PyNumber_ToBase, x.ptr(), 10), "an item"), times...);
  } else if constexpr (requires { m.of(0.5); }) {
    return m.of(number_argument(x, "an observation"), times...);
  } else {
    static_assert(detail::ObservesOne<M>, "an entry's `of` takes one observation");
    return DefaultConvert<M>::of(m, x);
  }
}

template <class M>
class TallyMonoid final : public handoff::detail::Erased<M, TallyInterface> {
  using Base = handoff::detail::Erased<M, TallyInterface>;
  using Base::m_;

 public:
  explicit TallyMonoid(const M& monoid) : Base(monoid, /*has_sample=*/true) {}

  [[nodiscard]] AnyValue sample(Random& random) const override {
    return AnyValue::hold<Value<M>>(m_.sample(random));
  }

  [[nodiscard]] AnyValue of(py::handle observation) const override {
    if (py::isinstance<Tally>(observation)) return this->from_python(observation);
    if constexpr (requires { m_.of({}, Amount(1)); }) {
      if (PyDict_Check(observation.ptr())) {
        Value<M> x = m_.zero();
        for_each_item(observation, "observations", [&](py::handle each, py::handle times) {
          m_.plus(x, observe(m_, each, argument<Amount>(times)));
        });
        return AnyValue::hold(std::move(x));
      }
    }
    return AnyValue::hold(observe(m_, observation));
  }

  [[nodiscard]] py::object read(const AnyValue& x) const override {
    py::object result = py::cast(m_.read(x.as<Value<M>>()));
    const py::object finish = this->python_class.attr("_finish_read");
    return finish.is_none() ? result : call_python(finish, result, this->parameters);
  }
};

}  // namespace handoff::python::catalogue
