#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <handoff/sim/world.hpp>
#include <type_traits>
#include <utility>
#include <vector>

namespace handoff {

/// The updates of a run. `next` is called `count` times, so they need not all be in memory.
template <class V>
struct Updates {
  std::uint64_t count = 0;
  std::function<V()> next;
};

namespace detail {

/// Deals updates out in turn to lanes. In each lane one client follows another, and each leaves
/// right after its last update.
template <HandoffMonoid M>
class EventWorkload {
 public:
  EventWorkload(World<M>& world, Duration duration, const Updates<Value<M>>& updates,
                std::uint64_t clients, std::uint64_t lanes)
      : world_(world), duration_(duration), updates_(updates) {
    for (Site<M>& site : world.sites().permanent) {
      if (site.role == Role::issuer) issuers_.push_back(&site);
    }
    for (std::uint64_t lane = 0; lane < lanes; ++lane) {
      const auto share = [&](std::uint64_t total) { return (total + lanes - 1 - lane) / lanes; };
      lanes_.push_back({share(updates.count), share(clients), world.random().unit() - 0.5});
    }
    if (updates.count > 0) world.plan(Time{0}, [this] { issue(); });
  }

 private:
  struct Lane {
    std::uint64_t updates;
    std::uint64_t clients;
    double stagger;  // It keeps the lanes from all changing clients at once.
    Site<M>* site = nullptr;

    [[nodiscard]] std::uint64_t client_of(std::uint64_t update) const {
      if (updates < 2 * clients) return update * clients / updates;
      const double place = ((static_cast<double>(update) + 0.5) * static_cast<double>(clients) /
                            static_cast<double>(updates)) +
                           stagger;
      return std::min(static_cast<std::uint64_t>(std::max(place, 0.0)), clients - 1);
    }
  };

  void issue() {
    if (issuers_.empty()) {
      deal(lanes_[issued_ % lanes_.size()], issued_ / lanes_.size());
    } else {
      world_.update(*world_.random().pick(issuers_), updates_.next());
    }
    if (++issued_ == updates_.count) return;
    const double part = static_cast<double>(issued_) / static_cast<double>(updates_.count);
    world_.plan(std::min(scaled(duration_, part), duration_ - Duration{1}), [this] { issue(); });
  }

  void deal(Lane& lane, std::uint64_t update) {
    if (lane.site == nullptr) lane.site = &world_.arrive();
    world_.update(*lane.site, updates_.next());
    if (update + 1 < lane.updates && lane.client_of(update + 1) == lane.client_of(update)) return;
    world_.leave(*std::exchange(lane.site, nullptr));
  }

  World<M>& world_;
  Duration duration_;
  const Updates<Value<M>>& updates_;
  std::vector<Site<M>*> issuers_;
  std::vector<Lane> lanes_;
  std::uint64_t issued_ = 0;
};

}  // namespace detail

/// Spreads updates over short-lived clients and over `duration`, on a faulty network of real Hosts.
/// Then the network heals, and the run goes on until it is silent.
///
/// The same arguments give the same run. `measure` turns a value into the number that samples show.
template <HandoffMonoid M>
SimResult<Value<M>> simulate(const M& monoid,
                             const std::type_identity_t<Updates<Value<M>>>& updates,
                             const SimOptions& options = {},
                             typename detail::Referee<M>::Measure measure = {}) {
  options.validate();
  // A client comes only with an update, and a graph has no clients besides its own nodes.
  const bool is_graph = options.topology.pools().empty();
  const auto clients = is_graph ? 0 : std::min<std::uint64_t>(options.clients, updates.count);
  const double share = std::round(static_cast<double>(clients) * options.concurrent);
  const auto live = is_graph ? 0 : static_cast<std::uint64_t>(std::clamp(share, 1.0, 1e19));
  const bool hosts = detail::plan_run(options, clients, live);
  detail::require(updates.count <= 1'000'000'000'000, "updates must be at most 10^12");
  detail::World<M> world(monoid, options, hosts, std::move(measure));
  detail::EventWorkload<M> workload(world, options.duration, updates, clients, live);
  return std::move(world).run();
}

template <HandoffMonoid M>
SimResult<Value<M>> simulate(const M& monoid, const std::vector<Value<M>>& updates,
                             const SimOptions& options = {},
                             typename detail::Referee<M>::Measure measure = {}) {
  auto next = [update = updates.begin()]() mutable { return *update++; };
  return simulate(monoid, Updates<Value<M>>{updates.size(), next}, options, std::move(measure));
}

}  // namespace handoff
