// Released path
#include <handoff/node/wire/outbound.hpp>
