#pragma once

#include <handoff/python/data_type.hpp>
#include <handoff/replica/state.hpp>
#include <memory>

namespace handoff::python {

/// A `_core.replica.Replica` in this state, which nothing checks: it is there to be looked at.
py::object replica_in(const std::shared_ptr<DataType>& type, State<AnyMonoid> state);

}  // namespace handoff::python
