#pragma once

#include <pybind11/pybind11.h>

#include <cstdint>
#include <exception>
#include <handoff/core/errors.hpp>
#include <handoff/core/text.hpp>
#include <handoff/python/callback.hpp>
#include <stdexcept>
#include <string>
#include <string_view>

// Errors that say where in a nested value they arose, as in `key "/a": field "latency": ...`.

namespace handoff::python {
namespace detail {

/// What a user's own code raised keeps its words, and gets a note where Python has those.
inline void add_place(const py::error_already_set& error, const std::string& place) {
  const py::object& raised = error.value();
  const PyObject* const type = error.type().ptr();
  const bool of_conversion =
      type == PyExc_TypeError || type == PyExc_ValueError || type == PyExc_OverflowError;
  if (of_conversion && !error.trace()) {
    raised.attr("args") = py::make_tuple(py::str("{}: {}").format(place, raised));
  } else if (error.matches(PyExc_Exception) && py::hasattr(raised, "add_note")) {
    try {
      call_python(raised.attr("add_note"), py::str("in " + place));
    } catch (const py::error_already_set& refusal) {  // such as a frozen dataclass's
      if (!refusal.matches(PyExc_Exception)) throw;
    }
  }
}

template <class Error>
void throw_if_is(const std::exception& error, const std::string& place) {
  if (dynamic_cast<const Error*>(&error) != nullptr) throw Error(place + ": " + error.what());
}

/// Throws `error`, which is being handled, again: in its own class, with `place` before its words.
[[noreturn, gnu::cold, gnu::noinline]] inline void rethrow_at(const std::exception& error,
                                                              const std::string& place) {
  if (const auto* raised = dynamic_cast<const py::error_already_set*>(&error)) {
    add_place(*raised, place);
  }
  throw_if_is<py::type_error>(error, place);
  throw_if_is<py::value_error>(error, place);
  throw_if_is<std::invalid_argument>(error, place);
  throw_if_is<std::overflow_error>(error, place);
  throw_if_is<CountOverflow>(error, place);
  throw_if_is<MonoidMismatch>(error, place);
  throw_if_is<DecodeError>(error, place);
  throw;
}

}  // namespace detail

/// Returns `body()`. If that throws, the error gets the text of `place()`.
template <class Place, class Body>
decltype(auto) at_place(const Place& place, const Body& body) {
  try {
    return body();
  } catch (const std::exception& error) {
    detail::rethrow_at(error, place());
  }
}

/// `key` is as a map holds it, and `type` is the map's key_type().
template <class Type, class Body>
decltype(auto) at_key(const Type& type, std::string_view key, const Body& body) {
  return at_place([&] { return "key " + type.show(key); }, body);
}

template <class Body>
decltype(auto) at_field(std::string_view name, const Body& body) {
  return at_place([&] { return "field " + quote(name); }, body);
}

template <class Body>
decltype(auto) at_bucket(std::uint64_t number, const Body& body) {
  return at_place([&] { return "bucket " + std::to_string(number); }, body);
}

}  // namespace handoff::python
