#pragma once
// Released path
#include <handoff/sim/event_queue.hpp>
