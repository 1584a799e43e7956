#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/host/connections.hpp>
#include <map>
#include <set>
#include <utility>
#include <vector>

namespace handoff::detail {

/// The roots at a node's URLs. Two that do not know each other each count a part of the total.
class Roots {
 public:
  /// Warns once of each such pair. It is no refusal: they may meet later, or through a third.
  void met(std::size_t url, const Hello& hello, ConnectionTable& connections) {
    roots_.erase(url);
    if (hello.tier != 0 || hello.peers.size() >= Hello::max_peers) return;
    const Root root{hello.id, hello.peers};
    for (const auto& [other_url, other] : roots_) {
      if (root.knows(other.id) || other.knows(root.id)) continue;
      const std::pair<Id, Id> pair = std::minmax(root.id, other.id);
      if (!warned_.insert(pair).second) continue;
      connections.log(LogLine::Level::warning,
                      "the roots " + pair.first.quoted() + " and " + pair.second.quoted() +
                          " are not each other's peers, so each may have only a part of the total");
    }
    roots_.emplace(url, root);
  }

 private:
  struct Root {
    Id id;
    std::vector<Id> peers;

    [[nodiscard]] bool knows(const Id& other) const {
      return other == id || std::find(peers.begin(), peers.end(), other) != peers.end();
    }
  };

  std::map<std::size_t, Root> roots_;
  std::set<std::pair<Id, Id>> warned_;
};

}  // namespace handoff::detail
