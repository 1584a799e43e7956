#include <pybind11/pybind11.h>

#include <cstddef>
#include <handoff/python/erase.hpp>
#include <limits>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include "plain_data.hpp"

namespace handoff::python {
namespace {

/// A monoid whose operations are Python functions.
///
/// Its values hold objects that no other code can reach, or that cannot change. Whatever comes in
/// or goes out is copied, so the engine's own copies may share them.
class Defined {
 public:
  struct value_type {
    py::object object;
    py::object plain;     // what goes into bytes: the object itself, or its encoding
    bool frozen = false;  // the object cannot change, so it needs no copy
  };

  using validated_by_load = Defined;

  /// `definition` is a handoff._model.defined.Definition.
  Defined(py::object definition, std::string_view params)
      : definition_(std::move(definition)), params_(params) {}

  [[nodiscard]] std::string_view name() const { return name_; }
  [[nodiscard]] const std::string& params() const { return params_; }
  [[nodiscard]] bool monotone() const { return monotone_; }

  [[nodiscard]] value_type zero() const { return zero_; }
  void plus(value_type& x, const value_type& y) const { x = apply(plus_, "plus", x, y); }
  void join(value_type& x, const value_type& y) const { x = apply(join_, "join", x, y); }

  [[nodiscard]] bool equal(const value_type& x, const value_type& y) const {
    if (!equal_.is_none()) return py::bool_(call_python(equal_, copy_out(x), copy_out(y)));
    // A class without == of its own, or an array, whose == gives no bool, goes by its encoding.
    if (!is_plain() &&
        Py_TYPE(x.object.ptr())->tp_richcompare != PyBaseObject_Type.tp_richcompare) {
      const py::object result =
          call_api(&PyObject_RichCompare, x.object.ptr(), y.object.ptr(), Py_EQ);
      if (PyBool_Check(result.ptr())) return result.ptr() == Py_True;
    }
    return x.plain.equal(y.plain);
  }

  /// The function may raise, or return False. It is not called for zero, which every state holds.
  void validate(const value_type& x) const {
    if (validate_.is_none() || equal(x, zero_)) return;
    const py::object verdict = call_python(validate_, copy_out(x));
    if (verdict.is_none() || py::bool_(verdict)) return;
    throw std::invalid_argument("validate of monoid " + quote(name_) + " refuses " + show(x));
  }

  static void save(OutputArchive& archive, const value_type& x) { save_plain(archive, x.plain); }

  void load(InputArchive& archive, value_type& x) const {
    const py::object plain = load_plain(archive);
    x = copy_in(is_plain() ? plain : call_python(decode_, plain));
    // Only this class can make a DecodeError of a Python exception.
    try {
      validate(x);
    } catch (const py::error_already_set& error) {
      if (!error.matches(PyExc_ValueError) && !error.matches(PyExc_TypeError)) throw;
      InputArchive::fail(printed(error.value()));
    }
  }

  [[nodiscard]] std::string show(const value_type& x) const { return printed(x.object); }

  [[nodiscard]] value_type copy_in(py::handle object) const {
    return is_plain() ? with_type_of_zero(copy_and_encode(object)) : copy_and_encode(object);
  }

  [[nodiscard]] py::object copy_out(const value_type& x) const {
    if (x.frozen) return x.object;
    return is_plain() ? copy_plain(x.object) : call_python(deepcopy_, x.object);
  }

  [[nodiscard]] value_type observe(py::handle observation) const {
    return of_.is_none() ? copy_in(observation) : copy_in(call_python(of_, observation));
  }

  [[nodiscard]] py::object result(const value_type& x) const {
    return read_.is_none() ? copy_out(x) : call_python(read_, copy_out(x));
  }

 private:
  // To convert a longer int may overflow.
  static constexpr std::size_t max_float_bits = std::numeric_limits<double>::max_exponent - 1;

  [[nodiscard]] std::string printed(py::handle object) const {
    return py::bytes(call_python(repr_, object).attr("encode")("utf-8", "backslashreplace"));
  }

  [[nodiscard]] bool is_plain() const { return encode_.is_none(); }

  // Encoding at once keeps out a value that could later be neither sent nor stored.
  [[nodiscard]] value_type copy_and_encode(py::handle object) const {
    if (!is_plain()) {
      return {.object = call_python(deepcopy_, object),
              .plain = copy_plain(call_python(encode_, object))};
    }
    const py::object copy = copy_plain(object);
    return {.object = copy, .plain = copy, .frozen = copy.is(object)};
  }

  /// Python holds {1} and frozenset({1}) equal, and 1 and 1.0, and which of them an operation
  /// returns depends on the order of its arguments. The zero settles which one is kept.
  [[nodiscard]] value_type with_type_of_zero(value_type x) const {
    PyObject* const object = x.object.ptr();
    PyObject* const zero = zero_.object.ptr();
    if (Py_TYPE(object) == Py_TYPE(zero)) return x;
    if (x.object.equal(zero_.object)) return zero_;
    if (PyAnySet_Check(object) && PyAnySet_Check(zero))
      return copy_and_encode(py::type::of(zero)(x.object));
    if (PyLong_Check(object) && PyFloat_Check(zero) &&
        x.object.attr("bit_length")().cast<std::size_t>() <= max_float_bits) {
      const py::float_ real(x.object);
      if (real.equal(x.object)) return copy_and_encode(real);
    }
    return x;
  }

  value_type apply(const py::object& operation, std::string_view operation_name,
                   const value_type& x, const value_type& y) const {
    const py::object result = call_python(operation, copy_out(x), copy_out(y));
    // A function that works in place or lacks a `return` gives None, which would lose both values.
    if (result.is_none() && (!x.object.is_none() || !y.object.is_none())) {
      throw py::type_error(std::string(operation_name) + " of monoid " + quote(name_) +
                           " returned None: it must return the new value");
    }
    return copy_in(result);
  }

  py::object definition_;
  std::string params_;
  std::string name_{text_argument(definition_.attr("name"), "name")};
  bool monotone_ = definition_.attr("monotone").cast<bool>();
  py::object plus_ = definition_.attr("plus");
  py::object join_ = definition_.attr("join");
  py::object encode_ = definition_.attr("encode");
  py::object decode_ = definition_.attr("decode");
  py::object equal_ = definition_.attr("equal");
  py::object validate_ = definition_.attr("validate");
  py::object of_ = definition_.attr("of");
  py::object read_ = definition_.attr("read");
  py::object deepcopy_ = py::module_::import("copy").attr("deepcopy");
  py::object repr_ = py::module_::import("handoff._display.text").attr("safe_repr");
  value_type zero_ = copy_and_encode(definition_.attr("zero"));
};

struct DefinedConvert : DefaultConvert<Defined> {
  using V = Defined::value_type;

  static V from_python(const Defined& monoid, py::handle value) { return monoid.copy_in(value); }
  static py::object to_python(const Defined& monoid, const V& x) { return monoid.copy_out(x); }
  static V of(const Defined& monoid, py::handle observation) { return monoid.observe(observation); }
  static py::object read(const Defined& monoid, const V& x) { return monoid.result(x); }
};

}  // namespace

void bind_defined(py::module_& module) {
  module.def("define", [](const py::object& definition, py::handle params) {
    return erase<Defined, DefinedConvert>({definition, text_argument(params, "params")});
  });
}

}  // namespace handoff::python
