#pragma once

#include <pybind11/pybind11.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <exception>
#include <handoff/monoids/bucket_times.hpp>
#include <handoff/python/arguments.hpp>
#include <handoff/python/keys.hpp>
#include <handoff/python/results.hpp>
#include <optional>
#include <string>
#include <vector>

// Which bucket of a window a Python object means.

namespace handoff::python {

/// `time.time()`, looked up each time, so that it is the clock that the caller's code sees.
inline WallTime wall_time() {
  // Never freed. They are not initialised as statics, whose lock could deadlock with the GIL.
  static py::handle module;
  static py::handle name;
  if (!module) {
    name = call_api(&PyUnicode_InternFromString, "time").release();
    module = call_api(&PyImport_Import, name.ptr()).release();
  }
  const py::object now = call_python(call_api(&PyObject_GetAttr, module.ptr(), name.ptr()));
  const double seconds = number_argument(now, "time.time()");
  if (!(std::abs(seconds) < 1e12)) throw py::value_error("time.time() gives no date");
  return WallTime(std::chrono::microseconds(static_cast<std::int64_t>(seconds * 1e6)));
}

namespace detail {

inline std::uint64_t bucket_of_nanoseconds(const BucketTimes& times, std::int64_t count) {
  if (count < 0) throw py::value_error("a bucket's time must not be before 1970");
  return times.bucket_at(WallTime(std::chrono::microseconds(count / 1000)));
}

inline bool is_date(py::handle key) {
  return !PyLong_CheckExact(key.ptr()) && (py::hasattr(key, "toordinal") || numpy_kind(key) == "M");
}

/// A bucket's number or, if the window has a step, a date or a time within it.
inline std::uint64_t bucket_argument(const std::optional<BucketTimes>& times, py::handle key) {
  if (!times || !is_date(key)) return whole_argument<std::uint64_t>(key, "a bucket number");
  const py::object count = call_python(python_class("handoff.monoids._times.nanoseconds"), key);
  return bucket_of_nanoseconds(*times, integer_argument<std::int64_t>(count, "a time"));
}

/// Whether the monoid's own observations may be mappings from numbers, as a window's are.
template <class M>
bool may_take_numbers(const M& monoid) {
  const std::string name(monoid.name());
  if (name != "map") return name == "window" || name == "once" || name == "resettable";
  const std::vector<KeyType> types = python::outer_key_types(monoid);
  return std::ranges::count(types, KeyType(KeyPart::integer)) > 0;
}

/// Whether the monoid's observations are always mappings.
template <class M>
bool takes_only_mappings(const M& monoid) {
  const std::string name(monoid.name());
  return name == "map" || name == "once";
}

inline bool is_scalar(py::handle x) {
  return PyLong_CheckExact(x.ptr()) || PyFloat_CheckExact(x.ptr()) || PyUnicode_CheckExact(x.ptr());
}

/// Whether an observation of a window with a step plainly leaves the bucket out. `needs_mapping`
/// says that both of the above hold for the inner monoid, so a bucket could not have a scalar.
inline bool lacks_buckets(py::handle observation, bool needs_mapping) {
  const auto is_bare = [&](py::handle key, py::handle item) {
    return PyUnicode_Check(key.ptr()) || PyBytes_Check(key.ptr()) || PyTuple_Check(key.ptr()) ||
           (needs_mapping && is_scalar(item));
  };
  if (PyDict_Check(observation.ptr())) {
    Py_ssize_t position = 0;
    PyObject* key = nullptr;
    PyObject* item = nullptr;
    return PyDict_Next(observation.ptr(), &position, &key, &item) != 0 && is_bare(key, item);
  }
  if (is_scalar(observation)) return true;
  const py::object items = py::getattr(observation, "items", py::none());
  if (PyCallable_Check(items.ptr()) == 0) return true;
  const py::object first = next_item(call_api(&PyObject_GetIter, call_python(items).ptr()));
  if (!first) return false;
  const py::tuple pair(first);
  return is_bare(py::object(pair[0]), py::object(pair[1]));
}

/// Whether the exception says only that an observation has the wrong form.
inline bool is_misfit(const std::exception& error) {
  const auto* raised = dynamic_cast<const py::error_already_set*>(&error);
  return raised == nullptr || raised->matches(PyExc_Exception);
}

}  // namespace detail
}  // namespace handoff::python
