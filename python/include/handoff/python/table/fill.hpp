#pragma once

#include <handoff/python/any_monoid.hpp>

namespace handoff::python::detail {

/// Empty if the rows must go through `of` one by one.
template <class M, class C>
Filler<AnyValue> erased_filler(const M& /*monoid*/, const Source& /*source*/) {
  return {};
}

}  // namespace handoff::python::detail
