// Released path
#include <handoff/replica/state_codec.hpp>
