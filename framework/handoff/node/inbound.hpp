// Released path
#include <handoff/node/wire/inbound.hpp>
