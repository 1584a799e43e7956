#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/sim/invariants.hpp>
#include <handoff/sim/result.hpp>
#include <handoff/sim/sites.hpp>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Watches a run: checks the criteria, takes the samples and writes the result.
template <HandoffMonoid M>
class Referee {
  using V = Value<M>;

 public:
  using Measure = std::function<double(const V&)>;

  Referee(const M& monoid, const Sites<M>& sites, const SimOptions& options, Measure measure)
      : invariants(monoid),
        result{monoid.zero(), monoid.zero(), monoid.zero()},
        sites_(&sites),
        options_(&options),
        measure_(std::move(measure)),
        last_reads_(sites.permanent.size(), monoid.zero()) {
    for (const Site<M>& site : sites.permanent) {
      if (site.peer.tier == 0) observe(site);
    }
    // The paper's over-count is at its servers, and never reaches a root.
    for (const Site<M>& site : sites.permanent) {
      if (site.peer.tier > 0 && (site.role == Role::reader || runs_paper())) observe(site);
    }
  }

  Invariants<M> invariants;
  SimResult<V> result;
  /// Set by a workload that erases or restores. It must then judge the totals itself.
  bool values_may_fall = false;

  /// Records a failure, unless there has been one already.
  void judge(const TraceVerdict& verdict, Time now) {
    if (!verdict || !result.ok) return;
    result.ok = false;
    result.failure =
        '"' + std::string(to_string(verdict->criterion)) + "\" fails at " +
        show_plain(std::chrono::duration<double>(now).count()) + " s: " + verdict->evidence +
        "\nTo replay it, run the same simulation with seed " + std::to_string(options_->seed) + '.';
  }

  void restarted(std::size_t index) { last_reads_[index] = invariants.monoid.zero(); }

  void after_step(Time now) {
    if (++steps_ >= next_check_ || options_->check_every_step) check(now);
  }

  /// A check costs in proportion to the state, so the larger that is, the later the next comes.
  void check(Time now) {
    if (!result.ok) return;
    ++result.checks;
    invariants.clock = options_->clock_at(now);
    invariants.issued = invariants.live(std::move(invariants.issued));
    const std::size_t permanent = sites_->permanent.size();
    for (std::size_t index = 0; index < permanent; ++index) {
      const Site<M>& site = sites_->permanent[index];
      const V& read = site.actor->read();
      if (handoff::equal(invariants.monoid, last_reads_[index], read)) continue;
      judge(invariants.bounded(site.peer.id, read), now);
      if (!values_may_fall) judge(invariants.monotone(site.peer.id, last_reads_[index], read), now);
      last_reads_[index] = read;
    }
    if (has_states() && !values_may_fall) {
      typename Invariants<M>::States states;
      sites_->for_each_live([&](const Site<M>& site) {
        if (site.holds_nothing) return;
        const State<M>* state = site.state();
        site.holds_nothing =
            state->tokens.empty() && handoff::is_zero(invariants.monoid, state->own);
        states.push_back(state);
      });
      judge(invariants.conserved(states, finder()), now);
    }
    if (options_->check_every_step) return;
    const std::size_t value_weight = 1 + (encoded_bytes(invariants.monoid, invariants.issued) / 16);
    next_check_ = steps_ + ((value_weight + 1) * permanent) + sites_->clients.size() +
                  invariants.orphans.size();
  }

  /// Takes the samples that fall before `now`: 100 until the network heals, then ever fewer.
  void sample_until(Time now) {
    constexpr std::size_t per_duration = 100;
    constexpr std::size_t per_doubling = 25;
    while (next_sample_ < now) {
      sample(next_sample_);
      const std::size_t taken = result.samples.size();
      const std::size_t doublings = (std::max(taken, per_duration) - per_duration) / per_doubling;
      next_sample_ += std::max(options_->duration / static_cast<int>(per_duration), Duration{1}) *
                      static_cast<Duration::rep>(std::uint64_t{1} << doublings);
    }
  }

  void at_heal() {
    double servers = 0;
    double slots = 0;
    for (const auto& pool : options_->topology.pools()) {
      for (const std::size_t index : pool) {
        slots += static_cast<double>(sites_->permanent[index].census().slots);
        ++servers;
      }
    }
    if (servers > 0) result.slots_per_server = slots / servers;
  }

  SimResult<V> finish(Time now, bool settled) && {
    check(now);
    sample(now);
    if (!settled) judge(leftover("messages still flow long after healing"), now);
    if (has_states()) invariants.write_off_orphans(finder());
    for (const Site<M>& site : sites_->permanent) {
      if (values_may_fall) break;
      if (runs_nodes() ? site.node()->has_fetched() : site.peer.tier == 0 || runs_paper()) {
        judge(invariants.accounted(site.peer.id, site.actor->read(), has_states()), now);
        judge(invariants.moved_on(site.peer.id, site.actor->read()), now);
      }
    }
    result.left = sites_->census();
    judge(leftovers(), now);
    result.value = observers_.front()->read();
    result.expected = std::move(invariants.issued);
    result.lost = std::move(invariants.lost);
    result.ended = now;
    result.hosts = sites_->hosts();
    return std::move(result);
  }

  [[nodiscard]] typename Invariants<M>::Find finder() const {
    return [this](const Id& id) {
      const Site<M>* site = sites_->find(id);
      return site == nullptr ? nullptr : site->state();
    };
  }

 private:
  [[nodiscard]] bool runs_nodes() const { return options_->protocol == Protocol::handoff; }
  [[nodiscard]] bool runs_paper() const { return options_->protocol == Protocol::paper; }
  [[nodiscard]] bool has_states() const { return runs_nodes() || runs_paper(); }

  void observe(const Site<M>& site) {
    observers_.push_back(site.actor.get());
    result.observers.push_back(site.peer.id);
  }

  /// Whether a client can have been silent for so long that its slot was parked.
  [[nodiscard]] bool may_have_parked() const {
    const Tuning& tuning = options_->tuning;
    const Duration round_trip = std::max(
        {tuning.retry_max, tuning.failover_after, options_->faults.latency, options_->write_time});
    const bool faults = result.dropped + result.duplicated + result.crashes > 0;
    return result.vanished > 0 || tuning.park_after < 16 * round_trip ||
           (faults && tuning.park_after < options_->duration);
  }

  /// Under the paper's rules any client may leave a named slot, since the paper only sketches how
  /// to collect them.
  [[nodiscard]] TraceVerdict leftovers() const {
    const Census& left = result.left;
    const std::size_t stuck = sites_->live_clients();
    const std::size_t slots =
        (runs_paper() ? 0 : left.slots) + (may_have_parked() ? 0 : left.parked);
    if (stuck + slots + left.tokens + left.notices + left.tombstones == 0) return {};
    return leftover(std::to_string(left.slots + left.parked) + " slots, " +
                    std::to_string(left.tokens) + " tokens, " + std::to_string(left.notices) +
                    " notices, " + std::to_string(left.tombstones) + " tombstones and " +
                    std::to_string(stuck) + " clients are left");
  }

  void sample(Time time) {
    Sample sample{.time = time, .reads = {}, .census = sites_->census()};
    sample.clients = sites_->live_clients();
    sample.messages = result.messages;
    sample.bytes = result.bytes;
    sample.digest = result.digest;
    for (const Site<M>& site : sites_->permanent) {
      sample.entries = std::max(sample.entries, site.actor->entries());
    }
    if (measure_) {
      sample.issued = measure_(invariants.issued);
      for (Actor<M>* observer : observers_) sample.reads.push_back(measure_(observer->read()));
    }
    result.samples.push_back(std::move(sample));
  }

  const Sites<M>* sites_;
  const SimOptions* options_;
  Measure measure_;
  std::vector<Actor<M>*> observers_;
  std::vector<V> last_reads_;
  std::uint64_t steps_ = 0;
  std::uint64_t next_check_ = 0;
  Time next_sample_{0};
};

}  // namespace handoff::detail
