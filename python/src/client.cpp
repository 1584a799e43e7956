#include <pthread.h>
#include <pybind11/pybind11.h>

#include <array>
#include <boost/container/static_vector.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/python/callback.hpp>
#include <limits>
#include <memory>
#include <new>
#include <optional>
#include <string_view>
#include <utility>

#include "update_buffer.hpp"

namespace handoff::python {
namespace {

using Shape = UpdateBuffer::Shape;

/// A call to a fast method. These are plain C functions, as pybind11's dispatch alone would take
/// longer than all their work. They handle the usual arguments. The rest, with every error, they
/// leave to the method of the same name in Python.
class FastCall {
 public:
  /// `self` is (capsule of the buffer, the Python method, the buffer): a tuple, as the garbage
  /// collector can see through one.
  FastCall(PyObject* self, PyObject* const* arguments, Py_ssize_t positional, PyObject* names)
      : self_(self), arguments_(arguments), positional_(positional), names_(names) {}

  [[nodiscard]] UpdateBuffer& buffer() const {
    return *static_cast<UpdateBuffer*>(PyCapsule_GetPointer(PyTuple_GET_ITEM(self_, 0), nullptr));
  }

  [[nodiscard]] py::handle general() const { return PyTuple_GET_ITEM(self_, 1); }

  /// Null if it is not given by position.
  [[nodiscard]] PyObject* first() const { return positional_ > 0 ? arguments_[0] : nullptr; }

  [[nodiscard]] Py_ssize_t count() const {
    return positional_ + (names_ == nullptr ? 0 : PyTuple_GET_SIZE(names_));
  }

  /// The amount, if it is a plain int and the last argument, at `index`; or 1 if it is left out.
  [[nodiscard]] std::optional<std::uint64_t> amount(Py_ssize_t index) const {
    if (count() == index) return positional_ == index ? std::optional(1U) : std::nullopt;
    if (count() != index + 1 || positional_ < index) return std::nullopt;
    if (positional_ == index &&
        PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(names_, 0), "amount") != 0) {
      return std::nullopt;
    }
    if (!PyLong_CheckExact(arguments_[index])) return std::nullopt;
    int overflow = 0;
    const auto number = PyLong_AsLongLongAndOverflow(arguments_[index], &overflow);
    if (number < 0) return std::nullopt;  // an overflow gives -1
    return static_cast<std::uint64_t>(number);
  }

  [[nodiscard]] PyObject* taken() const {
    buffer().updated();
    Py_RETURN_NONE;
  }

  [[nodiscard]] PyObject* declined() const {
    return PyObject_Vectorcall(general().ptr(), arguments_, static_cast<std::size_t>(positional_),
                               names_);
  }

 private:
  PyObject* self_;
  PyObject* const* arguments_;
  Py_ssize_t positional_;
  PyObject* names_;
};

template <std::uint64_t PN::* side>
PyObject* fast_count(const FastCall& call) {
  const auto amount = call.amount(0);
  return amount && call.buffer().offer(side, *amount) ? call.taken() : call.declined();
}

PyObject* fast_count_key(const FastCall& call) {
  PyObject* key = call.first();
  if (key == nullptr || !PyUnicode_CheckExact(key)) return call.declined();
  const std::uint64_t amount = call.amount(1).value_or(0);  // a map holds no zero
  return amount > 0 && call.buffer().offer(key, amount) ? call.taken() : call.declined();
}

/// The general method raises the cause.
PyObject* refuse(const FastCall& call, py::handle key) {
  return call_python(call.general(), py::make_tuple(key)).release().ptr();
}

/// Counts aside, so that a bad key changes nothing, and other threads may run in an iterator.
PyObject* fast_count_keys(const FastCall& call) {
  const py::handle keys = call.first();
  if (!keys || call.count() != 1) return call.declined();
  if (!PyList_CheckExact(keys.ptr()) && !PyTuple_CheckExact(keys.ptr()) &&
      (PyUnicode_Check(keys.ptr()) || PyBytes_Check(keys.ptr()) || py::hasattr(keys, "items"))) {
    return call.declined();
  }
  constexpr std::size_t any_size = std::numeric_limits<std::size_t>::max();
  const std::size_t max_key_bytes = call.buffer().max_key_bytes();
  const py::object iterator = call_api(&PyObject_GetIter, keys.ptr());
  KeyCounts counts;
  boost::container::static_vector<py::object, 32> block;
  do {
    check_signals();
    block.clear();
    while (block.size() < block.capacity()) {
      py::object key = next_item(iterator);
      if (!key) break;
      if (!PyUnicode_CheckExact(key.ptr())) {
        if (!PyUnicode_Check(key.ptr())) return refuse(call, key);
        key = call_api(&PyUnicode_FromObject, key.ptr());
      }
      block.push_back(std::move(key));
    }
    for (const py::object& key : block) counts.prefetch(key.ptr());
    for (const py::object& key : block) {
      if (!counts.add(key.ptr(), 1, max_key_bytes, any_size)) return refuse(call, key);
    }
  } while (block.size() == block.capacity());
  if (call.buffer().offer(counts)) return call.taken();
  return call_python(call.general(), counts.to_python()).release().ptr();
}

template <PyObject* (*function)(const FastCall&)>
PyObject* fast_entry(PyObject* self, PyObject* const* arguments, Py_ssize_t positional,
                     PyObject* names) {
  try {
    return function(FastCall(self, arguments, positional, names));
  } catch (py::error_already_set& error) {
    error.restore();
    return nullptr;
  } catch (const std::bad_alloc&) {
    return PyErr_NoMemory();
  }
}

struct FastMethod {
  Shape shape;
  PyMethodDef definition;
};

template <PyObject* (*function)(const FastCall&)>
FastMethod fast_method(Shape shape, const char* name, const char* doc) {
  // NOLINTBEGIN(*-reinterpret-cast): the C API has one pointer type for all kinds of method
  const auto erased = reinterpret_cast<void (*)()>(&fast_entry<function>);
  return {shape, {name, reinterpret_cast<PyCFunction>(erased), METH_FASTCALL | METH_KEYWORDS, doc}};
  // NOLINTEND(*-reinterpret-cast)
}

/// By name. `general(name)` gives the Python method that each one stands in for.
py::dict fast_methods(const py::object& owner, const py::object& general) {
  constexpr const char* incr = "incr($self, /, amount=1)\n--\n\nAdd a whole amount.";
  static std::array methods{
      fast_method<fast_count<&PN::p>>(Shape::counter, "incr", incr),
      fast_method<fast_count<&PN::p>>(Shape::pn_counter, "incr", incr),
      fast_method<fast_count<&PN::n>>(Shape::pn_counter, "decr",
                                      "decr($self, /, amount=1)\n--\n\nSubtract a whole amount."),
      fast_method<fast_count_key>(
          Shape::counter_map, "incr",
          "incr($self, /, key, amount=1)\n--\n\nAdd a whole amount to one key."),
      fast_method<fast_count_keys>(Shape::counter_map, "incr_many",
                                   "incr_many($self, /, keys)\n--\n\nAdd 1 for each key, or each "
                                   "amount of a mapping. If one is refused, none is added.")};
  auto& buffer = owner.cast<UpdateBuffer&>();
  py::dict result;
  for (auto& [shape, definition] : methods) {
    if (shape != buffer.shape()) continue;
    const py::tuple self = py::make_tuple(py::capsule(&buffer), general(definition.ml_name), owner);
    const auto method = py::reinterpret_steal<py::object>(PyCFunction_New(&definition, self.ptr()));
    if (!method) throw py::error_already_set();
    result[definition.ml_name] = method;
  }
  return result;
}

/// By identity: another module's plugin may have the same name, and hold its values differently.
Shape shape_of(const DataType& type) {
  const py::module_ plugins = py::module_::import("handoff._core.plugins");
  const auto is = [&](const char* name) {
    return type.is_plugin && type.monoid.same(plugins.attr(name).cast<const DataType&>().monoid);
  };
  if (is("counter")) return Shape::counter;
  if (is("pn_counter")) return Shape::pn_counter;
  return is("counter_map") ? Shape::counter_map : Shape::other;
}

}  // namespace

void bind_client(py::module_& module) {
  if (pthread_atfork(nullptr, nullptr, [] { ++fork_depth(); }) != 0) throw std::bad_alloc();
  module.def("fork_depth", [] { return fork_depth(); });
  using B = UpdateBuffer&;
  py::class_<UpdateBuffer>(module, "UpdateBuffer")
      .def(py::init(
          [](const DataType& type) { return std::make_unique<UpdateBuffer>(shape_of(type)); }))
      .def("attach", &UpdateBuffer::attach, py::keep_alive<2, 1>())
      .def("is_inherited", &UpdateBuffer::is_inherited)
      .def("fast_methods", &fast_methods)
      .def("add", [](B b, py::handle event) { b.add(b.type().event(event)); })
      .def("apply", [](B b, std::string_view operation, const py::tuple& arguments) {
        b.add(b.type().update(operation, arguments));
      });
}

}  // namespace handoff::python
