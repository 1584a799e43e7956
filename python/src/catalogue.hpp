#pragma once

#include <pybind11/pybind11.h>

// The parts of the submodule `catalogue`. Each is defined in the file of that name.

namespace handoff::python {

void bind_combinators(pybind11::module_& module);
void bind_entries(pybind11::module_& module);

}  // namespace handoff::python
