#pragma once

#include <algorithm>
#include <boost/container/static_vector.hpp>
#include <handoff/core/random.hpp>
#include <handoff/sim/options.hpp>

namespace handoff::detail {

inline Duration scaled(Duration span, double factor) {
  return Duration(static_cast<Duration::rep>(static_cast<double>(span.count()) * factor));
}

/// Decides the fate of each message.
class FaultInjector {
 public:
  using Arrivals = boost::container::static_vector<Time, 3>;

  explicit FaultInjector(const SimOptions& options) : options_(&options), random_(~options.seed) {}

  /// When copies of a message arrive. None if it is lost.
  Arrivals arrivals(const Peer& from, const Peer& to, Time now) {
    const Faults& faults = options_->faults;
    const bool healed = now >= options_->duration;
    Arrivals times;
    if (!healed &&
        ((!faults.partitions.empty() && cut(from.id, to.id, now)) || happens(faults.loss)))
      return times;
    times.push_back(now + latency(from, to));
    // A remote call runs over a connection, which hides the network's own copies.
    const Protocol protocol = options_->protocol;
    if (healed || protocol == Protocol::remote_once || protocol == Protocol::remote_retry)
      return times;
    if (happens(faults.duplicate)) times.push_back(now + latency(from, to));
    if (happens(faults.replay)) {
      times.push_back(times.front() + scaled(options_->tuning.epoch_period, 3 * random_.unit()));
    }
    return times;
  }

  /// When the other end learns that a connection has closed. If the news is lost, keepalive tells.
  Time close_noticed(const Peer& from, const Peer& to, Time now) {
    const Arrivals times = arrivals(from, to, now);
    return times.empty() ? now + silence_timeout(*options_) : times.front();
  }

 private:
  bool happens(double probability) { return probability > 0 && random_.chance(probability); }

  Duration latency(const Peer& from, const Peer& to) {
    const double distance = from.tier == 0 && to.tier == 0 ? 2 : 1;
    return scaled(options_->faults.latency, distance * (1 + random_.weibull(1, 2)));
  }

  [[nodiscard, gnu::noinline]] bool cut(const Id& from, const Id& to, Time now) const {
    return std::ranges::any_of(options_->faults.partitions, [&](const Partition& partition) {
      if (now < partition.start || now >= partition.end) return false;
      const auto& ids = partition.nodes;
      const auto inside = [&](const Id& id) { return std::ranges::find(ids, id) != ids.end(); };
      return inside(from) ? !inside(to) : !partition.one_way && inside(to);
    });
  }

  const SimOptions* options_;
  Random random_;
};

}  // namespace handoff::detail
