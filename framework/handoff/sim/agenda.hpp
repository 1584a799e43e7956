// Released path
#include <handoff/sim/world.hpp>
