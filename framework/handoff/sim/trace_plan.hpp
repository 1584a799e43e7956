#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <handoff/core/errors.hpp>
#include <handoff/core/id.hpp>
#include <handoff/core/random.hpp>
#include <set>
#include <string>
#include <utility>
#include <vector>

// What a trace's seed decides before the first step.

namespace handoff::detail {

/// A random network that meets the assumptions of the paper's section 5.1.
struct TraceTopology {
  using Link = std::pair<std::size_t, std::size_t>;

  std::vector<Tier> tiers;  // One for each node, in ascending order.
  std::vector<Link> links;  // Each is listed in both directions.

  TraceTopology(Random& random, std::size_t max_nodes) {
    require(max_nodes >= 2 && max_nodes <= 2000, "a trace needs max_nodes from 2 to 2000");
    const std::size_t count = 2 + random.below(max_nodes - 1);
    const std::uint64_t depth = 2 + random.below(3);
    tiers.push_back(0);
    while (tiers.size() < count) tiers.push_back(static_cast<Tier>(random.below(depth)));
    std::sort(tiers.begin(), tiers.end());

    std::vector<std::set<std::size_t>> earlier(count);  // Each node's neighbours before it.
    const double density = random.unit();
    for (std::size_t node = count; node-- > 1;) {
      // Roots form a tree at least, and every other node has a way down.
      const auto first_of_tier = std::ranges::lower_bound(tiers, tiers[node]);
      const auto lower = static_cast<std::size_t>(first_of_tier - tiers.begin());
      earlier[node].insert(random.below(lower == 0 ? node : lower));
      for (std::size_t other = 0; other < node; ++other) {
        if (random.chance(density)) earlier[node].insert(other);
      }
      for (const std::size_t other : earlier[node]) {
        links.emplace_back(node, other);
        links.emplace_back(other, node);
        // A node's servers are linked, so that one can deliver a token cached for another.
        if (other < lower) earlier[other].insert(earlier[node].begin(), earlier[node].find(other));
      }
    }
  }

  static std::string name(std::size_t node) { return 'n' + std::to_string(node); }

  [[nodiscard]] std::string show() const {
    std::string text = "tiers";
    for (std::size_t node = 0; node < tiers.size(); ++node) {
      text += ' ' + name(node) + '=' + std::to_string(tiers[node]);
    }
    text += "; links";
    for (const auto& [from, to] : links) {
      if (from < to) text += ' ' + name(from) + '-' + name(to);
    }
    return text;
  }
};

/// The chances of what can happen in a step.
struct TraceRates {
  double update;
  double replay;  // A step without an update delivers any earlier message, perhaps again.
  double delay;   // A new message does not arrive now, and perhaps never.
  double whole;   // A new message is the whole replica, not a view.
  double reply;   // A view that arrives is answered.
  double bytes;   // A message passes through the byte format.

  // Frequent updates hide a read that is too high, so some traces have hardly any.
  explicit TraceRates(Random& random)
      : update(one_of(random, std::array{0.5, 0.2, 0.05, 0.02, 0.005})),
        replay(one_of(random, std::array{0.05, 0.3, 0.6})),
        delay(one_of(random, std::array{0.0, 0.3, 0.7})),
        whole(one_of(random, std::array{0.0, 0.5, 1.0})),
        reply(one_of(random, std::array{0.0, 0.5, 1.0})),
        bytes(one_of(random, std::array{0.0, 0.1, 0.5})) {}

 private:
  static double one_of(Random& random, const auto& choices) { return random.pick(choices); }
};

}  // namespace handoff::detail
