#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cmath>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/core/id.hpp>
#include <handoff/core/text.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/python/callback.hpp>
#include <limits>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>

// Python arguments as C++ ones. Stricter than pybind11, and each error names its cause.

namespace handoff::python {

[[noreturn]] inline void throw_wrong_type(std::string_view what, std::string_view expected,
                                          py::handle found) {
  throw py::type_error(std::string(what) + " must be " + std::string(expected) + ", not " +
                       Py_TYPE(found.ptr())->tp_name);
}

[[noreturn]] inline void throw_too_many(std::string_view what, std::size_t limit) {
  throw py::value_error("too many " + std::string(what) + ": over " + std::to_string(limit));
}

/// The UTF-8 of a str, valid while the str lives. `what` names it in errors, as in "a key".
inline std::string_view text_argument(py::handle object, std::string_view what) {
  if (!py::isinstance<py::str>(object)) throw_wrong_type(what, "a str", object);
  Py_ssize_t size = 0;
  const char* text = PyUnicode_AsUTF8AndSize(object.ptr(), &size);
  if (text == nullptr) {
    if (PyErr_ExceptionMatches(PyExc_UnicodeEncodeError) == 0) throw py::error_already_set();
    PyErr_Clear();
    throw py::value_error(std::string(what) + " must be valid Unicode, and " +
                          std::string(py::repr(object[py::slice(0, 80, 1)])) +
                          " has a lone surrogate");
  }
  return {text, static_cast<std::size_t>(size)};
}

/// An int or anything with __index__, but not a bool.
template <std::integral T>
T integer_argument(py::handle object, std::string_view what) {
  if (PyBool_Check(object.ptr()) || PyIndex_Check(object.ptr()) == 0) {
    throw_wrong_type(what, "an int", object);
  }
  const auto number = py::reinterpret_steal<py::int_>(PyNumber_Index(object.ptr()));
  if (!number) throw py::error_already_set();
  py::detail::make_caster<T> caster;
  if (caster.load(number, false)) return static_cast<T>(caster);
  if (std::is_unsigned_v<T> && number < py::int_(0)) {
    throw py::value_error(std::string(what) + " cannot be negative");
  }
  throw std::overflow_error(std::string(what) + " must be from " +
                            std::to_string(std::numeric_limits<T>::min()) + " to " +
                            std::to_string(std::numeric_limits<T>::max()));
}

namespace detail {

/// NumPy's letter for the kind of a scalar, such as "f" for its floats. Empty for anything else.
inline std::string numpy_kind(py::handle object) {
  if (PyLong_Check(object.ptr())) return {};
  return py::str(py::getattr(py::getattr(object, "dtype", py::none()), "kind", py::str()));
}

/// Every array has __index__, but for one of floats it only raises.
inline bool is_float_array(py::handle object) {
  return PyIndex_Check(object.ptr()) != 0 && PySequence_Check(object.ptr()) != 0 &&
         numpy_kind(object) == "f";
}

}  // namespace detail

/// A whole number of any numeric type, such as 300.0 or Decimal(300), as an int. Null for anything
/// else, and for a truth value or a duration, though they convert to numbers.
inline py::object as_whole(py::handle object) {
  PyObject* const given = object.ptr();
  if (PyLong_CheckExact(given)) return py::reinterpret_borrow<py::object>(object);
  if (PyBool_Check(given)) return {};
  if (detail::is_float_array(object)) {
    // This gives a scalar only for a plain array of no dimensions.
    const py::object cell = call_api(&PyObject_GetItem, given, py::tuple().ptr());
    return detail::is_float_array(cell) ? py::object() : as_whole(cell);
  }
  if (PyIndex_Check(given) != 0) return call_api(&PyNumber_Index, given);
  if (!py::hasattr(object, "as_integer_ratio")) return {};
  // This comes first, since the ratio of Decimal("1e999999999") would take hours.
  const double size = std::abs(PyFloat_AsDouble(given));
  if (PyErr_Occurred() != nullptr) throw py::error_already_set();
  if (!std::isfinite(size) || (size < 1 && py::bool_(py::reinterpret_borrow<py::object>(object)))) {
    return {};
  }
  const py::tuple ratio(call_python(object.attr("as_integer_ratio")));
  return py::int_(1).equal(ratio[1]) ? call_api(&PyNumber_Index, ratio[0].ptr()) : py::object();
}

/// The same as a T. This is for data; a setting is an integer_argument.
template <std::integral T>
T whole_argument(py::handle object, std::string_view what) {
  if (PyLong_CheckExact(object.ptr())) {
    int overflow = 0;
    const auto number = PyLong_AsLongLongAndOverflow(object.ptr(), &overflow);
    const auto fitted = static_cast<T>(number);
    // An overflow gives -1.
    if (number >= 0 && static_cast<decltype(number)>(fitted) == number) return fitted;
  }
  if (const py::object whole = as_whole(object)) return integer_argument<T>(whole, what);
  if (!py::hasattr(object, "as_integer_ratio") || PyBool_Check(object.ptr())) {
    throw_wrong_type(what, "an int", object);
  }
  throw py::type_error(std::string(what) + " must be an int, not " +
                       Py_TYPE(object.ptr())->tp_name + ' ' + quote(std::string(py::str(object))) +
                       ", which is not whole");
}

/// Anything with __float__ or __index__, but not a bool.
inline double number_argument(py::handle object, std::string_view what) {
  // NumPy's times and complex numbers convert too, but lose digits or a part.
  const std::string kind = PyFloat_Check(object.ptr()) ? "" : detail::numpy_kind(object);
  if (PyBool_Check(object.ptr()) || PyNumber_Check(object.ptr()) == 0 || kind == "M" ||
      kind == "c") {
    throw_wrong_type(what, "a number", object);
  }
  const double number = PyFloat_AsDouble(object.ptr());
  if (number == -1 && PyErr_Occurred() != nullptr) throw py::error_already_set();
  // Programs rely on this for nanoseconds, so it is not refused.
  const char* const no_unit =
      "a timedelta64 is taken as a count of its own unit: divide it by the unit that you mean";
  if (kind == "m" && PyErr_WarnEx(PyExc_RuntimeWarning, no_unit, 2) != 0) {
    throw py::error_already_set();
  }
  return number;
}

inline Id id_argument(py::handle object) { return text_argument(object, "an id"); }
inline Tier tier_argument(py::handle object) { return integer_argument<Tier>(object, "a tier"); }

/// A copy of what bytes, a bytearray or a memoryview holds.
inline std::string bytes_argument(py::handle object, std::string_view what) {
  if (PyObject_CheckBuffer(object.ptr()) == 0) throw_wrong_type(what, "bytes", object);
  const auto bytes = py::reinterpret_steal<py::bytes>(PyBytes_FromObject(object.ptr()));
  if (!bytes) throw py::error_already_set();
  return bytes;
}

/// `object` as a T. A string_view is valid while `object` lives.
template <class T>
T argument(py::handle object, std::string_view what = "an argument") {
  if constexpr (std::same_as<T, Amount>) {
    return whole_argument<std::uint64_t>(object, "an amount");
  } else if constexpr (std::same_as<T, SignedAmount>) {
    return whole_argument<std::int64_t>(object, what);
  } else if constexpr (std::integral<T> && !std::same_as<T, bool> && !std::same_as<T, char>) {
    return whole_argument<T>(object, what);
  } else if constexpr (std::same_as<T, std::string_view> || std::same_as<T, std::string>) {
    return T(text_argument(object, what));
  } else {
    try {
      return object.cast<T>();
    } catch (const py::cast_error&) {
      throw_wrong_type(what, "convertible to " + py::type_id<T>(), object);
    } catch (const py::reference_cast_error&) {
      throw_wrong_type(what, "convertible to " + py::type_id<T>(), object);
    }
  }
}

/// Visits the items of a collection, which may have `limit` of them. A str would pass for one,
/// letter by letter, so it is refused.
template <class Visit>
void for_each_of(py::handle items, std::string_view what, const Visit& visit,
                 std::size_t limit = 100'000'000) {
  if (py::isinstance<py::str>(items) || py::isinstance<py::bytes>(items) ||
      !py::isinstance<py::iterable>(items)) {
    throw_wrong_type(what, "a collection", items);
  }
  if (py::hasattr(items, "__len__") && py::len(items) > limit) throw_too_many(what, limit);
  std::size_t count = 0;
  for_each_in(items, [&](const py::object& item) {
    if (++count > limit) throw_too_many(what, limit);
    visit(item);
  });
}

/// Calls `visit(key, value)`, with two handles, for each item of a mapping.
template <class Visit>
void for_each_item(py::handle mapping, std::string_view what, const Visit& visit) {
  if (!py::hasattr(mapping, "items")) throw_wrong_type(what, "a mapping", mapping);
  for_each_in(call_python(mapping.attr("items")), [&](const py::object& item) {
    const py::tuple pair(item);
    visit(py::object(pair[0]), py::object(pair[1]));
  });
}

namespace detail {

template <class Result, class... Parameters>
std::tuple<std::remove_cvref_t<Parameters>...> parameters_of(Result (*)(Parameters...));

template <class Result, class Class, class... Parameters>
std::tuple<std::remove_cvref_t<Parameters>...> parameters_of(Result (Class::*)(Parameters...)
                                                                 const);

template <class Lambda>
auto parameters_of(const Lambda&) -> decltype(parameters_of(&Lambda::operator()));

/// The parameter types of a function, a const method or a lambda, as a tuple.
template <class Function>
using Parameters = decltype(parameters_of(std::declval<Function>()));

}  // namespace detail

template <class Items, class Make>
py::list list_of(const Items& items, const Make& make) {
  py::list list;
  for (const auto& item : items) list.append(make(item));
  return list;
}

}  // namespace handoff::python
