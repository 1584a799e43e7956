// Released path
#include <handoff/node/storage/opening.hpp>
