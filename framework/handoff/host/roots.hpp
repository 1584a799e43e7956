#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/host/connections.hpp>
#include <map>
#include <set>
#include <utility>

namespace handoff::detail {

/// The roots at a node's URLs. Two that do not know each other each count a part of the total.
class Roots {
 public:
  /// Warns once of each such pair. It is no refusal: they may meet later, or through a third.
  void met(std::size_t url, const Hello& root, ConnectionTable& connections) {
    roots_.erase(url);
    if (root.tier != 0 || root.peers.size() >= Hello::max_peers) return;
    for (const auto& [other_url, other] : roots_) {
      if (knows(root, other.id) || knows(other, root.id)) continue;
      const std::pair<Id, Id> pair = std::minmax(root.id, other.id);
      if (!warned_.insert(pair).second) continue;
      connections.log(LogLine::Level::warning,
                      "the roots " + pair.first.quoted() + " and " + pair.second.quoted() +
                          " are not each other's peers, so each may have only a part of the total");
    }
    roots_.emplace(url, root);
  }

 private:
  static bool knows(const Hello& root, const Id& other) {
    return other == root.id || std::ranges::find(root.peers, other) != root.peers.end();
  }

  std::map<std::size_t, Hello> roots_;
  std::set<std::pair<Id, Id>> warned_;
};

}  // namespace handoff::detail
