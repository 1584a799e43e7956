#pragma once

// All that is needed to define a monoid and check its laws, without the catalogue or the plugins.

#include <handoff/algebra/concepts.hpp>
#include <handoff/algebra/operations.hpp>
#include <handoff/algebra/show.hpp>
#include <handoff/codec/value.hpp>
#include <handoff/laws/check_laws.hpp>
#include <handoff/laws/finite.hpp>
