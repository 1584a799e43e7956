#pragma once

#include <concepts>
#include <cstdint>
#include <handoff/monoids/decimal_sum.hpp>
#include <handoff/python/arguments.hpp>
#include <handoff/python/results.hpp>
#include <string>
#include <string_view>
#include <tuple>

// How a Python object becomes the argument of a monoid's `of`. That follows from the overloads of
// `of`, so no monoid needs code of its own for it.

namespace handoff::python::detail {

template <class M>
concept ObservesOne = std::tuple_size_v<Parameters<decltype(&M::of)>> == 1;

template <class M>
concept ObservesDecimals = requires(const M& monoid) { monoid.of(Decimal()); };

template <class M>
concept ObservesItems = requires(const M& monoid) { monoid.of(std::string_view()); };

/// The braces rule out a conversion to an integer.
template <class M>
concept ObservesNumbers = requires(const M& monoid, double number) { monoid.of({number}); };

template <class M>
concept Observes = ObservesDecimals<M> || ObservesItems<M> || ObservesNumbers<M> || ObservesOne<M>;

/// An exact amount, as text.
inline std::string decimal_argument(py::handle amount) {
  if (py::isinstance<py::str>(amount)) return argument<std::string>(amount, "an amount");
  if (PyIndex_Check(amount.ptr()) != 0) {
    return std::to_string(integer_argument<std::int64_t>(amount, "an amount"));
  }
  const py::object decimal = python_class(Decimal::bound_class);
  // A subclass may print itself rounded, or with a currency sign.
  if (py::isinstance(amount, decimal)) return decimal.attr("__str__")(amount).cast<std::string>();
  if (const py::object whole = as_whole(amount)) return decimal_argument(whole);
  throw_wrong_type("an amount", "exact: a Decimal, an int or a str such as '19.99'", amount);
}

/// Calls `use` with the observation as `M::of` takes it, and returns what that does.
template <Observes M, class Use>
decltype(auto) with_observation(py::handle x, const Use& use) {
  if constexpr (ObservesDecimals<M>) {
    return use(std::string_view(decimal_argument(x)));
  } else if constexpr (ObservesItems<M>) {
    if (py::isinstance<py::str>(x)) return use(text_argument(x, "an item"));
    if (py::isinstance<py::bytes>(x) || py::isinstance<py::bytearray>(x)) {
      return use(std::string_view(bytes_argument(x, "an item")));
    }
    const py::object whole = as_whole(x);
    if (!whole) throw_wrong_type("an item", "a str, bytes or an int", x);
    return use(text_argument(call_api(&PyNumber_ToBase, whole.ptr(), 10), "an item"));
  } else if constexpr (ObservesNumbers<M>) {
    return use(number_argument(x, "an observation"));
  } else {
    return use(argument<std::tuple_element_t<0, Parameters<decltype(&M::of)>>>(x, "an observation"));
  }
}

}  // namespace handoff::python::detail
