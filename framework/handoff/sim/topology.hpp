#pragma once

#include <algorithm>
#include <bitset>
#include <cstddef>
#include <handoff/node/options.hpp>
#include <map>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace handoff {

/// The permanent nodes of a network and their links. It always meets the paper's section 5.1.
class Topology {
 public:
  using Link = std::pair<Id, Id>;

  /// `sizes[t]` nodes in tier t, each linked to all in its own tier and the next. Clients use the
  /// last tier. Nodes are named root0, ..., server0, ... and, in between, tier1-0, ...
  static Topology tiers(const std::vector<std::size_t>& sizes) {
    Topology topology;
    std::vector<std::size_t> previous;
    for (Tier tier = 0; tier < sizes.size(); ++tier) {
      if (sizes[tier] == 0) refuse("tier " + std::to_string(tier) + " has no nodes");
      const std::string inner =
          tier + 1 == sizes.size() ? "server" : "tier" + std::to_string(tier) + '-';
      std::vector<std::size_t> group = topology.add(tier == 0 ? "root" : inner, tier, sizes[tier]);
      topology.join(group, group);
      topology.join(group, previous);
      previous = std::move(group);
    }
    topology.pools_.push_back(std::move(previous));
    topology.check();
    return topology;
  }

  /// All roots are linked; servers and clients stay within their datacentre. Nodes are named
  /// dc0-root0, dc0-server0, ...
  static Topology datacentres(std::size_t count, std::size_t roots, std::size_t servers) {
    if (roots == 0) refuse("a datacentre needs a root");
    Topology topology;
    std::vector<std::size_t> all_roots;
    for (std::size_t index = 0; index < count; ++index) {
      const std::string name = "dc" + std::to_string(index);
      const std::vector<std::size_t> local = topology.add(name + "-root", 0, roots);
      const std::vector<std::size_t> pool = topology.add(name + "-server", 1, servers);
      topology.join(pool, pool);
      topology.join(pool, local);
      topology.pools_.push_back(pool.empty() ? local : pool);
      all_roots.insert(all_roots.end(), local.begin(), local.end());
    }
    topology.join(all_roots, all_roots);
    topology.check();
    return topology;
  }

  /// Exactly these nodes, and no other clients. Links work both ways.
  static Topology graph(const std::vector<Peer>& nodes, const std::vector<Link>& links) {
    Topology topology;
    for (const Peer& node : nodes) topology.add(node);
    for (const auto& [a, b] : links) {
      if (a == b) refuse(a.quoted() + " is linked to itself");
      topology.join({topology.index_of(a)}, {topology.index_of(b)});
    }
    topology.check();
    return topology;
  }

  [[nodiscard]] const std::vector<Peer>& nodes() const { return nodes_; }

  [[nodiscard]] std::size_t links() const { return links_; }

  /// The groups of servers that a client may use. A graph has none.
  [[nodiscard]] const std::vector<std::vector<std::size_t>>& pools() const { return pools_; }

  [[nodiscard]] std::vector<Peer> peers_of(std::size_t node) const {
    std::vector<Peer> peers;
    for (const std::size_t other : members(neighbours_[node])) peers.push_back(nodes_[other]);
    return peers;
  }

  /// Whether no node of a higher tier is linked to this one.
  [[nodiscard]] bool is_leaf(std::size_t node) const {
    const auto is_above = [&](std::size_t other) { return below(node, other); };
    return std::ranges::none_of(members(neighbours_[node]), is_above);
  }

  [[nodiscard]] std::size_t index_of(const Id& id) const {
    const auto entry = indices_.find(id);
    if (entry == indices_.end()) refuse("it has no node " + id.quoted());
    return entry->second;
  }

 private:
  // The number of links grows with the square of the number of nodes.
  static constexpr std::size_t max_nodes = 2000;
  using NodeSet = std::bitset<max_nodes>;

  Topology() = default;

  [[noreturn]] static void refuse(const std::string& fault) {
    throw std::invalid_argument("bad topology: " + fault);
  }

  [[nodiscard]] bool below(std::size_t a, std::size_t b) const {
    return nodes_[a].tier < nodes_[b].tier;
  }

  [[nodiscard]] std::vector<std::size_t> members(const NodeSet& set) const {
    std::vector<std::size_t> all;
    for (std::size_t node = 0; node < nodes_.size(); ++node) {
      if (set[node]) all.push_back(node);
    }
    return all;
  }

  std::size_t add(const Peer& node) {
    if (nodes_.size() == max_nodes) refuse("it has over 2000 nodes that are not clients");
    if (!indices_.emplace(node.id, nodes_.size()).second)
      refuse(node.id.quoted() + " is named twice");
    nodes_.push_back(node);
    neighbours_.emplace_back();
    return nodes_.size() - 1;
  }

  std::vector<std::size_t> add(const std::string& name, Tier tier, std::size_t count) {
    std::vector<std::size_t> group;
    while (group.size() < count) group.push_back(add({name + std::to_string(group.size()), tier}));
    return group;
  }

  void join(const std::vector<std::size_t>& some, const std::vector<std::size_t>& others) {
    for (const std::size_t a : some) {
      for (const std::size_t b : others) {
        if (a == b || neighbours_[a][b]) continue;
        neighbours_[a][b] = neighbours_[b][a] = true;
        ++links_;
      }
    }
  }

  void check() const {
    check_roots();
    for (std::size_t node = 0; node < nodes_.size(); ++node) {
      NodeSet servers;
      for (const std::size_t other : members(neighbours_[node]))
        servers[other] = below(other, node);
      if (servers.none() && nodes_[node].tier > 0) {
        refuse("every node needs a strictly descending path to a root, but " + name(node) +
               " has no link to a lower tier");
      }
      for (const std::size_t server : members(servers)) {
        const NodeSet unlinked = servers.reset(server) & ~neighbours_[server];
        if (unlinked.none()) continue;
        refuse("the servers of one node must be linked, but " + name(node) + " uses " +
               name(server) + " and " + name(members(unlinked).front()) + ", which are not");
      }
    }
  }

  void check_roots() const {
    NodeSet unreached;
    for (const auto& [id, node] : indices_) unreached[node] = nodes_[node].tier == 0;
    if (unreached.none()) refuse("it needs a root, a node of tier 0");
    const std::size_t start = members(unreached).front();
    for (NodeSet next = NodeSet().set(start); next.any(); next &= unreached) {
      unreached &= ~next;
      for (const std::size_t root : members(next)) next |= neighbours_[root];
    }
    if (unreached.none()) return;
    refuse("the roots must be connected among themselves, but " + name(start) + " cannot reach " +
           name(members(unreached).front()));
  }

  [[nodiscard]] std::string name(std::size_t node) const { return nodes_[node].id.quoted(); }

  std::vector<Peer> nodes_;
  std::map<Id, std::size_t> indices_;
  std::vector<NodeSet> neighbours_;
  std::size_t links_ = 0;
  std::vector<std::vector<std::size_t>> pools_;
};

}  // namespace handoff
