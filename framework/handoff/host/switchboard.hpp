// Released path
#include <handoff/host/connections.hpp>
