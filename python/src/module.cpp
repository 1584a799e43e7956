#include <pybind11/pybind11.h>

#include <exception>
#include <handoff/core/errors.hpp>
#include <handoff/host/store.hpp>
#include <handoff/host/wait.hpp>
#include <handoff/node/options.hpp>
#include <handoff/python/abi.hpp>
#include <handoff/python/any_monoid.hpp>
#include <handoff/python/arguments.hpp>
#include <handoff/python/data_type.hpp>
#include <memory>
#include <string>
#include <utility>

#include "guard.hpp"

namespace handoff::python {

// Each fills a submodule, and is defined in the file of that name.
// NOLINTBEGIN(readability-redundant-declaration): only a unity build has seen them before
void bind_catalogue(py::module_& module);
void bind_client(py::module_& module);
void bind_defined(py::module_& module);
void bind_host(py::module_& module);
void bind_laws(py::module_& module);
void bind_node(py::module_& module);
void bind_plugins(py::module_& module);
void bind_replica(py::module_& module);
void bind_simulate(py::module_& module);
void bind_tables(py::module_& module);
// NOLINTEND(readability-redundant-declaration)

namespace {

/// The bare name of the first of these classes that `error` belongs to, or else of the last.
template <class Kind, class... Others>
std::string class_name(const Error& error) {
  if constexpr (sizeof...(Others) > 0) {
    if (dynamic_cast<const Kind*>(&error) == nullptr) return class_name<Others...>(error);
  }
  const std::string name = py::type_id<Kind>();
  return name.substr(name.rfind(':') + 1);
}

/// Raises the class of the same name in handoff._errors. A subclass is listed before its base.
void translate(std::exception_ptr thrown) {
  try {
    std::rethrow_exception(std::move(thrown));
  } catch (const Error& error) {
    std::string name =
        class_name<MonoidMismatch, DecodeError, MessageRefused, IdReused, CountOverflow,
                   TooMuchPending, Retiring, NotFetched, StoreMismatch, StoreLocked, StoreError,
                   AccessDenied, ServerRefused, Timeout, ClientClosed, Busy, Error>(error);
    if (name == "Timeout") name = "FlushTimeout";  // Python has one class for every wait
    py::set_error(py::module_::import("handoff._errors").attr(name.c_str()), error.what());
  }
}

void bind_monoid(py::module_& core) {
  using M = const AnyMonoid&;
  py::class_<AnyMonoid>(core, "Monoid")
      .def_property_readonly("name", &AnyMonoid::name)
      .def_property_readonly("signature", &signature<AnyMonoid>)
      .def_property_readonly("fingerprint", &fingerprint<AnyMonoid>)
      .def_property_readonly("monotone", &AnyMonoid::monotone)
      .def_property_readonly("has_sample", &AnyMonoid::has_sample)
      .def("zero", [](M m) { return m.to_python(m.zero()); })
      .def("sample",
           [](M m, std::uint64_t seed) {
             Random random(seed);
             return m.to_python(m.sample(random));
           })
      .def("plus",
           [](M m, py::handle x, py::handle y) {
             return m.to_python(sum(m, m.from_python(x), m.from_python(y)));
           })
      .def("join",
           [](M m, py::handle x, py::handle y) {
             return m.to_python(joined(m, m.from_python(x), m.from_python(y)));
           })
      .def("of", [](M m, py::handle observation) { return m.to_python(m.of(observation)); })
      .def("read", [](M m, py::handle x) { return m.read(m.from_python(x)); })
      .def("show", [](M m, py::handle x) { return m.show(m.from_python(x)); })
      .def("to_bytes",
           [](M m, py::handle x) { return py::bytes(encode_value(m, m.from_python(x))); })
      .def("from_bytes", [](M m, py::handle data) {
        return m.to_python(decode_value(m, bytes_argument(data, "data")));
      });
}

template <class Functions>
py::dict docs(const Functions& functions) {
  py::dict result;
  for (const auto& [name, function] : functions) result[py::str(name)] = function.doc;
  return result;
}

void bind_data_type(py::module_& core) {
  py::class_<DataType, std::shared_ptr<DataType>>(core, "DataType")
      .def(py::init([](const AnyMonoid& m, bool has_show) {
        return DataType{.monoid = m, .name = signature(m), .has_show = has_show};
      }))
      .def_readonly("has_show", &DataType::has_show)
      .def_readonly("monoid", &DataType::monoid)
      .def_readonly("name", &DataType::name)
      .def_property_readonly("operations", [](const DataType& t) { return docs(t.operations); })
      .def_property_readonly("reads", [](const DataType& t) { return docs(t.reads); })
      .def("event", [](const DataType& t, py::handle e) { return t.monoid.to_python(t.event(e)); })
      .def("value_of",
           [](const DataType& t, py::handle e) { return t.monoid.to_python(t.value_of(e)); });
}

void bind_core(py::module_& core) {
  core.attr("ABI") = abi();
  core.attr("PYBIND11") =
      py::make_tuple(PYBIND11_VERSION_MAJOR, PYBIND11_VERSION_MINOR, PYBIND11_VERSION_MICRO);
  py::register_exception_translator(&translate);
  bind_monoid(core);
  bind_data_type(core);
  for (const auto& [name, bind] : {std::pair("catalogue", &bind_catalogue),
                                   {"client", &bind_client},
                                   {"defined", &bind_defined},
                                   {"host", &bind_host},
                                   {"laws", &bind_laws},
                                   {"node", &bind_node},
                                   {"plugins", &bind_plugins},
                                   {"replica", &bind_replica},
                                   {"simulate", &bind_simulate},
                                   {"tables", &bind_tables}}) {
    py::module_ submodule = core.def_submodule(name);
    bind(submodule);
  }
}

}  // namespace
}  // namespace handoff::python

PYBIND11_MODULE(_core, core) { handoff::python::bind_core(core); }
