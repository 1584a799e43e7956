#pragma once

#include <pybind11/pybind11.h>

#include <cstddef>
#include <cstdint>
#include <exception>
#include <handoff/python/arguments.hpp>
#include <limits>
#include <string>
#include <string_view>
#include <utility>

#include "plain_data.hpp"

namespace handoff::python {

/// A value of a monoid that is defined in Python. No other code can reach its objects, or they
/// cannot change. Whatever comes in or goes out is copied, so the engine's copies may share them.
struct Held {
  py::object plain;   ///< what goes into bytes
  py::object object;  ///< what copies are made of: `plain`, unless the monoid has an `encode`
  std::uint64_t bytes = 0;
  bool frozen = false;  ///< `object` is the value itself and cannot change, so it needs no copy
};

/// Takes the values of such a monoid from Python and from bytes, and gives them back.
class DefinedValues {
 public:
  /// `definition` is a handoff._model.defined.Definition, and `shape` a Shape or None.
  DefinedValues(const py::object& definition, py::object shape)
      : encode_(definition.attr("encode")),
        decode_(definition.attr("decode")),
        shape_(std::move(shape)) {
    if (!encode_.is_none()) form_ = Form::encoded;
    if (!shape_.is_none()) form_ = Form::shaped;
    const py::object zero = definition.attr("zero");
    zero_ = form_ == Form::plain ? held(to_plain(zero)) : hold(zero);
  }

  [[nodiscard]] const Held& zero() const { return zero_; }
  [[nodiscard]] bool is_encoded() const { return form_ == Form::encoded; }

  /// Encoding at once keeps out a value that could later be neither sent nor stored.
  [[nodiscard]] Held hold(py::handle value) const {
    if (form_ == Form::shaped) return packed(value);
    if (form_ == Form::plain) {
      Held x = with_type_of_zero(like_zero(value));
      x.frozen = x.object.is(value);  // to_plain() copies whatever can change
      return x;
    }
    Held x = held(to_plain(call_python(encode_, value)));
    x.object = call_python(deepcopy_, value);
    return x;
  }

  /// A copy for Python, of a Held's `object`.
  [[nodiscard]] py::object give(py::handle object) const {
    if (form_ == Form::encoded) return call_python(deepcopy_, object);
    const py::object copy = copy_plain(object);
    return form_ == Form::plain ? copy : call_python(shape_.attr("unpack"), copy);
  }

  /// The value as another node will have it. It is not copied, so it is only to be looked at.
  [[nodiscard]] Held decoded(const Held& x) const {
    py::object value = call_python(decode_, copy_plain(x.plain));
    Held back = held(to_plain(call_python(encode_, value)));
    back.object = std::move(value);
    return back;
  }

  [[nodiscard]] Held load(InputArchive& archive) const {
    const char* start = archive.raw(0).data();
    const std::size_t left = archive.remaining();
    const py::object plain = load_plain(archive);
    if (form_ == Form::encoded) return hold(call_python(decode_, plain));
    const std::string_view bytes(start, left - archive.remaining());
    try {
      if (form_ == Form::plain) return hold(plain);
      Held x = packed(call_python(shape_.attr("unpack"), plain));
      std::string again;
      OutputArchive check(again);
      save_plain(check, x.plain);
      if (again == bytes) return x;
    } catch (const py::error_already_set& error) {
      if (!error.matches(PyExc_Exception) || error.matches(PyExc_MemoryError)) throw;
      InputArchive::fail("a value is not like the monoid's zero: " + ascii(error.value()));
    } catch (const py::builtin_exception& error) {
      InputArchive::fail(error.what());
    }
    InputArchive::fail("a value is not as one like the monoid's zero is written");
  }

 private:
  enum class Form : std::uint8_t {
    plain,    // the zero has only built-in types, and a value is any plain data
    shaped,   // a handoff._model.shapes.Shape packs and unpacks it
    encoded,  // the user's functions do
  };

  // To convert a longer int may overflow.
  static constexpr std::size_t max_float_bits = std::numeric_limits<double>::max_exponent - 1;

  static std::string ascii(py::handle object) {
    return py::str(call_api(&PyObject_ASCII, object.ptr()));
  }

  static Held held(const Plain& plain) {
    return {.plain = plain.object, .object = plain.object, .bytes = plain.bytes};
  }

  [[nodiscard]] Held packed(py::handle value) const {
    try {
      return held(to_plain(call_python(shape_.attr("pack"), value)));
    } catch (const py::error_already_set& error) {
      if (!error.matches(PyExc_RecursionError)) throw;
      throw py::value_error("a value contains itself, or is nested more than 100 deep");
    }
  }

  /// What is not of a built-in type takes the type that the zero has in its place. If it cannot,
  /// a scalar of NumPy's still does as well as Python's own would.
  [[nodiscard]] Held like_zero(py::handle value) const {
    Plain given;
    std::exception_ptr not_plain;
    try {
      given = to_plain(value);
      if (given.built_in) return held(given);
    } catch (const py::error_already_set& error) {
      if (!error.matches(PyExc_TypeError)) throw;
      not_plain = std::current_exception();
    }
    if (shape_.is_none()) {
      const py::module_ infer = py::module_::import("handoff._model.infer");
      shape_ = call_python(infer.attr("shape_of"), zero_.object);
    }
    try {
      return packed(not_plain ? value : py::handle(given.object));
    } catch (const py::error_already_set& error) {
      if (given.has_other_scalars || !error.matches(PyExc_TypeError)) throw;
      if (not_plain) std::rethrow_exception(not_plain);  // it says what to do
      return held(given);
    }
  }

  /// Python holds {1} and frozenset({1}) equal, and 1 and 1.0, and which of them an operation
  /// returns depends on the order of its arguments. The zero settles which one is kept.
  [[nodiscard]] Held with_type_of_zero(Held x) const {
    PyObject* const object = x.object.ptr();
    PyObject* const zero = zero_.object.ptr();
    if (Py_TYPE(object) == Py_TYPE(zero)) return x;
    if (x.object.equal(zero_.object)) return zero_;
    if (PyAnySet_Check(object) && PyAnySet_Check(zero)) {
      return held(to_plain(py::type::of(zero)(x.object)));
    }
    if (PyLong_Check(object) && PyFloat_Check(zero) &&
        x.object.attr("bit_length")().cast<std::size_t>() <= max_float_bits) {
      const py::float_ real(x.object);
      if (real.equal(x.object)) return held(to_plain(real));
    }
    return x;
  }

  Form form_ = Form::plain;
  py::object encode_;
  py::object decode_;
  mutable py::object shape_;  // in the plain form, made when it is first needed
  py::object deepcopy_ = py::module_::import("copy").attr("deepcopy");
  Held zero_;
};

}  // namespace handoff::python
