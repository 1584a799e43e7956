// Released path
#include <handoff/sim/fault_injector.hpp>
