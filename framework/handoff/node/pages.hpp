// Released path
#include <handoff/node/reads/pages.hpp>
