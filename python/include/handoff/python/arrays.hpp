#pragma once

#include <pybind11/pybind11.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <handoff/monoids/counts.hpp>
#include <handoff/python/arguments.hpp>
#include <span>
#include <string>
#include <utility>
#include <vector>

// Python's indices and arrays of counts. An array is anything that gives nested lists.

namespace handoff::python::detail {

inline bool is_sequence(py::handle x) { return PyList_Check(x.ptr()) || PyTuple_Check(x.ptr()); }

/// An array of any library as lists, and anything else as it is.
inline py::object as_lists(py::handle given) {
  auto x = py::reinterpret_borrow<py::object>(given);
  if (PyLong_Check(x.ptr()) || PyFloat_Check(x.ptr()) || is_sequence(x)) return x;
  if (!py::hasattr(x, "__len__")) return x;  // NumPy's scalars have the two methods below
  if (!py::hasattr(x, "tolist") && py::hasattr(x, "__array__"))
    x = call_python(x.attr("__array__"));
  return py::hasattr(x, "tolist") ? call_python(x.attr("tolist")) : x;
}

/// Whether `x`, from as_lists, is meant as a whole array. A flat list is one only if the shape is
/// flat, so that JSON's arrays and the rows of an array can be indices.
inline bool is_array(py::handle x, std::size_t dimensions) {
  if (dimensions == 1) return PyList_Check(x.ptr());
  return is_sequence(x) && py::len(x) > 0 && is_sequence(as_lists(x[py::int_(0)]));
}

inline CellIndex index_argument(py::handle x) {
  if (!is_sequence(x)) return whole_argument<std::int64_t>(x, "an index");
  std::array<std::int64_t, CellIndex::max_dimensions> numbers{};
  std::size_t size = 0;
  for_each_in(x, [&](py::handle number) {
    if (size == numbers.size()) throw_too_many("numbers in an index", numbers.size());
    numbers[size++] = whole_argument<std::int64_t>(number, "an index");
  });
  return std::span<const std::int64_t>(numbers.data(), size);
}

/// Appends the counts of an array, from the dimension `depth` of `shape` on.
inline void flatten(py::handle given, std::span<const std::int64_t> shape, std::size_t depth,
                    std::vector<std::uint64_t>& counts) {
  const py::object x = as_lists(given);
  const bool fits = depth == shape.size()
                        ? !is_sequence(x)
                        : is_sequence(x) && std::cmp_equal(py::len(x), shape[depth]);
  if (!fits) throw py::value_error("an array must have the shape " + CellIndex(shape).str());
  if (depth == shape.size()) {
    counts.push_back(whole_argument<std::uint64_t>(x, "a count"));
  } else {
    for_each_in(x, [&](py::handle part) { flatten(part, shape, depth + 1, counts); });
  }
}

}  // namespace handoff::python::detail
