// Released path
#include <handoff/node/storage/durable_state.hpp>
