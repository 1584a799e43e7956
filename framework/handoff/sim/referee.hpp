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

  Referee(const M& monoid, Sites<M>& sites, const SimOptions& options, Measure measure)
      : invariants(monoid),
        result{monoid.zero(), monoid.zero(), monoid.zero()},
        sites_(&sites),
        options_(&options),
        measure_(std::move(measure)),
        last_reads_(sites.permanent(), monoid.zero()) {
    for (std::size_t index = 0; index < sites.permanent(); ++index) {
      if (sites[index].peer.tier > 0 && !sites.is_reader(index)) continue;
      observers_.push_back(index);
      result.observers.push_back(sites[index].peer.id);
    }
  }

  Invariants<M> invariants;
  SimResult<V> result;

  /// Records a failure, unless there has been one already.
  void judge(const TraceVerdict& verdict, Time now) {
    if (!verdict || !result.ok) return;
    result.ok = false;
    result.failure =
        '"' + std::string(to_string(verdict->criterion)) + "\" fails at " +
        show_plain(std::chrono::duration<double>(now).count()) + " s: " + verdict->evidence +
        "\nTo replay it, run the same simulation with seed " + std::to_string(options_->seed) + '.';
  }

  void restarted(std::size_t index) {
    if (index < last_reads_.size()) last_reads_[index] = invariants.monoid.zero();
  }

  void after_step(Time now) {
    if (++steps_ >= next_check_ || options_->check_every_step) check(now);
  }

  /// A check costs in proportion to the state, so the larger that is, the later the next comes.
  void check(Time now) {
    if (!result.ok) return;
    ++result.checks;
    for (std::size_t index = 0; index < sites_->permanent(); ++index) {
      const Site<M>& site = (*sites_)[index];
      const V& read = site.actor->read();
      if (handoff::equal(invariants.monoid, last_reads_[index], read)) continue;
      judge(invariants.bounded(site.peer.id, read), now);
      judge(invariants.monotone(site.peer.id, last_reads_[index], read), now);
      last_reads_[index] = read;
    }
    if (runs_nodes()) {
      typename Invariants<M>::States states;
      sites_->for_each_node(
          [&](std::size_t /*index*/, const Node<M>& node) { states.push_back(&node.state()); });
      judge(invariants.conserved(states, finder()), now);
    }
    if (options_->check_every_step) return;
    const std::size_t value_weight = 1 + (encoded_bytes(invariants.monoid, invariants.issued) / 16);
    next_check_ =
        steps_ + (value_weight * sites_->permanent()) + sites_->size() + invariants.orphans.size();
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
    std::size_t servers = 0;
    std::size_t slots = 0;
    for (const auto& pool : options_->topology.pools()) {
      for (const std::size_t index : pool) {
        const Node<M>* node = (*sites_)[index].actor->node();
        slots += node == nullptr ? 0 : node->census().slots;
        ++servers;
      }
    }
    if (servers > 0) {
      result.slots_per_server = static_cast<double>(slots) / static_cast<double>(servers);
    }
  }

  SimResult<V> finish(Time now, bool settled) && {
    check(now);
    sample(now);
    if (!settled) {
      judge(TraceViolation{TraceCriterion::no_leftovers, "messages still flow long after healing"},
            now);
    }
    if (runs_nodes()) invariants.write_off_orphans(finder());
    for (std::size_t index = 0; index < sites_->permanent(); ++index) {
      const Site<M>& site = (*sites_)[index];
      const Node<M>* node = site.actor->node();
      if (node != nullptr ? node->has_fetched() : site.peer.tier == 0) {
        judge(invariants.accounted(site.peer.id, site.actor->read(), runs_nodes()), now);
      }
    }
    result.left = sites_->census();
    judge(leftovers(), now);
    result.value = (*sites_)[observers_.front()].actor->read();
    result.expected = std::move(invariants.issued);
    result.lost = std::move(invariants.lost);
    result.ended = now;
    result.hosts = sites_->hosts();
    return std::move(result);
  }

 private:
  [[nodiscard]] bool runs_nodes() const { return options_->protocol == Protocol::handoff; }

  [[nodiscard]] typename Invariants<M>::Find finder() const {
    return [this](const Id& id) { return sites_->state_of(id); };
  }

  /// A vanished client may leave a slot at each server that it used.
  [[nodiscard]] TraceVerdict leftovers() const {
    const Census& left = result.left;
    const std::size_t stuck = sites_->live() - sites_->permanent();
    if (stuck + left.tokens + left.notices + left.tombstones == 0 &&
        (left.slots == 0 || result.vanished > 0)) {
      return {};
    }
    return TraceViolation{TraceCriterion::no_leftovers,
                          std::to_string(left.slots) + " slots, " + std::to_string(left.tokens) +
                              " tokens, " + std::to_string(left.notices) + " notices, " +
                              std::to_string(left.tombstones) + " tombstones and " +
                              std::to_string(stuck) + " clients are left"};
  }

  void sample(Time time) {
    Sample sample{.time = time, .reads = {}, .census = sites_->census()};
    sample.clients = sites_->live() - sites_->permanent();
    sample.messages = result.messages;
    sample.bytes = result.bytes;
    for (std::size_t index = 0; index < sites_->permanent(); ++index) {
      sample.entries = std::max(sample.entries, (*sites_)[index].actor->entries());
    }
    if (measure_) {
      sample.issued = measure_(invariants.issued);
      for (const std::size_t index : observers_) {
        sample.reads.push_back(measure_((*sites_)[index].actor->read()));
      }
    }
    result.samples.push_back(std::move(sample));
  }

  Sites<M>* sites_;
  const SimOptions* options_;
  Measure measure_;
  std::vector<std::size_t> observers_;
  std::vector<V> last_reads_;
  std::uint64_t steps_ = 0;
  std::uint64_t next_check_ = 0;
  Time next_sample_{0};
};

}  // namespace handoff::detail
