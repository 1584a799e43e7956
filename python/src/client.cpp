#include <pybind11/pybind11.h>

#include <algorithm>
#include <array>
#include <boost/container/static_vector.hpp>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <handoff/python/callback.hpp>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "update_buffer.hpp"

namespace handoff::python {
namespace {

/// An update of a client as a plain C function, since pybind11's dispatch alone would take longer
/// than all its work. It stands in for a Python method, to which it leaves the unusual calls.
struct FastMethod {
  static constexpr std::size_t max_keywords = 4;
  using Bound = std::array<PyObject*, max_keywords>;

  UpdateBuffer* buffer = nullptr;
  const DataType::Operation* operation = nullptr;
  py::handle general;
  py::handle live;
  Arguments keywords;        // all of general's parameters, or none
  std::size_t required = 0;  // how many of them have no default
  Bound defaults{};
  std::string name;
  std::string doc;
  PyMethodDef definition{};

  /// A call's arguments in the order of the parameters. None if they do not fit.
  [[nodiscard, gnu::always_inline]] std::optional<Arguments> bind(Arguments given, PyObject* names,
                                                                  Bound& bound) const {
    if (names == nullptr && given.size() >= keywords.size()) {
      return keywords.empty() || given.size() == keywords.size() ? std::optional(given)
                                                                 : std::nullopt;
    }
    if (given.size() >= keywords.size()) return std::nullopt;
    if (names == nullptr && given.empty() && required == 0)
      return Arguments(defaults.data(), keywords.size());
    for (std::size_t i = 0; i < max_keywords; ++i) {
      bound[i] = i < given.size() ? given[i] : defaults[i];
    }
    const bool fits = names == nullptr ? given.size() >= required : bind_named(given, names, bound);
    return fits ? std::optional(Arguments(bound.data(), keywords.size())) : std::nullopt;
  }

  /// The values of named arguments follow the positional ones.
  bool bind_named(Arguments given, PyObject* names, Bound& bound) const {
    const Arguments open = keywords.subspan(given.size());
    PyObject* const* values = given.data() + given.size();
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(names); ++i) {
      // Names in source code are interned.
      const auto found = std::ranges::find(open, PyTuple_GET_ITEM(names, i));
      if (found == open.end()) return false;
      bound[given.size() + static_cast<std::size_t>(found - open.begin())] = values[i];
    }
    const Arguments needed(bound.data(), required);
    return std::ranges::find(needed, nullptr) == needed.end();
  }
};

// What each kind of method does. False leaves the call to `general`.

bool record_one(const FastMethod& method, Arguments arguments) {
  if (arguments.size() != 1) return false;
  method.buffer->record(arguments[0], method.live);
  return true;
}

bool apply_operation(const FastMethod& method, Arguments arguments) {
  if (!method.operation->offer || method.buffer->type().monoid.timed()) return false;
  method.buffer->run(*method.operation, arguments, method.live);
  return true;
}

bool count_key(const FastMethod& method, Arguments arguments) {
  if (!PyUnicode_CheckExact(arguments[0]) || !PyLong_CheckExact(arguments[1])) return false;
  int overflow = 0;
  const auto amount = PyLong_AsLongLongAndOverflow(arguments[1], &overflow);
  // An overflow gives -1, and a map holds no zero.
  return amount > 0 && method.buffer->offer(arguments[0], static_cast<std::uint64_t>(amount));
}

/// The general method raises the cause.
bool refuse(const FastMethod& method, py::handle key) {
  call_python(method.general, py::make_tuple(key));
  return true;
}

/// Counts aside, so that a bad key changes nothing, and other threads may run in an iterator.
bool count_keys(const FastMethod& method, Arguments arguments) {
  const py::handle keys = arguments[0];
  if (!PyList_CheckExact(keys.ptr()) && !PyTuple_CheckExact(keys.ptr()) &&
      (PyUnicode_Check(keys.ptr()) || PyBytes_Check(keys.ptr()) || py::hasattr(keys, "items"))) {
    return false;
  }
  constexpr std::size_t any_size = std::numeric_limits<std::size_t>::max();
  const std::size_t max_key_bytes = method.buffer->max_key_bytes();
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
        if (!PyUnicode_Check(key.ptr())) return refuse(method, key);
        key = call_api(&PyUnicode_FromObject, key.ptr());
      }
      block.push_back(std::move(key));
    }
    for (const py::object& key : block) counts.prefetch(key.ptr());
    for (const py::object& key : block) {
      if (!counts.add(key.ptr(), 1, max_key_bytes, any_size)) return refuse(method, key);
    }
  } while (block.size() == block.capacity());
  if (!method.buffer->offer(counts)) call_python(method.general, counts.to_python());
  return true;
}

/// `self` is a tuple, as the garbage collector can see through one: the capsule of a FastMethod,
/// and then what that refers to.
template <bool (*run)(const FastMethod&, Arguments)>
PyObject* call_fast(PyObject* self, PyObject* const* given, Py_ssize_t count, PyObject* names) {
  const auto& method =
      *static_cast<const FastMethod*>(PyCapsule_GetPointer(PyTuple_GET_ITEM(self, 0), nullptr));
  const auto positional = static_cast<std::size_t>(count);
  try {
    FastMethod::Bound bound{};
    const std::optional<Arguments> arguments = method.bind({given, positional}, names, bound);
    if (arguments && run(method, *arguments)) Py_RETURN_NONE;
  } catch (const std::exception&) {
    py::detail::try_translate_exceptions();
    return nullptr;
  }
  return PyObject_Vectorcall(method.general.ptr(), given, positional, names);
}

/// `keywords` and `defaults` are those of `general`.
py::object fast_method(const py::object& owner, const std::string& name, const py::object& general,
                       const py::object& live, const std::string& doc, const py::tuple& keywords,
                       const py::tuple& defaults) {
  if (keywords.size() > FastMethod::max_keywords || defaults.size() > keywords.size())
    return general;
  auto method =
      std::make_unique<FastMethod>(FastMethod{.buffer = &owner.cast<UpdateBuffer&>(),
                                              .general = general,
                                              .live = live,
                                              .keywords = items_of(keywords),
                                              .required = keywords.size() - defaults.size(),
                                              .name = name,
                                              .doc = doc});
  std::ranges::copy(items_of(defaults), method->defaults.data() + method->required);
  const DataType& type = method->buffer->type();
  method->operation = handoff::detail::lookup(type.operations, name);
  auto* function = &call_fast<apply_operation>;
  if (method->operation == nullptr) {
    function = &call_fast<record_one>;
  } else if (type.counts_keys) {
    function = name == "incr" ? &call_fast<count_key> : &call_fast<count_keys>;
  }
  // NOLINTBEGIN(*-reinterpret-cast): the C API has one pointer type for all kinds of method
  const auto erased = reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(function));
  // NOLINTEND(*-reinterpret-cast)
  method->definition = {method->name.c_str(), erased, METH_FASTCALL | METH_KEYWORDS,
                        method->doc.c_str()};
  const py::capsule capsule(method.get(), [](void* held) {
    std::default_delete<FastMethod>()(static_cast<FastMethod*>(held));
  });
  PyMethodDef* const definition = &method.release()->definition;
  const py::tuple self = py::make_tuple(capsule, owner, general, live, keywords, defaults);
  return call_api(&PyCFunction_NewEx, definition, self.ptr(), nullptr);
}

}  // namespace

void bind_client(py::module_& module) {
  Forks::bind(module);
  py::class_<UpdateBuffer>(module, "UpdateBuffer")
      .def(py::init<std::shared_ptr<DataType>>())
      .def("attach", &UpdateBuffer::attach, py::keep_alive<2, 1>())
      .def("is_inherited", &UpdateBuffer::is_inherited)
      .def("fast_method", &fast_method)
      .def("add", &UpdateBuffer::add)
      .def("record", &UpdateBuffer::record)
      .def("apply", &UpdateBuffer::apply);
}

}  // namespace handoff::python
