#pragma once

// The engine with its monoids and plugins. Each header can also be included alone.

#include <handoff/monoids/catalogue.hpp>
#include <handoff/plugins/counter/counter.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <handoff/plugins/pn_counter/pn_counter.hpp>
#include <handoff/replica/replica.hpp>
