// Released path
#include <handoff/node/reads/reader.hpp>
