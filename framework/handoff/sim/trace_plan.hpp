#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <handoff/core/errors.hpp>
#include <handoff/core/id.hpp>
#include <handoff/core/random.hpp>
#include <handoff/core/sort_by_key.hpp>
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

  [[gnu::cold]] TraceTopology(Random& random, std::size_t max_nodes) {
    require(max_nodes >= 2 && max_nodes <= 2000, "a trace needs max_nodes from 2 to 2000");
    const std::size_t count = 2 + random.below(max_nodes - 1);
    const std::uint64_t depth = 2 + random.below(3);
    tiers = std::vector<Tier>(count);
    for (std::size_t node = 1; node < count; ++node) {
      tiers[node] = static_cast<Tier>(random.below(depth));
    }
    sort_by_key(tiers, [](Tier tier) { return tier; });

    std::string linked(count * count, 0);  // A row for each node, of its neighbours before it.
    const auto row = [&](std::size_t node) { return &linked[node * count]; };
    const double density = random.unit();
    for (std::size_t node = count; node-- > 1;) {
      // Roots form a tree at least, and every other node has a way down.
      std::size_t lower = 0;
      while (tiers[lower] < tiers[node]) ++lower;
      row(node)[random.below(lower == 0 ? node : lower)] = 1;
      for (std::size_t other = 0; other < node; ++other) {
        if (random.chance(density)) row(node)[other] = 1;
      }
      for (std::size_t other = 0; other < node; ++other) {
        if (row(node)[other] == 0) continue;
        for (const Link& link : {Link(node, other), Link(other, node)}) links.push_back(link);
        // A node's servers are linked, so that one can deliver a token cached for another.
        for (std::size_t third = 0; other < lower && third < other; ++third) {
          if (row(node)[third] != 0) row(other)[third] = 1;
        }
      }
    }
  }

  static std::string name(std::size_t node) { return 'n' + std::to_string(node); }

  [[nodiscard, gnu::cold]] std::string show() const {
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
