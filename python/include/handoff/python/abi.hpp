#pragma once

#include <pybind11/pybind11.h>

#include <cereal/version.hpp>
#include <handoff/python/data_type.hpp>
#include <string>

namespace handoff::python {

/// Raise this when a type that passes between modules changes: those in erased_monoid.hpp,
/// any_monoid.hpp, data_type.hpp, buffered_sum.hpp and recorder.hpp, the archives, LeafWalk, Random
/// or the errors.
inline constexpr int abi_revision = 6;

/// Two modules can share those types only if they agree on this.
inline std::string abi() {
  return "revision " + std::to_string(abi_revision) + ", cereal " + std::to_string(CEREAL_VERSION) +
         ", sizes " + std::to_string(sizeof(DataType)) + '/' +
         std::to_string(sizeof(InputArchive)) + ", " PYBIND11_INTERNALS_ID;
}

}  // namespace handoff::python
