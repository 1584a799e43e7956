#pragma once
// Released path
#include <handoff/node/storage/dirty_rows.hpp>
