// Released path
#include <handoff/sim/invariants.hpp>
