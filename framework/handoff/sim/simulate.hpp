#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <handoff/sim/world.hpp>
#include <map>
#include <stdexcept>
#include <type_traits>
#include <utility>
#include <vector>

namespace handoff {

/// The updates of a run. `next` is called `count` times, so they need not all be in memory.
template <class V>
struct Updates {
  std::uint64_t count = 0;
  std::function<V()> next;
  /// When each is issued: in order, and before the network heals. Left empty, they are spread
  /// evenly.
  std::vector<Time> times{};
  /// Who issues each. A source is a client from its first update to its last, or a node of a graph.
  std::vector<Id> sources{};
};

namespace detail {

/// Deals updates out in turn to lanes. In each lane one client follows another, and each leaves
/// right after its last update. Updates that name their sources need no lanes.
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
    for (const Id& source : updates.sources) ++sources_[source].updates;
    if (!issuers_.empty()) find_sources();
    if (updates.count > 0) world.plan(next_time(), [this] { issue(); });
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

  struct Source {
    std::uint64_t updates = 0;  // that are yet to come
    Site<M>* site = nullptr;
  };

  void find_sources() {
    for (const Id& id : updates_.sources) {
      Site<M>* site = world_.sites().find(id);
      if (site == nullptr || site->role != Role::issuer) {
        throw std::invalid_argument(
            "in a graph, a source must be a node with no link to a higher tier, such as " +
            issuers_.front()->peer.id.quoted() + ", but one is " + id.quoted());
      }
      sources_[id].site = site;
    }
  }

  [[nodiscard]] Time next_time() const {
    const double part = static_cast<double>(issued_) / static_cast<double>(updates_.count);
    const Time time = updates_.times.empty() ? scaled(duration_, part) : updates_.times[issued_];
    return std::min(time, duration_ - Duration{1});
  }

  void issue() {
    if (!updates_.sources.empty()) {
      Source& source = sources_[updates_.sources[issued_]];
      if (source.site == nullptr) source.site = &world_.arrive();
      world_.update(*source.site, updates_.next());
      if (--source.updates == 0 && issuers_.empty()) world_.leave(*source.site);
    } else if (issuers_.empty()) {
      deal(lanes_[issued_ % lanes_.size()], issued_ / lanes_.size());
    } else {
      world_.update(*world_.random().pick(issuers_), updates_.next());
    }
    if (++issued_ < updates_.count) world_.plan(next_time(), [this] { issue(); });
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
  std::map<Id, Source> sources_;
  std::uint64_t issued_ = 0;
};

/// Fills `ids` with the sources as they first appear, and returns the most that overlap.
inline std::uint64_t list_sources(const std::vector<Id>& sources, std::vector<Id>& ids) {
  std::map<Id, std::pair<std::size_t, std::size_t>> spans;
  for (std::size_t at = 0; at < sources.size(); ++at) {
    spans.try_emplace(sources[at], at, at).first->second.second = at;
  }
  ids.clear();
  std::uint64_t live = 0;
  std::uint64_t most = 0;
  for (std::size_t at = 0; at < sources.size(); ++at) {
    const auto [first, last] = spans[sources[at]];
    if (at == first) {
      ids.push_back(sources[at]);
      most = std::max(most, ++live);
    }
    if (at == last) --live;
  }
  return most;
}

}  // namespace detail

/// Spreads updates over short-lived clients and over `duration`, on a faulty network of real Hosts.
/// Then the network heals, and the run goes on until it is silent.
///
/// The same arguments give the same run. `measure` turns a value into the number that samples show.
template <HandoffMonoid M>
SimResult<Value<M>> simulate(const M& monoid,
                             const std::type_identity_t<Updates<Value<M>>>& updates,
                             SimOptions options = {},
                             typename detail::Referee<M>::Measure measure = {},
                             detail::Watcher<M>* watcher = nullptr) {
  options.validate();
  const auto& [count, next, times, sources] = updates;
  detail::require(
      (times.empty() || times.size() == count) && (sources.empty() || sources.size() == count),
      "times and sources need one item for each update");
  detail::require(times.empty() || (std::ranges::is_sorted(times) && times.front() >= Time{0} &&
                                    times.back() <= options.duration),
                  "times must be in order, and from 0 to the duration");
  // A client comes only with an update, and a graph has no clients besides its own nodes.
  const bool is_graph = options.topology.pools().empty();
  const bool has_lanes = !is_graph && sources.empty();
  const auto clients = has_lanes ? std::min<std::uint64_t>(options.clients, count) : 0;
  detail::require(!has_lanes || options.client_ids.empty() || options.client_ids.size() >= clients,
                  "client_ids needs an id for each client");
  const double share = std::round(static_cast<double>(clients) * options.concurrent);
  const auto lanes = has_lanes ? static_cast<std::uint64_t>(std::clamp(share, 1.0, 1e19)) : 0;
  const auto live =
      has_lanes || is_graph ? lanes : detail::list_sources(sources, options.client_ids);
  const bool hosts =
      detail::plan_run(options, std::max<std::uint64_t>(clients, options.client_ids.size()), live);
  detail::require(updates.count <= 1'000'000'000'000, "updates must be at most 10^12");
  detail::World<M> world(monoid, options, hosts, std::move(measure), watcher);
  detail::EventWorkload<M> workload(world, options.duration, updates, clients, lanes);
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
