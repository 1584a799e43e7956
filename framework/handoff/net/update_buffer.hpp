// Released path
#include <handoff/host/update_buffer.hpp>
