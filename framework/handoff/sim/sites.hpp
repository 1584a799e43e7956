#pragma once

#include <algorithm>
#include <array>
#include <boost/container/deque.hpp>
#include <charconv>
#include <cstddef>
#include <cstdint>
#include <handoff/core/random.hpp>
#include <handoff/core/table.hpp>
#include <handoff/sim/alternatives.hpp>
#include <handoff/sim/arena.hpp>
#include <handoff/sim/host_actor.hpp>
#include <handoff/sim/paper_actor.hpp>
#include <memory>
#include <memory_resource>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// In a graph, the updates come from issuers: the nodes that have no higher tier above them.
enum class Role : std::uint8_t { server, issuer, reader, client };

template <HandoffMonoid M>
struct alignas(cache_line_bytes) Site {
  Peer peer;
  std::unique_ptr<Actor<M>, Arena::Destroy> actor;  // Null once a client has left.
  Time wake_at = Time::max();
  Time down_until = Time::min();  // Until then it neither runs nor hears anything.
  Role role = Role::server;
  bool has_issued = false;
  bool leaving = false;
  mutable bool holds_nothing = false;  // A check found no update here, and it has not run since.
  std::uint32_t note = 0;  // For the workload, which finds it here without a wait for memory.

  [[nodiscard]] Node<M>* node() const { return actor ? actor->node() : nullptr; }
  [[nodiscard]] const State<M>* state() const { return actor ? actor->state() : nullptr; }

  [[nodiscard]] Census census() const {
    if (const Node<M>* running = node()) return running->census();
    const State<M>* bare = state();
    if (bare == nullptr) return {};
    return {.slots = bare->slots.size(), .tokens = bare->tokens.size()};
  }
};

/// The processes of a run. A Site never moves, and outlasts its actor.
template <HandoffMonoid M>
class Sites {
  // The referee walks all sites often, which std::deque's small blocks would slow down.
  using Blocks = boost::container::deque_options_t<boost::container::block_size<1024>>;
  using Group = boost::container::deque<Site<M>, std::pmr::polymorphic_allocator<Site<M>>, Blocks>;

  Arena arena_;

 public:
  Sites(M monoid, const SimOptions& options, bool hosts)
      : monoid_(std::move(monoid)), options_(&options), hosts_(hosts) {
    const Topology& topology = options.topology;
    for (std::size_t node = 0; node < topology.nodes().size(); ++node) {
      const bool issues = topology.pools().empty() && topology.is_leaf(node);
      add(topology.nodes()[node], issues ? Role::issuer : Role::server, topology.peers_of(node));
    }
    Random random(options.seed + 1);
    const bool readers = options.protocol == Protocol::handoff && !topology.pools().empty();
    for (std::size_t reader = 0; readers && reader < options.readers; ++reader) {
      add_to_pool("reader" + std::to_string(reader), Role::reader, max_servers, random);
    }
    for (const Id& id : options.client_ids) {
      if (live_.contains(id)) {
        throw std::invalid_argument("the source " + id.quoted() +
                                    " has the name of a root, a server or a reader");
      }
    }
    for (const Partition& partition : options.faults.partitions) {
      for (const Id& id : partition.nodes) check_name(id);
    }
  }

  /// A client has this many servers at most, so that its state does not grow with the network.
  static constexpr std::size_t max_servers = 3;

  Group permanent{
      typename Group::allocator_type(arena_.lasting())};  // the topology's nodes, then the readers
  Group clients{permanent.get_allocator()};               // as they arrived

  Site<M>& add_client(std::size_t servers, Random& random) {
    const std::vector<Id>& ids = options_->client_ids;
    const Id id = ids.empty() ? Id("client" + std::to_string(clients.size())) : ids[clients.size()];
    return add_to_pool(id, Role::client, servers, random);
  }

  void remove(Site<M>& site) {
    live_.erase(site.peer.id);
    arena_.recycle(site.actor);
  }

  /// Whether every actor is a NodeActor.
  [[nodiscard]] bool bare() const { return !hosts_ && options_->protocol == Protocol::handoff; }
  [[nodiscard]] bool hosts() const { return hosts_; }
  [[nodiscard]] std::size_t live_clients() const { return live_.size() - permanent.size(); }

  /// Null if the node has left.
  [[nodiscard]] Site<M>* find(const Id& id) const {
    Site<M>* guess = expected_[place_among_expected(id)];
    if (guess != nullptr && guess->peer.id == id && guess->actor) return guess;
    const auto entry = live_.find(id);
    return entry == live_.end() ? nullptr : entry->second;
  }

  /// Says that this site will soon be looked for, as a reply's receiver is. In a large run that
  /// spares two waits for memory.
  void expect(const Id& id, Site<M>* site) {
    __builtin_prefetch(site);
    expected_[place_among_expected(id)] = site;
  }

  void for_each_live(const auto& visit) const {
    for (const auto* group : {&permanent, &clients}) {
      for (const Site<M>& site : *group) {
        if (site.actor) visit(site);
      }
    }
  }

  [[nodiscard]] Census census() const {
    Census total;
    for_each_live([&](const Site<M>& site) {
      const Census census = site.census();
      total.slots += census.slots;
      total.tokens += census.tokens;
      total.notices += census.notices;
      total.tombstones += census.tombstones;
      total.parked += census.parked;
    });
    return total;
  }

 private:
  static constexpr unsigned expected_bits = 12;

  static std::size_t place_among_expected(const Id& id) {
    return (((id.words()[0] >> 8U) + (id.words()[1] * 0xff51afd7ed558ccdU)) *
            0x9e3779b97f4a7c15U) >>
           (64 - expected_bits);
  }

  Site<M>& add_to_pool(const Id& id, Role role, std::size_t count, Random& random) {
    const Topology& topology = options_->topology;
    const std::vector<std::size_t>& pool = random.pick(topology.pools());
    std::vector<Peer> servers;
    while (servers.size() < std::min(count, pool.size())) {
      const Peer& server = topology.nodes()[random.pick(pool)];
      if (std::ranges::find(servers, server) == servers.end()) servers.push_back(server);
    }
    // The paper advises a client to talk to one server.
    if (options_->protocol == Protocol::paper) servers.erase(servers.begin() + 1, servers.end());
    const Tier tier = hosts_ ? client_tier : servers.front().tier + 1;
    return add({id, tier}, role, std::move(servers));
  }

  Site<M>& add(const Peer& peer, Role role, std::vector<Peer> peers) {
    const bool durable = role == Role::client ? options_->durable_clients : role != Role::reader;
    NodeOptions options{peer.id, peer.tier, std::move(peers), durable, {}, options_->tuning};
    options.extensions = true;
    const Protocol protocol = options_->protocol;
    const std::size_t either = std::max(sizeof(GCounterActor<M>), sizeof(RemoteActor<M>));
    decltype(Site<M>::actor) actor;
    if (hosts_) {
      actor = arena_.make<HostActor<M>>(sizeof(HostActor<M>), monoid_, options, *options_);
    } else if (protocol == Protocol::handoff) {
      actor = arena_.make<NodeActor<M>>(sizeof(NodeActor<M>), monoid_, options, *options_);
    } else if (protocol == Protocol::paper) {
      actor = arena_.make<PaperActor<M>>(sizeof(PaperActor<M>), monoid_, options);
    } else if (protocol == Protocol::gcounter || role == Role::server || peer.tier == 0) {
      actor = arena_.make<GCounterActor<M>>(either, monoid_, options);
    } else {
      actor =
          arena_.make<RemoteActor<M>>(either, monoid_, options, protocol == Protocol::remote_retry);
    }
    auto& group = role == Role::client ? clients : permanent;
    group.push_back({.peer = peer, .actor = std::move(actor), .role = role});
    live_.emplace(peer.id, &group.back());
    return group.back();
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
    const std::vector<Id>& ids = options_->client_ids;
    const bool client = numbered("reader", options_->readers) ||
                        (ids.empty() ? numbered("client", options_->clients)
                                     : std::ranges::find(ids, id) != ids.end());
    if (live_.contains(id) || (client && !options_->topology.pools().empty())) return;
    throw std::invalid_argument("a partition names " + id.quoted() +
                                ", but there is no such node; the first is " +
                                permanent.front().peer.id.quoted());
  }

  M monoid_;
  const SimOptions* options_;
  bool hosts_;
  Table<Id, Site<M>*> live_;
  std::array<Site<M>*, std::size_t{1} << expected_bits> expected_{};
};

}  // namespace handoff::detail
