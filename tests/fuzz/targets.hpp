#pragma once

#include <array>
#include <string_view>

#include "blocks.hpp"
#include "decoders.hpp"
#include "host.hpp"
#include "migration.hpp"
#include "node.hpp"

namespace handoff::fuzz {

struct Target {
  std::string_view name;
  void (*run)(std::string_view bytes);
};

/// All but `plain-data`, which needs Python.
inline constexpr std::array<Target, 7> targets{{{"replica", replica},
                                                {"value", value},
                                                {"store", store},
                                                {"blocks", blocks},
                                                {"stream", stream},
                                                {"node", node},
                                                {"migration", migration}}};

}  // namespace handoff::fuzz
