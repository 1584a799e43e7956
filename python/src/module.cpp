#include <pybind11/pybind11.h>

#include <cstdint>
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
#include "submodule.hpp"

namespace handoff::python {
namespace {

void raise(const char* name, const Error& error) {
  py::set_error(py::module_::import("handoff._errors").attr(name), error.what());
}

void translate(std::exception_ptr thrown) {
  try {
    std::rethrow_exception(std::move(thrown));
  } catch (const MonoidMismatch& error) {
    raise("MonoidMismatch", error);
  } catch (const DecodeError& error) {
    raise("DecodeError", error);
  } catch (const MessageRefused& error) {
    raise("MessageRefused", error);
  } catch (const IdReused& error) {
    raise("IdReused", error);
  } catch (const CountOverflow& error) {
    raise("CountOverflow", error);
  } catch (const TooMuchPending& error) {
    raise("TooMuchPending", error);
  } catch (const Retiring& error) {
    raise("Retiring", error);
  } catch (const NotFetched& error) {
    raise("NotFetched", error);
  } catch (const StoreMismatch& error) {
    raise("StoreMismatch", error);
  } catch (const AccessDenied& error) {
    raise("AccessDenied", error);
  } catch (const ServerRefused& error) {
    raise("ServerRefused", error);
  } catch (const StoreLocked& error) {
    raise("StoreLocked", error);
  } catch (const StoreError& error) {
    raise("StoreError", error);
  } catch (const Timeout& error) {
    raise("FlushTimeout", error);
  } catch (const ClientClosed& error) {
    raise("ClientClosed", error);
  } catch (const Busy& error) {
    raise("Busy", error);
  } catch (const Error& error) {
    raise("Error", error);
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
      .def(py::init([](const AnyMonoid& monoid) {
        return DataType{.monoid = monoid,
                        .name = signature(monoid),
                        .is_plugin = false,
                        .operations = {},
                        .reads = {}};
      }))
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
  py::register_exception_translator(&translate);
  bind_monoid(core);
  bind_data_type(core);
  Submodule::bind_all(core);
}

}  // namespace
}  // namespace handoff::python

PYBIND11_MODULE(_core, core) { handoff::python::bind_core(core); }
