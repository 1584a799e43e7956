// Released path
#include <handoff/node/node_state.hpp>
