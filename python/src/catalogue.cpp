#include <pybind11/pybind11.h>

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/monoids/catalogue.hpp>
#include <handoff/python/erase.hpp>
#include <memory>
#include <stdexcept>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "catalogue_tally.hpp"
#include "submodule.hpp"

namespace handoff::python::catalogue {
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
  static py::object to_python(const M& /*monoid*/, const Value<M>& x) { return py::cast(x); }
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

const Submodule catalogue_submodule("catalogue", &bind_catalogue);

}  // namespace
}  // namespace handoff::python::catalogue
