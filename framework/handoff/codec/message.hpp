// Released path
#include <handoff/replica/message_codec.hpp>
