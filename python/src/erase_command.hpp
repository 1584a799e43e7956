#pragma once

#include <pybind11/pybind11.h>

#include <handoff/host/erase_command.hpp>
#include <string>
#include <string_view>

#include "node_convert.hpp"

namespace handoff::python {

/// `monoid` only has to have the server's types of keys.
inline EraseCommand erase_command(const AnyMonoid& monoid, py::handle keys, py::handle prefix,
                                  std::string_view token) {
  if (keys.is_none() && prefix.is_none()) return {Selection(), token};
  return {selection_argument(monoid, keys, prefix), token};
}

inline void bind_erase_command(py::module_& module) {
  using C = EraseCommand&;
  py::class_<EraseCommand> command(module, "EraseCommand", py::module_local());
  command.attr("TOO_OLD") = EraseCommand::too_old;
  command.def(py::init(&erase_command))
      .def("limit_messages", &EraseCommand::limit_messages)
      .def("request",
           [](C c) {
             return list_of(c.request(), [](const std::string& m) { return py::bytes(m); });
           })
      .def("feed",
           [](C c, std::string_view bytes) {
             return c.feed(bytes) ? py::object(py::str()) : py::none();
           })
      .def("lost", &EraseCommand::lost)
      .def("finished", &EraseCommand::finished)
      .def("pause", [](C c) { return to_seconds(c.pause()); })
      .def("patience", [](C c) { return to_seconds(c.patience()); })
      .def("timeout_text", [](C c, py::handle timeout) {
        return c.timeout_text(seconds_argument(timeout, "timeout"));
      });
}

}  // namespace handoff::python
