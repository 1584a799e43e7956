// Released path
#include <handoff/node/wire/frames.hpp>
