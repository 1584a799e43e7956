// Released path
#include <handoff/node/wire/links.hpp>
