// Released path
#include <handoff/node/wire/packet.hpp>
