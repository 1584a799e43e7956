#include <pybind11/pybind11.h>

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/observe.hpp>
#include <handoff/core/messages.hpp>
#include <handoff/monoids/catalogue.hpp>
#include <handoff/python/erase.hpp>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include "catalogue.hpp"

namespace handoff::python {
namespace {

// The catalogue's monoids whose values mean nothing without their parameters. What an observation
// is follows from a monoid's overloads of `of`, so no entry needs code of its own here.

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

  // For a monoid whose result is asked about items. That holds the Tally, so a read copies nothing.
  [[nodiscard]] virtual py::object look_up(const AnyValue& x, py::handle item) const = 0;
  [[nodiscard]] virtual py::object summary(const AnyValue& x) const = 0;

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
    const std::string both = handoff::detail::compare_types({{}, signature(tally.monoid->any())},
                                                            {{}, signature(any())});
    throw MonoidMismatch("a value of one type does not mix with another" + both);
  }

  [[nodiscard]] py::object to_python(const AnyValue& x) const final {
    return py::cast(Tally{shared_from_this(), x});
  }
};

template <class M>
concept LooksUp = requires(const M& m, const Value<M>& x) { m.look_up(x, ""), m.summary(x); };

template <class M>
class TallyMonoid final : public detail::Observing<M, Convert<M>, TallyInterface> {
  using Base = detail::Observing<M, Convert<M>, TallyInterface>;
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
          detail::with_observation<M>(each, [&](const auto& one) {
            handoff::observe(m_, x, one, argument<Amount>(times));
          });
        });
        return AnyValue::hold(std::move(x));
      }
    }
    return AnyValue::hold(detail::with_observation(
        m_, observation, [&](const auto&... parts) { return m_.of(parts...); }));
  }

  [[nodiscard]] py::object read(const AnyValue& x) const override {
    py::object result;
    if constexpr (LooksUp<M>) {
      result = this->to_python(x);
    } else {
      result = py::cast(m_.read(x.as<Value<M>>()));
    }
    const py::object finish = this->python_class.attr("_finish_read");
    return finish.is_none() ? result : call_python(finish, result, this->parameters);
  }

  [[nodiscard]] py::object look_up(const AnyValue& x, py::handle item) const override {
    if constexpr (LooksUp<M>) {
      return detail::with_observation<M>(item, [&](std::string_view bytes) {
        return py::cast(m_.look_up(x.as<Value<M>>(), bytes));
      });
    }
    return py::none();
  }

  [[nodiscard]] py::object summary(const AnyValue& x) const override {
    if constexpr (LooksUp<M>) return py::cast(m_.summary(x.as<Value<M>>()));
    return py::none();
  }
};

template <class T>
T parameter(py::handle given, std::string_view what) {
  if constexpr (std::same_as<T, double>) {
    return number_argument(given, what);
  } else if constexpr (std::integral<T>) {
    return integer_argument<T>(given, what);
  } else if constexpr (requires {
                         requires std::same_as<T, std::vector<typename T::value_type>>;
                       }) {
    const std::string each = "each of " + std::string(what);
    T items;
    const auto take = [&](py::handle x) {
      items.push_back(parameter<typename T::value_type>(x, each));
    };
    for_each_of(given, what, take, 1'000'000);
    return items;
  } else {
    return argument<T>(given, what);
  }
}

/// Converts a parameter, and puts back what it converted to: so NumPy's integers become ints.
template <class T>
T take_parameter(const py::dict& parameters, py::handle name) {
  const py::object given = parameters[name];
  T value = parameter<T>(given, text_argument(name, "a parameter's name"));
  parameters[name] = value;
  return value;
}

template <class M, class... Parameters>
void bind_entry(py::module_& module, handoff::detail::CatalogueEntry<M, Parameters...> /*entry*/) {
  const auto make = [](const py::object& python_class, const py::dict& parameters) {
    const py::object names = call_api(&PyObject_GetIter, py::list(parameters).ptr());
    // Within braces, the conversions run in order.
    const std::tuple<Parameters...> arguments{
        take_parameter<Parameters>(parameters, next_item(names))...};
    const auto monoid = std::make_shared<TallyMonoid<M>>(std::make_from_tuple<M>(arguments));
    monoid->python_class = python_class;
    monoid->parameters = parameters;
    return monoid->any();
  };
  module.attr("entries")[py::str(M::name())] = py::cpp_function(make);
}

void bind_tally(py::module_& module) {
  using T = const Tally&;
  const auto monoid = [](T tally) {
    return tally.monoid->python_class(**tally.monoid->parameters);
  };
  const auto bytes = [](T tally) {
    return py::bytes(encode_value(tally.monoid->any(), tally.value));
  };
  py::class_<Tally> type(module, "Tally", py::is_final(),
                         "A value of a monoid such as DecimalSum, Histogram or HyperLogLog.\n\n"
                         "It never changes. Make one with the monoid's ``of``.");
  type.def_property_readonly("monoid", monoid, "The monoid that this is a value of.")
      .def(
          "read", [](T tally) { return tally.monoid->read(tally.value); },
          "Return the result that this stands for, as the monoid's ``read`` does.")
      .def("_look_up",
           [](T tally, py::handle item) { return tally.monoid->look_up(tally.value, item); })
      .def("_summary", [](T tally) { return tally.monoid->summary(tally.value); })
      .def(
          "__eq__",
          [](T a, T b) {
            return a.monoid->mixes_with(*b.monoid) && a.monoid->equal(a.value, b.value);
          },
          py::is_operator())
      .def("__hash__", [bytes](T tally) { return py::hash(bytes(tally)); })
      .def("__repr__",
           [](T tally) {
             return "<Tally " + tally.monoid->traits().name + ' ' +
                    tally.monoid->show(tally.value) + '>';
           })
      .def("__reduce__", [monoid, bytes](T tally) {
        return py::make_tuple(monoid(tally).attr("from_bytes"), py::make_tuple(bytes(tally)));
      });
}

}  // namespace

void bind_entries(py::module_& module) {
  bind_tally(module);
  module.attr("entries") = py::dict();
  handoff::detail::for_each_catalogue_entry([&](auto entry) { bind_entry(module, entry); });
}

}  // namespace handoff::python
