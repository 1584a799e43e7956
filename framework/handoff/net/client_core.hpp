// Released path
#include <handoff/net/client.hpp>
