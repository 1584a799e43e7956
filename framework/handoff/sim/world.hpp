#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/sim/event_queue.hpp>
#include <handoff/sim/fault_injector.hpp>
#include <handoff/sim/referee.hpp>
#include <utility>
#include <vector>

namespace handoff::detail {

/// A simulated network, and the verbs with which a workload populates it.
template <HandoffMonoid M>
class World {
  using V = Value<M>;
  using Kind = SimEvent::Kind;

 public:
  /// `options` must be valid, and outlive the world.
  World(const M& monoid, const SimOptions& options, typename Referee<M>::Measure measure)
      : options_(options),
        sites_(monoid, options),
        referee_(monoid, sites_, options, std::move(measure)),
        injector_(options),
        random_(options.seed),
        crash_random_(options.seed + 2) {}

  World(const World&) = delete;
  World(World&&) = delete;
  World& operator=(const World&) = delete;
  World& operator=(World&&) = delete;
  ~World() = default;

  [[nodiscard]] Time now() const { return now_; }

  /// The workload's own stream, so that every protocol meets the same workload.
  Random& random() { return random_; }

  /// Has run() pass `number` to the workload, unless the network has healed by then.
  void plan(Time time, std::uint64_t number) {
    if (time < options_.duration) events_.push({time, Kind::workload, number, {}});
  }

  std::size_t arrive(std::size_t servers = Sites<M>::max_servers) {
    return sites_.add_client(servers, random_);
  }

  void update(std::size_t index, const V& delta) {
    Site<M>& site = sites_[index];
    const auto add = [&] { site.actor->add(delta); };
    const Node<M>* node = site.actor->node();
    if (node != nullptr && node->has_fetched()) {
      referee_.judge(referee_.invariants.raised(site.peer.id, node->value(), delta, add), now_);
    } else {
      add();
    }
    referee_.invariants.monoid.plus(referee_.invariants.issued, delta);
    ++result().updates;
    if (!std::exchange(site.has_issued, true)) ++result().gcounter_entries;
    step(index);
  }

  /// The client retires, or by chance vanishes.
  void leave(std::size_t index) {
    if (random_.chance(options_.faults.vanish)) {
      vanish(index);
    } else {
      retire(index);
    }
  }

  /// The client neither runs nor hears anything until then.
  void drop_off(std::size_t index, Time until) { sites_[index].down_until = until; }

  void move_to_random_server(std::size_t index) {
    const Topology& topology = options_.topology;
    const Peer& server = topology.nodes()[random_.pick(topology.pools().front())];
    if (Node<M>* node = sites_[index].actor->node()) {
      node->link(server);
      node->prefer(server.id);
    }
  }

  SimResult<V>& result() { return referee_.result; }

  /// Runs until the network has healed and fallen silent.
  SimResult<V> run(const std::function<void(std::uint64_t)>& workload) && {
    start();
    bool settled = drain(workload);
    if (settled) {
      // The last reads come only now, so that they must find everything.
      for (std::size_t index = 0; index < sites_.permanent(); ++index) {
        Node<M>* node = sites_[index].actor->node();
        if (node == nullptr || !(node->has_fetched() || is_issuer(index))) continue;
        node->refresh();
        step(index);
      }
      settled = drain(workload);
    }
    return std::move(referee_).finish(now_, settled);
  }

  /// In a graph, updates come from the nodes that have no higher tier above them.
  [[nodiscard]] bool is_issuer(std::size_t index) const {
    return options_.topology.pools().empty() && options_.topology.is_leaf(index);
  }

 private:
  void start() {
    events_.push({options_.duration, Kind::heal, 0, {}});
    for (std::size_t crash = 0; crash < options_.faults.crashes; ++crash) {
      events_.push({scaled(options_.duration, crash_random_.unit()), Kind::crash, 0, {}});
    }
    constexpr int refreshes = 100;
    const Duration every = std::max(options_.duration / refreshes, options_.tuning.retry_min);
    for (std::size_t index = 0; index < sites_.permanent(); ++index) {
      Node<M>* node = sites_[index].actor->node();
      if (sites_.is_reader(index)) node->watch(every);
      // So that its updates must show in its read.
      if (node != nullptr && is_issuer(index)) node->refresh();
      step(index);
    }
  }

  /// False if it had to give up.
  bool drain(const std::function<void(std::uint64_t)>& workload) {
    constexpr std::uint64_t events_per_report = 1024;
    const Tuning& tuning = options_.tuning;
    const Time limit = std::max(now_, options_.duration) + (20 * tuning.epoch_period) +
                       (1000 * std::max(tuning.retry_max, tuning.failover_after));
    for (std::uint64_t events = 0; !events_.empty(); ++events) {
      // The alternatives are expected to fail, and how far they drift is the point of the run.
      if (now_ > limit || (!result().ok && options_.protocol == Protocol::handoff)) return false;
      if (options_.progress && events % events_per_report == 0) {
        options_.progress(std::min(1.0, std::chrono::duration<double>(now_) / options_.duration));
      }
      const SimEvent event = events_.pop();
      const auto index = static_cast<std::size_t>(event.subject);
      if (event.kind == Kind::wake &&
          (!sites_[index].actor || sites_[index].wake_at != event.time)) {
        continue;
      }
      referee_.sample_until(event.time);
      now_ = event.time;
      switch (event.kind) {
        case Kind::deliver: deliver(index, event.bytes); break;
        case Kind::wake:
          sites_[index].wake_at = Time::max();
          step(index);
          break;
        case Kind::workload: workload(event.subject); break;
        case Kind::crash: crash(); break;
        case Kind::heal: heal(); break;
      }
      referee_.after_step(now_);
    }
    return true;
  }

  void deliver(std::size_t index, std::string_view bytes) {
    Site<M>& site = sites_[index];
    if (!site.actor || now_ < site.down_until) return;
    try {
      site.actor->receive(bytes, now_);
    } catch (const Error& refusal) {
      referee_.judge(TraceViolation{TraceCriterion::no_refusal, refusal.what()}, now_);
      return;
    }
    step(index);
  }

  void step(std::size_t index) {
    Site<M>& site = sites_[index];
    const Time next = now_ < site.down_until ? site.down_until : site.actor->step(now_, outbox_);
    for (Outgoing& message : outbox_) send(site.peer, message);
    outbox_.clear();
    if (site.leaving && site.actor->retired()) {
      sites_.remove(index);
    } else if (next < site.wake_at) {
      site.wake_at = next;
      events_.push({next, Kind::wake, index, {}});
    }
  }

  void send(const Peer& from, Outgoing& message) {
    ++result().messages;
    result().bytes += message.bytes.size();
    const std::size_t index = sites_.index_of(message.to);
    if (index == sites_.size()) return;
    const FaultInjector::Arrivals times = injector_.arrivals(from, sites_[index].peer, now_);
    if (times.empty()) {
      ++result().dropped;
      return;
    }
    result().duplicated += times.size() - 1;
    for (std::size_t copy = 1; copy < times.size(); ++copy) {
      events_.push({times[copy], Kind::deliver, index, message.bytes});
    }
    events_.push({times.front(), Kind::deliver, index, std::move(message.bytes)});
  }

  void retire(std::size_t index) {
    sites_[index].leaving = true;
    sites_[index].actor->retire();
    step(index);
  }

  void vanish(std::size_t index) {
    Actor<M>& actor = *sites_[index].actor;
    Invariants<M>& invariants = referee_.invariants;
    invariants.monoid.plus(invariants.lost, actor.unflushed());
    if (const Node<M>* node = actor.node()) {
      // A token that the client took for flushed gets no excuse.
      for (const auto& token : node->state().tokens.own) {
        if (!node->flushed(token.clocks.sck + 1)) invariants.orphans.push_back(token);
      }
    }
    ++result().vanished;
    sites_.remove(index);
  }

  void crash() {
    std::size_t index = crash_random_.below(options_.topology.nodes().size());
    const double lateness = crash_random_.unit();
    const Duration downtime = scaled(options_.faults.downtime, crash_random_.unit());
    if (crash_random_.chance(0.5) && options_.durable_clients) {
      // Recent clients are the likeliest to be live.
      const auto clients = static_cast<double>(sites_.size() - sites_.permanent());
      const std::size_t client =
          sites_.size() - 1 - static_cast<std::size_t>(clients * options_.concurrent * lateness);
      if (client >= sites_.permanent() && sites_[client].actor) index = client;
    }
    sites_[index].actor->crash(now_, referee_.invariants.lost);
    sites_[index].down_until = std::min(now_ + downtime, options_.duration);
    referee_.restarted(index);
    ++result().crashes;
    step(index);
  }

  void heal() {
    referee_.check(now_);
    referee_.at_heal();
    for (std::size_t index = 0; index < sites_.size(); ++index) {
      Site<M>& site = sites_[index];
      if (!site.actor) continue;
      site.down_until = Time::min();
      if (sites_.is_reader(index)) site.actor->node()->unwatch();
      if (index >= sites_.permanent()) retire(index);
    }
  }

  const SimOptions& options_;
  Sites<M> sites_;
  Referee<M> referee_;
  FaultInjector injector_;
  Random random_;
  Random crash_random_;
  EventQueue events_;
  std::vector<Outgoing> outbox_;
  Time now_{0};
};

}  // namespace handoff::detail
