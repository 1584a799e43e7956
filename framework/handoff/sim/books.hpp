#pragma once
// Released path
#include <handoff/sim/invariants.hpp>
