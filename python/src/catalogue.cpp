#include "catalogue.hpp"

#include <pybind11/pybind11.h>

#include <concepts>
#include <cstdint>
#include <handoff/monoids/extremum.hpp>
#include <handoff/monoids/set_union.hpp>
#include <handoff/python/erase.hpp>
#include <stdexcept>
#include <string>
#include <tuple>

namespace handoff::python {
namespace {

/// A number, or None for zero.
template <class M>
struct ExtremumConvert : DefaultConvert<M> {
  using Observed = std::tuple<typename Value<M>::value_type>;

  static Value<M> from_python(const M& monoid, py::handle value) {
    if (value.is_none()) return {};
    if constexpr (std::same_as<Value<M>, Value<Max<double>>>) {
      const double number = number_argument(value, "an observation");
      if (PyIndex_Check(value.ptr()) == 0 || detail::is_float_array(value)) return M::of(number);
      const py::object whole = call_api(&PyNumber_Index, value.ptr());
      if (whole.equal(py::float_(number))) return M::of(number);
      throw std::overflow_error(std::string(py::repr(whole)) + " does not fit " +
                                handoff::signature(monoid) + " exactly");
    } else {
      return M::of(whole_argument<std::int64_t>(value, "an observation"));
    }
  }
  static Value<M> of(const M& monoid, py::handle number) { return from_python(monoid, number); }
};

/// A frozenset.
template <class M>
struct SetConvert : DefaultConvert<M> {
  using T = typename Value<M>::value_type;
  using Observed = std::tuple<T>;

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

template <template <class> class C, class M>
AnyMonoid erase_with() {
  return erase<M, C<M>>({});
}

}  // namespace

void bind_catalogue(py::module_& module) {
  bind_entries(module);
  bind_combinators(module);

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
}

}  // namespace handoff::python
