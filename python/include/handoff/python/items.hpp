#pragma once

#include <pybind11/pybind11.h>

#include <cmath>
#include <concepts>
#include <cstddef>
#include <handoff/monoids/exact_number.hpp>
#include <handoff/monoids/item.hpp>
#include <handoff/python/arguments.hpp>
#include <handoff/python/results.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

// Numbers, times and items that keep their type, to and from Python.

namespace handoff::python {
namespace detail {

/// An int, if it has at most 64 bits.
inline std::optional<ExactNumber> small_integer(py::handle whole) {
  int overflow = 0;
  const long long number = PyLong_AsLongLongAndOverflow(whole.ptr(), &overflow);
  if (overflow == 0) return number;
  const unsigned long long large = PyLong_AsUnsignedLongLong(whole.ptr());
  if (PyErr_Occurred() == nullptr) return large;
  PyErr_Clear();
  return {};
}

}  // namespace detail

/// A whole number of up to 64 bits is exact, in any type. Any other becomes the nearest double.
inline ExactNumber exact_argument(py::handle object, std::string_view what) {
  if (PyFloat_Check(object.ptr())) return PyFloat_AS_DOUBLE(object.ptr());
  const std::string kind = detail::numpy_kind(object);
  if (kind == "f") return number_argument(object, what);
  if (kind == "b" || kind == "m") throw_wrong_type(what, "a number", object);
  if (PyIndex_Check(object.ptr()) != 0 || std::abs(number_argument(object, what)) >= 0x1p53) {
    if (const py::object whole = as_whole(object)) {
      if (const auto number = detail::small_integer(whole)) return *number;
    }
  }
  return number_argument(object, what);
}

/// A number, or a date and time as its nanoseconds since 1970.
inline Instant instant_argument(py::handle object, std::string_view what) {
  if (PyFloat_Check(object.ptr()) || PyIndex_Check(object.ptr()) != 0) {
    return exact_argument(object, what);
  }
  const py::object nanoseconds = detail::python_class("handoff.monoids._times.nanoseconds");
  return exact_argument(call_python(nanoseconds, object), what);
}

/// Valid while `object` lives and does not change. A number must read back as an equal one.
inline ItemView item_argument(py::handle object, std::string_view what) {
  PyObject* const given = object.ptr();
  const auto bytes = [](const char* data, Py_ssize_t size) {
    return ItemView::bytes({data, static_cast<std::size_t>(size)});
  };
  if (PyUnicode_Check(given)) return text_argument(object, what);
  if (PyBytes_Check(given)) return bytes(PyBytes_AsString(given), PyBytes_Size(given));
  if (PyByteArray_Check(given)) return bytes(PyByteArray_AsString(given), PyByteArray_Size(given));
  if (PyFloat_Check(given)) return PyFloat_AS_DOUBLE(given);
  if (detail::numpy_kind(object) == "f") return number_argument(object, what);
  if (const py::object whole = as_whole(object)) {
    if (const auto number = detail::small_integer(whole)) return *number;
    if (PyIndex_Check(given) != 0) {
      throw std::overflow_error(std::string(what) +
                                " must fit 64 bits; give a larger int as a str");
    }
  }
  if (PyBool_Check(given) || !py::hasattr(object, "as_integer_ratio")) {
    throw_wrong_type(what, "a str, bytes or a number", object);
  }
  const ExactNumber number = number_argument(object, what);
  if (object.equal(py::float_(number.real()))) return number;
  throw py::type_error(std::string(what) + " would not read back as this " +
                       Py_TYPE(given)->tp_name + "; give it as a float or a str");
}

}  // namespace handoff::python

namespace pybind11::detail {

template <std::derived_from<handoff::ExactNumber> Number>
struct type_caster<Number> {
  PYBIND11_TYPE_CASTER(Number, const_name("int | float"));

  bool load(handle object, bool /*convert*/) {
    if constexpr (std::same_as<Number, handoff::Instant>) {
      value = handoff::python::instant_argument(object, "a time");
    } else {
      value = handoff::python::exact_argument(object, "a number");
    }
    return true;
  }

  static handle cast(handoff::ExactNumber x, return_value_policy /*policy*/, handle /*parent*/) {
    if (!x.is_integer()) return PyFloat_FromDouble(x.real());
    if (x.integer() < 0) return PyLong_FromLongLong(static_cast<long long>(x.integer()));
    return PyLong_FromUnsignedLongLong(static_cast<unsigned long long>(x.integer()));
  }
};

template <class String>
struct type_caster<handoff::BasicItem<String>> {
  PYBIND11_TYPE_CASTER(handoff::BasicItem<String>, const_name("str | bytes | int | float"));

  bool load(handle object, bool /*convert*/) {
    value = handoff::python::item_argument(object, "an item");
    return true;
  }

  static handle cast(handoff::ItemView x, return_value_policy /*policy*/, handle /*parent*/) {
    if (x.kind() == handoff::ItemKind::text) return str(x.string()).release();
    if (x.kind() == handoff::ItemKind::bytes) return bytes(x.string()).release();
    return pybind11::cast(x.number()).release();
  }
};

}  // namespace pybind11::detail
