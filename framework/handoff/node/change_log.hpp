// Released path
#include <handoff/node/packed/passes.hpp>
