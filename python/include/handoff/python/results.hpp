#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstddef>
#include <handoff/python/callback.hpp>
#include <string_view>
#include <tuple>

// A monoid's result as an instance of a Python class. This is a pybind11 caster so that it also
// applies within the containers that a plugin returns.

namespace handoff::python::detail {

/// A result that names its class, such as "decimal.Decimal", and has a tuple of arguments for it.
template <class T>
concept NamesItsClass = requires(const T& x) { T::bound_class, x.bound_arguments(); };

inline py::object python_class(std::string_view name) {
  const std::size_t dot = name.rfind('.');
  return call_api(&PyImport_Import, py::str(name.substr(0, dot)).ptr())
      .attr(py::str(name.substr(dot + 1)));
}

/// A result never changes, so arguments that are lists are given as tuples.
inline py::object make_result(std::string_view class_name, const py::tuple& given) {
  py::list arguments;
  for (const py::handle argument : given) {
    const auto object = py::reinterpret_borrow<py::object>(argument);
    arguments.append(py::isinstance<py::list>(object) ? py::tuple(object) : object);
  }
  return call_api(&PyObject_CallObject, python_class(class_name).ptr(), py::tuple(arguments).ptr());
}

}  // namespace handoff::python::detail

/// Converts only to Python.
template <handoff::python::detail::NamesItsClass T>
struct pybind11::detail::type_caster<T> {
  PYBIND11_TYPE_CASTER(T, const_name("object"));

  bool load(handle /*object*/, bool /*convert*/) { return false; }

  static handle cast(const T& x, return_value_policy /*policy*/, handle /*parent*/) {
    const auto as_tuple = [](const auto&... each) { return pybind11::make_tuple(each...); };
    const tuple arguments = std::apply(as_tuple, x.bound_arguments());
    return handoff::python::detail::make_result(T::bound_class, arguments).release();
  }
};
