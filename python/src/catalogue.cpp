#include <pybind11/pybind11.h>

#include <concepts>
#include <cstddef>
#include <cstdint>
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

namespace handoff::python {
namespace {

/// A number, or None for zero.
template <class M>
struct ExtremumConvert : DefaultConvert<M> {
  static Value<M> from_python(const M& monoid, py::handle value) {
    if (value.is_none()) return {};
    if constexpr (std::same_as<Value<M>, Value<Max<double>>>) {
      const double number = number_argument(value, "an observation");
      if (PyIndex_Check(value.ptr()) == 0) return M::of(number);
      const py::object whole = call_api(&PyNumber_Index, value.ptr());
      if (whole.equal(py::float_(number))) return M::of(number);
      throw std::overflow_error(std::string(py::repr(whole)) + " does not fit " +
                                handoff::signature(monoid) + " exactly");
    } else {
      return M::of(integer_argument<std::int64_t>(value, "an observation"));
    }
  }
  static Value<M> of(const M& monoid, py::handle number) { return from_python(monoid, number); }
};

/// A frozenset.
template <class M>
struct SetConvert : DefaultConvert<M> {
  using T = typename Value<M>::value_type;

  static Value<M> from_python(const M& /*monoid*/, py::handle value) {
    if (!PyAnySet_Check(value.ptr())) throw_wrong_type("a value of SetUnion", "a set", value);
    Value<M> x;
    for (const py::handle element : value) x.insert(argument<T>(element, "an element"));
    return x;
  }
  static Value<M> of(const M& monoid, py::handle element) {
    if (PyAnySet_Check(element.ptr())) return from_python(monoid, element);
    return M::of(argument<T>(element, "an element"));
  }
  static py::object to_python(const M& /*monoid*/, const Value<M>& x) {
    return py::frozenset(py::cast(x));
  }
  static py::object read(const M& monoid, const Value<M>& x) { return to_python(monoid, x); }
};

/// A record's fields, listed at run time.
class FieldList {
 public:
  using Values = std::vector<AnyValue>;

  static constexpr bool sampled = true;  // Convert::has_sample asks the fields

  struct Entry {
    std::string name;
    AnyMonoid monoid;
    std::size_t index;

    AnyValue& operator()(Values& x) const { return x[index]; }
    const AnyValue& operator()(const Values& x) const { return x[index]; }
  };

  explicit FieldList(py::handle fields) {
    for_each_item(fields, "fields", [&](py::handle name, py::handle monoid) {
      entries_.push_back({argument<std::string>(name, "a field name"),
                          monoid.cast<const AnyMonoid&>(), entries_.size()});
    });
  }

  [[nodiscard]] Values blank() const { return Values(entries_.size()); }

  [[nodiscard]] std::size_t fixed_size() const {
    std::size_t total = 0;
    for (const Entry& entry : entries_) {
      if (!is_fixed_size(entry.monoid)) return 0;
      total += entry.monoid.fixed_size();
    }
    return total;
  }

  template <class Visit>
  void for_each(const Visit& visit) const {
    for (const Entry& entry : entries_) visit(entry);
  }

 private:
  std::vector<Entry> entries_;
};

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

/// An exact amount, as text.
std::string amount_argument(py::handle amount) {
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

/// Converts a parameter, and puts back what it converted to: so NumPy's integers become ints.
template <class T>
T take_parameter(const py::dict& parameters, py::handle name) {
  const py::object given = parameters[name];
  const std::string_view what = text_argument(name, "a parameter's name");
  T value{};
  if constexpr (std::same_as<T, double>) {
    value = number_argument(given, what);
  } else if constexpr (std::same_as<T, std::vector<double>>) {
    const std::string each = "each of " + std::string(what);
    for_each_of(
        given, what, [&](py::handle x) { value.push_back(number_argument(x, each)); }, 1'000'000);
  } else {
    value = argument<T>(given, what);
  }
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

template <template <class> class C, class M>
AnyMonoid erase_with() {
  return erase<M, C<M>>({});
}

}  // namespace

void bind_catalogue(py::module_& module) {
  bind_tally(module);
  module.attr("entries") = py::dict();
  handoff::detail::for_each_catalogue_entry([&](auto entry) { bind_entry(module, entry); });

  py::dict plain;  // the monoids whose values are plain Python data, by signature
  for (const AnyMonoid& monoid : {erase(Count{}), erase_with<ExtremumConvert, Max<double>>(),
                                  erase_with<ExtremumConvert, Max<std::int64_t>>(),
                                  erase_with<ExtremumConvert, Min<double>>(),
                                  erase_with<ExtremumConvert, Min<std::int64_t>>(),
                                  erase_with<SetConvert, SetUnion<std::string>>(),
                                  erase_with<SetConvert, SetUnion<std::int64_t>>()}) {
    plain[py::str(signature(monoid))] = monoid;
  }
  module.attr("plain") = plain;

  module.def("map_of", [](const AnyMonoid& inner) { return erase(map_of(inner)); });
  module.def("record", [](py::handle fields) { return erase(BasicRecord(FieldList(fields))); });
  module.def("window", [](const AnyMonoid& inner, py::handle size) {
    return erase(Window(inner, integer_argument<std::int64_t>(size, "a window's size")));
  });

  module.def("of_many", [](const AnyMonoid& monoid, py::handle observations) {
    AnyValue total = monoid.zero();
    for_each_in(observations, [&](py::handle each) { monoid.plus(total, monoid.of(each)); });
    return monoid.to_python(total);
  });
}

}  // namespace handoff::python
