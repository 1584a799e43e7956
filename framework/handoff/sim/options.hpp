#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/algebra/timed.hpp>
#include <handoff/host/options.hpp>
#include <handoff/sim/topology.hpp>
#include <optional>
#include <string>
#include <vector>

namespace handoff {

/// Cuts `nodes` off from all others for a time.
struct Partition {
  std::vector<Id> nodes;
  Time start{0};
  Time end = Time::max();
  bool one_way = false;  ///< only what `nodes` send out is lost
};

/// What goes wrong until the network heals.
struct Faults {
  static constexpr std::size_t max_partitioned = 1'000'000;  ///< names, over all partitions

  double loss = 0;       ///< the chance, for each message
  double duplicate = 0;  ///< likewise
  double replay = 0;     ///< likewise, of one more copy, up to three epochs late
  /// A message takes this long, plus as long again times Weibull(1, 2); twice that between roots.
  Duration latency = std::chrono::milliseconds(25);
  std::vector<Partition> partitions{};
  /// How many times, in all, some durable node loses all but its stored rows.
  std::size_t crashes = 0;
  Duration downtime = std::chrono::seconds(2);  ///< the longest
  double vanish = 0;                            ///< the chance that a client leaves without a word
};

/// What runs on the simulated network. The three in the middle are the paper's section 4.
enum class Protocol : std::uint8_t {
  handoff,
  gcounter,      ///< every client has an entry of its own: exact, but it grows for ever
  remote_once,   ///< clients send each update to a server once: it loses
  remote_retry,  ///< they send it until it is acknowledged: it over-counts
  paper,         ///< handoff as it was published: a late message can make a server over-count
};

struct SimOptions {
  std::uint64_t seed = 0;
  Topology topology = Topology::tiers({2, 4});
  Duration duration = std::chrono::seconds(60);  ///< until the network heals
  Protocol protocol = Protocol::handoff;
  Faults faults{};

  std::size_t clients = 200;  ///< in all; a graph has none besides its own nodes
  double concurrent = 0.1;    ///< the fraction of them that are live at one time
  bool durable_clients = false;
  std::size_t readers = 1;  ///< further clients, which only watch

  Tuning tuning{.retry_min = std::chrono::milliseconds(300),
                .retry_max = std::chrono::seconds(2),
                .epoch_period = std::chrono::seconds(5),
                .park_after = std::chrono::seconds(60),
                .retry_early = std::chrono::milliseconds(75)};  // a quarter, as by default
  Duration write_time = std::chrono::milliseconds(2);           ///< of one batch of rows

  /// Otherwise the checks run as often as keeps them to a fraction of the work.
  bool check_every_step = false;
  /// Called often with the fraction of `duration` that has passed. It may throw to stop the run.
  std::function<void(double)> progress{};
  /// Whether each node runs in a Host, with hellos, connections and failover, or is bare. Left
  /// empty, it runs in one unless the run is among the largest or has a tier that no server can.
  std::optional<bool> hosts{};
  /// The clients' ids in the order of their arrival, if they are not to be client0, client1, ...
  std::vector<Id> client_ids{};
  /// The date at which the run starts, for a TimedMonoid. The clock stops when the network heals.
  /// Left empty, nodes have none. An update that is ahead of it stands for a client's wrong clock.
  std::optional<WallTime> clock{};

  [[nodiscard]] std::optional<WallTime> clock_at(Time now) const {
    if (!clock) return std::nullopt;
    return *clock + std::min(now, duration);
  }

  void validate() const {
    using detail::require;
    const auto fraction = [&](double x, const char* name) {
      require(x >= 0 && x <= 1, name + std::string(" must be between 0 and 1"));
    };
    const auto span = [&](Duration x, const char* name) {
      require(x >= Duration{0} && x <= std::chrono::years(1),
              name + std::string(" must be between 0 and a year"));
    };
    fraction(faults.loss, "loss");
    fraction(faults.duplicate, "duplicate");
    fraction(faults.replay, "replay");
    fraction(faults.vanish, "vanish");
    fraction(concurrent, "concurrent");
    span(duration, "duration");
    span(faults.latency, "latency");
    span(faults.downtime, "downtime");
    span(write_time, "write_time");
    require(duration > Duration{0} && faults.latency > Duration{0},
            "duration and latency must be above 0");
    require(clients > 0, "clients must be 1 or more");
    require(readers <= 1000 && faults.crashes <= 1'000'000,
            "there may be at most 1000 readers and a million crashes");
    require(!clock || protocol == Protocol::handoff, "only the protocol handoff takes a clock");
    tuning.validate();
    require(tuning.epoch_period >= 16 * faults.latency,
            "epoch_period must be at least 16 times the latency, or no slot could be opened");
    require(faults.latency / 1'000'000 <= tuning.retry_max,
            "latency must be at most a million times retry_max, or retries would fill the memory");
    std::size_t named = 0;
    for (const Partition& partition : faults.partitions) {
      named += partition.nodes.size();
      require(named <= Faults::max_partitioned,
              "partitions may name at most a million nodes in all");
      require(!partition.nodes.empty(), "a partition needs a node");
      require(Time{0} <= partition.start && partition.start < partition.end,
              "a partition must start at 0 or later, and end after that");
    }
  }
};

namespace detail {

// A Host's two timeouts keep their default ratio to retry_max, but always allow for a round trip.

inline Duration hello_timeout(const SimOptions& options) {
  const Duration round_trip = (32 * options.faults.latency) + (2 * options.write_time);
  return std::min<Duration>(std::max(options.tuning.retry_max, round_trip), std::chrono::months(4));
}

inline Duration silence_timeout(const SimOptions& options) { return 3 * hello_timeout(options); }

/// Refuses more clients than memory could hold, and returns whether the nodes run in Hosts.
inline bool plan_run(const SimOptions& options, std::uint64_t clients, std::uint64_t live) {
  require(clients <= 100'000'000 && live <= 5'000'000,
          "a run may have at most 100 million clients, and 5 million live at once, but this has " +
              std::to_string(clients) + " and " + std::to_string(live));
  if (options.protocol != Protocol::handoff) return false;
  const Peer highest = std::ranges::max(options.topology.nodes(), {}, &Peer::tier);
  const bool possible = highest.tier < client_tier;
  require(possible || options.hosts != true,
          "hosts needs a topology whose tiers are from 0 to 126");
  return options.hosts.value_or(possible && live <= 20'000 && options.topology.links() <= 10'000);
}

}  // namespace detail
}  // namespace handoff
