#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/monoids/decimal_sum.hpp>
#include <handoff/python/arguments.hpp>
#include <handoff/python/arrays.hpp>
#include <handoff/python/items.hpp>
#include <handoff/python/results.hpp>
#include <span>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

// How a Python object becomes the argument of a monoid's `of`. That follows from the overloads of
// `of`, so no monoid needs code of its own for it.

namespace handoff::python::detail {

template <class M>
using OfParameters = Parameters<decltype(&M::of)>;

template <class M>
concept ObservesOne = std::tuple_size_v<OfParameters<M>> == 1;

/// The parameter types that keep what they are given. They would also take a double or text.
template <class T>
concept KeepsItsType = std::derived_from<T, ExactNumber> || std::same_as<T, ItemView>;

template <class M>
concept ObservesTyped = ObservesOne<M> && KeepsItsType<std::tuple_element_t<0, OfParameters<M>>>;

/// Also a whole array, as a span of counts.
template <class M>
concept ObservesIndices = requires(const M& monoid) { monoid.shape(), monoid.of(CellIndex()); };

template <class M>
concept ObservesDecimals = requires(const M& monoid) { monoid.of(Decimal()); };

template <class M>
concept ObservesItems =
    !ObservesTyped<M> && requires(const M& monoid) { monoid.of(std::string_view()); };

/// The braces rule out a conversion to an integer.
template <class M>
concept ObservesNumbers = !ObservesTyped<M> && !ObservesIndices<M> &&
                          requires(const M& monoid, double number) { monoid.of({number}); };

/// An observation is one argument.
template <class M>
concept Observes = ObservesIndices<M> || ObservesDecimals<M> || ObservesItems<M> ||
                   ObservesNumbers<M> || ObservesOne<M>;

/// An observation is several arguments, and in Python a tuple.
template <class M>
concept ObservesSeveral = !Observes<M> && (std::tuple_size_v<OfParameters<M>> > 1) &&
                          std::copy_constructible<OfParameters<M>>;

template <class M>
auto observed_parts() {
  if constexpr (ObservesIndices<M>) {
    return std::type_identity<std::tuple<CellIndex>>();
  } else if constexpr (ObservesDecimals<M> || ObservesItems<M>) {
    return std::type_identity<std::tuple<std::string_view>>();
  } else if constexpr (ObservesNumbers<M>) {
    return std::type_identity<std::tuple<double>>();
  } else {
    return std::type_identity<OfParameters<M>>();
  }
}

/// The types of an observation's arguments, as a tuple.
template <class M>
using ObservedParts = typename decltype(observed_parts<M>())::type;

/// An exact amount, as text.
inline std::string decimal_argument(py::handle amount) {
  if (py::isinstance<py::str>(amount)) return argument<std::string>(amount, "an amount");
  if (PyIndex_Check(amount.ptr()) != 0 && !detail::is_float_array(amount)) {
    return std::to_string(integer_argument<std::int64_t>(amount, "an amount"));
  }
  const py::object decimal = python_class(Decimal::bound_class);
  // A subclass may print itself rounded, or with a currency sign.
  if (py::isinstance(amount, decimal)) return decimal.attr("__str__")(amount).cast<std::string>();
  if (const py::object whole = as_whole(amount)) return decimal_argument(whole);
  throw_wrong_type("an amount", "exact: a Decimal, an int or a str such as '19.99'", amount);
}

/// One argument of an `of` that is not overloaded.
template <class T>
T part_argument(py::handle x, std::string_view what) {
  if constexpr (std::same_as<T, ExactNumber>) {
    return exact_argument(x, what);
  } else if constexpr (std::same_as<T, Instant>) {
    return instant_argument(x, "a time");
  } else if constexpr (std::same_as<T, ItemView>) {
    return item_argument(x, "an item");
  } else {
    return argument<T>(x, what);
  }
}

/// A list, as from JSON, is copied: converting one part may run code that changes it.
inline py::tuple parts_argument(py::handle x, std::size_t size) {
  if (is_sequence(x) && py::len(x) == size) return {py::reinterpret_borrow<py::object>(x)};
  const std::string expected = "a tuple of " + std::to_string(size) + " parts";
  if (!is_sequence(x)) throw_wrong_type("an observation", expected, x);
  throw py::value_error("an observation must be " + expected + ", not of " +
                        std::to_string(py::len(x)));
}

template <class Parts, std::size_t... i>
Parts convert_parts(const py::tuple& given, std::index_sequence<i...> /*places*/) {
  constexpr std::string_view first = "an observation's first part";
  // Within braces, the conversions run in order.
  return Parts{part_argument<std::tuple_element_t<i, Parts>>(
      PyTuple_GET_ITEM(given.ptr(), i), i == 0 ? first : "a part of an observation")...};
}

/// Calls `use` with the arguments that `M::of` takes for the observation, and returns what that
/// does.
template <class M, class Use>
  requires Observes<M> || ObservesSeveral<M>
decltype(auto) with_observation(py::handle x, const Use& use) {
  if constexpr (ObservesIndices<M>) {
    return use(index_argument(x));
  } else if constexpr (ObservesDecimals<M>) {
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
  } else if constexpr (ObservesOne<M>) {
    return use(part_argument<std::tuple_element_t<0, OfParameters<M>>>(x, "an observation"));
  } else {
    constexpr std::size_t size = std::tuple_size_v<OfParameters<M>>;
    const py::tuple given = parts_argument(as_lists(x), size);
    return std::apply(use, convert_parts<OfParameters<M>>(given, std::make_index_sequence<size>()));
  }
}

/// The same, and also for a whole array, which needs the monoid's shape.
template <class M, class Use>
decltype(auto) with_observation(const M& monoid, py::handle x, const Use& use) {
  if constexpr (ObservesIndices<M>) {
    const py::object lists = as_lists(x);
    if (!is_array(lists, monoid.shape().size())) return with_observation<M>(lists, use);
    std::vector<std::uint64_t> counts;
    flatten(lists, monoid.shape(), 0, counts);
    return use(std::span<const std::uint64_t>(counts));
  } else {
    return with_observation<M>(x, use);
  }
}

}  // namespace handoff::python::detail
