#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/sim/world.hpp>
#include <unordered_set>
#include <utility>

namespace handoff {

/// The scalability runs of the paper's authors. An active client updates every 100 ms.
enum class Scenario : std::uint8_t {
  affinity,  ///< one more client every 10 ms; each keeps its server, and is active at times
  roaming,   ///< 1,000 clients drop off for half of every 2 s, and return to a random server
  churn,     ///< 1,000 live clients; every 10 ms one arrives and the oldest leaves
};

/// The authors' network, duration and rate of vanishing.
inline SimOptions scenario_options(Scenario scenario) {
  SimOptions options;
  options.topology = Topology::tiers({10, 100});
  options.duration = std::chrono::seconds(scenario == Scenario::roaming ? 600 : 1000);
  options.faults.vanish = scenario == Scenario::churn ? 0.1 : 0;
  options.readers = 0;
  options.tuning.send_every = std::chrono::milliseconds(scenario == Scenario::affinity ? 0 : 100);
  return options;
}

namespace detail {

template <HandoffMonoid M>
class ScenarioWorkload {
 public:
  static constexpr std::size_t population = 1000;

  ScenarioWorkload(World<M>& world, Scenario scenario, Value<M> update, double active,
                   Duration duration)
      : world_(world),
        scenario_(scenario),
        update_(std::move(update)),
        period_(std::chrono::seconds(scenario == Scenario::affinity ? 100 : 2)),
        active_(scaled(period_, active)),
        end_(duration) {
    world.on_tick = [this](Site<M>& client) { tick(client); };
    while (scenario != Scenario::affinity && world.sites().clients.size() < population) arrive();
    if (scenario != Scenario::roaming) world.plan(Time{0}, [this] { keep_arriving(); });
  }

  /// How many clients there will be in all.
  static std::size_t clients(Scenario scenario, Duration duration) {
    const auto arrivals = static_cast<std::size_t>((duration - Duration{1}) / arrival_period) + 1;
    return (scenario == Scenario::affinity ? 0 : population) +
           (scenario == Scenario::roaming ? 0 : arrivals);
  }

 private:
  static constexpr Duration arrival_period = std::chrono::milliseconds(10);
  static constexpr Duration tick_period = std::chrono::milliseconds(100);

  /// A client's `note` is its phase.
  [[nodiscard]] Duration into_period(const Site<M>& client, Time time) const {
    return (time + Duration(client.note)) % period_;
  }

  [[nodiscard]] bool is_active(const Site<M>& client, Time time) const {
    return scenario_ == Scenario::churn || into_period(client, time) < active_;
  }

  void arrive() {
    Site<M>& client = world_.arrive(scenario_ == Scenario::churn ? Sites<M>::max_servers : 1);
    client.note = static_cast<std::uint32_t>(scaled(period_, world_.random().unit()).count());
    if (is_active(client, end_)) ++world_.result().active_clients;
    // Every client updates as it arrives, so that a G-counter would need an entry for each.
    world_.update(client, update_);
    world_.plan_tick(world_.now() + scaled(tick_period, world_.random().unit()), client);
  }

  void keep_arriving() {
    arrive();
    world_.plan(world_.now() + arrival_period, [this] { keep_arriving(); });
    if (scenario_ != Scenario::churn) return;
    --world_.result().active_clients;
    world_.leave(world_.sites().clients[oldest_++]);
  }

  void tick(Site<M>& client) {
    if (client.leaving || !client.actor) return;
    const Time now = world_.now();
    const bool active = is_active(client, now);
    const Time next = now + (active ? tick_period : period_ - into_period(client, now));
    if (scenario_ == Scenario::roaming && !active) {
      client.down_until = next;
      away_.insert(&client);
    } else if (scenario_ == Scenario::roaming && away_.erase(&client) > 0) {
      world_.move_to_random_server(client);
    }
    if (active) world_.update(client, update_);
    world_.plan_tick(next, client);
  }

  World<M>& world_;
  Scenario scenario_;
  Value<M> update_;
  Duration period_;
  Duration active_;
  Time end_;
  std::unordered_set<const Site<M>*> away_;
  std::size_t oldest_ = 0;
};

}  // namespace detail

/// Runs a scenario in which every update is `update`. Start `options` from scenario_options.
/// `active` is the part of each period for which a client updates; churn ignores it. These runs are
/// large, so their nodes are bare unless `options.hosts` is true.
template <HandoffMonoid M>
SimResult<Value<M>> run_scenario(const M& monoid, const Value<M>& update, Scenario scenario,
                                 double active, SimOptions options,
                                 typename detail::Referee<M>::Measure measure = {},
                                 detail::Watcher<M>* watcher = nullptr) {
  options.validate();
  detail::require(active > 0 && active <= 1, "active must be above 0 and at most 1");
  detail::require(options.topology.pools().size() == 1, "a scenario needs a topology of tiers");
  options.clients = detail::ScenarioWorkload<M>::clients(scenario, options.duration);
  options.client_ids.clear();
  options.hosts = options.hosts.value_or(false);
  detail::require(!*options.hosts || scenario != Scenario::roaming,
                  "roaming cannot run on hosts, whose servers are fixed at the start");
  const std::size_t live =
      scenario == Scenario::affinity ? options.clients : detail::ScenarioWorkload<M>::population;
  detail::World<M> world(monoid, options, detail::plan_run(options, options.clients, live),
                         std::move(measure), watcher);
  detail::ScenarioWorkload<M> workload(world, scenario, update, active, options.duration);
  return std::move(world).run();
}

}  // namespace handoff
