#pragma once

#include <algorithm>
#include <charconv>
#include <cstddef>
#include <cstdint>
#include <handoff/core/random.hpp>
#include <handoff/core/table.hpp>
#include <handoff/sim/alternatives.hpp>
#include <handoff/sim/host_actor.hpp>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

template <HandoffMonoid M>
struct Site {
  Peer peer;
  std::unique_ptr<Actor<M>> actor;  // Null once a client has left.
  Time wake_at = Time::max();
  Time down_until = Time::min();
  bool has_issued = false;
  bool leaving = false;
};

/// The processes of a run: the topology's nodes, then the readers, then clients as they arrive.
template <HandoffMonoid M>
class Sites {
 public:
  Sites(M monoid, const SimOptions& options, bool hosts)
      : monoid_(std::move(monoid)), options_(&options), hosts_(hosts) {
    const Topology& topology = options.topology;
    for (std::size_t node = 0; node < topology.nodes().size(); ++node) {
      const Peer& peer = topology.nodes()[node];
      const bool client = topology.pools().empty() && topology.is_leaf(node) && peer.tier > 0;
      add(peer, topology.peers_of(node), true, client);
    }
    Random random(options.seed + 1);
    const bool readers = options.protocol == Protocol::handoff && !topology.pools().empty();
    for (std::size_t reader = 0; readers && reader < options.readers; ++reader) {
      add_client("reader" + std::to_string(reader), false, max_servers, random);
    }
    permanent_ = sites_.size();
    for (const Partition& partition : options.faults.partitions) {
      for (const Id& id : partition.nodes) check_name(id);
    }
  }

  /// A client has this many servers at most, so that its state does not grow with the network.
  static constexpr std::size_t max_servers = 3;

  std::size_t add_client(std::size_t servers, Random& random) {
    return add_client("client" + std::to_string(sites_.size() - permanent_),
                      options_->durable_clients, servers, random);
  }

  void remove(std::size_t index) {
    indices_.erase(sites_[index].peer.id);
    sites_[index].actor.reset();
  }

  [[nodiscard]] bool hosts() const { return hosts_; }
  [[nodiscard]] std::size_t size() const { return sites_.size(); }
  [[nodiscard]] std::size_t permanent() const { return permanent_; }
  [[nodiscard]] std::size_t live() const { return indices_.size(); }
  Site<M>& operator[](std::size_t index) { return sites_[index]; }

  [[nodiscard]] bool is_reader(std::size_t index) const {
    return index >= options_->topology.nodes().size() && index < permanent_;
  }

  /// Returns size() if the node has left.
  [[nodiscard]] std::size_t index_of(const Id& id) const {
    const auto entry = indices_.find(id);
    return entry == indices_.end() ? sites_.size() : entry->second;
  }

  [[nodiscard]] const State<M>* state_of(const Id& id) const {
    const std::size_t index = index_of(id);
    return index == sites_.size() ? nullptr : &sites_[index].actor->node()->state();
  }

  /// Visits each live Node, with its index.
  template <class Visit>
  void for_each_node(const Visit& visit) {
    for (std::size_t index = 0; index < sites_.size(); ++index) {
      Node<M>* node = sites_[index].actor ? sites_[index].actor->node() : nullptr;
      if (node != nullptr) visit(index, *node);
    }
  }

  Census census() {
    Census total;
    for_each_node([&](std::size_t /*index*/, const Node<M>& node) {
      const Census census = node.census();
      total.slots += census.slots;
      total.tokens += census.tokens;
      total.notices += census.notices;
      total.tombstones += census.tombstones;
    });
    return total;
  }

 private:
  std::size_t add_client(const Id& id, bool durable, std::size_t count, Random& random) {
    const Topology& topology = options_->topology;
    const std::vector<std::size_t>& pool = random.pick(topology.pools());
    std::vector<Peer> servers;
    while (servers.size() < std::min(count, pool.size())) {
      const Peer& server = topology.nodes()[random.pick(pool)];
      if (std::find(servers.begin(), servers.end(), server) == servers.end()) {
        servers.push_back(server);
      }
    }
    const Tier tier = hosts_ ? client_tier : servers.front().tier + 1;
    return add({id, tier}, std::move(servers), durable, true);
  }

  std::size_t add(const Peer& peer, std::vector<Peer> peers, bool durable, bool client) {
    const NodeOptions options{peer.id, peer.tier, std::move(peers), durable, {}, options_->tuning};
    const Protocol protocol = options_->protocol;
    std::unique_ptr<Actor<M>> actor;
    if (hosts_) {
      actor = std::make_unique<HostActor<M>>(monoid_, options, *options_);
    } else if (protocol == Protocol::handoff) {
      actor = std::make_unique<NodeActor<M>>(monoid_, options, *options_);
    } else if (protocol == Protocol::gcounter || !client) {
      actor = std::make_unique<GCounterActor<M>>(monoid_, options);
    } else {
      actor =
          std::make_unique<RemoteActor<M>>(monoid_, options, protocol == Protocol::remote_retry);
    }
    indices_.emplace(peer.id, sites_.size());
    sites_.push_back({peer, std::move(actor)});
    return sites_.size() - 1;
  }

  /// Refuses a partition's misspelt name, which would silently cut nothing off.
  void check_name(const Id& id) const {
    const std::string name = id.str();
    const auto numbered = [&](const std::string& stem, std::size_t count) {
      std::size_t number = 0;
      std::from_chars(name.data() + std::min(stem.size(), name.size()), name.data() + name.size(),
                      number);
      return number < count && name == stem + std::to_string(number);
    };
    const bool pooled = !options_->topology.pools().empty();
    if (indices_.contains(id) || (pooled && (numbered("client", options_->clients) ||
                                             numbered("reader", options_->readers)))) {
      return;
    }
    throw std::invalid_argument("a partition names " + id.quoted() +
                                ", but there is no such node; the first is " +
                                sites_.front().peer.id.quoted());
  }

  M monoid_;
  const SimOptions* options_;
  bool hosts_;
  std::vector<Site<M>> sites_;
  Table<Id, std::size_t> indices_;
  std::size_t permanent_ = 0;
};

}  // namespace handoff::detail
