#pragma once

#include <pybind11/pybind11.h>

#include <cstdint>
#include <handoff/codec/archive.hpp>

// Plain data: None, bool, int, float, str, bytes, tuple, list, set, frozenset and dict, and the
// scalars of handoff._model.scalars, such as Decimal and datetime; but not their subclasses. None
// of this runs code that a peer chose.

namespace handoff::python {

struct Plain {
  pybind11::object object;
  std::uint64_t bytes = 0;  ///< about how much memory it takes
  bool built_in = true;     ///< what was given had only built-in types
  bool has_other_scalars = false;
};

/// A copy that shares nothing mutable with `object`, and has Python's scalars for NumPy's.
/// Raises TypeError or ValueError for what save_plain() could not write.
Plain to_plain(pybind11::handle object);

/// Another such copy of what to_plain() or load_plain() gave, without the checks.
pybind11::object copy_plain(pybind11::handle plain);

/// Writes what to_plain() gave. The order within sets and dicts makes no difference.
void save_plain(OutputArchive& archive, pybind11::handle object);

/// Throws a DecodeError for anything that save_plain() would not have written.
pybind11::object load_plain(InputArchive& archive);

}  // namespace handoff::python
