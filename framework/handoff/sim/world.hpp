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

/// A simulated network, in which a workload makes clients arrive, update and leave.
template <HandoffMonoid M>
class World {
  using V = Value<M>;
  using Kind = SimEvent::Kind;

 public:
  /// `options` must be valid, and outlive the world.
  World(const M& monoid, const SimOptions& options, bool hosts,
        typename Referee<M>::Measure measure)
      : options_(options),
        sites_(monoid, options, hosts),
        referee_(monoid, sites_, options, std::move(measure)),
        injector_(options),
        random_(options.seed),
        crash_random_(options.seed + 2) {}

  World(World&&) = delete;  // Its parts point at each other.

  [[nodiscard]] Time now() const { return now_; }

  /// Only the workload draws on this generator, so every protocol meets the same workload.
  Random& random() { return random_; }

  /// Has run() pass `number` to the workload, unless the network has healed by then.
  void plan(Time time, std::size_t number) {
    if (time < options_.duration) schedule(time, Kind::workload, number);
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
  SimResult<V> run(const std::function<void(std::size_t)>& workload) && {
    start();
    bool settled = drain(workload);
    if (settled) {
      // Nothing moves any more, so these last reads must find every update.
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
  void schedule(Time time, Kind kind, std::size_t subject = 0) {
    events_.push({time, kind, static_cast<std::uint32_t>(subject)});
  }

  void start() {
    schedule(options_.duration, Kind::heal);
    for (std::size_t crash = 0; crash < options_.faults.crashes; ++crash) {
      schedule(scaled(options_.duration, crash_random_.unit()), Kind::crash);
    }
    constexpr int refreshes = 100;
    const Duration every = std::max(options_.duration / refreshes, options_.tuning.retry_min);
    for (std::size_t index = 0; index < sites_.permanent(); ++index) {
      Node<M>* node = sites_[index].actor->node();
      if (sites_.is_reader(index)) node->watch(every);
      // Once an issuer has read, each of its updates must show in its read, and that is checked.
      if (node != nullptr && is_issuer(index)) node->refresh();
      step(index);
    }
  }

  /// Runs until no event is left. Returns false if a check fails, or if silence never comes.
  bool drain(const std::function<void(std::size_t)>& workload) {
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
      const std::size_t index = event.subject;
      if (event.kind == Kind::wake &&
          (!sites_[index].actor || sites_[index].wake_at != event.time)) {
        continue;
      }
      referee_.sample_until(event.time);
      now_ = event.time;
      switch (event.kind) {
        case Kind::deliver: deliver(event); break;
        case Kind::wake:
          sites_[index].wake_at = Time::max();
          step(index);
          break;
        case Kind::workload: workload(index); break;
        case Kind::crash: crash(); break;
        case Kind::heal: heal(); break;
      }
      referee_.after_step(now_);
    }
    return true;
  }

  void deliver(const SimEvent& event) {
    const Site<M>& site = sites_[event.subject];
    if (site.actor && now_ >= site.down_until) {
      step(event.subject, &event);
    } else if (event.channel != 0 && !event.bytes.empty()) {
      // The system closes a connection to a process that is not running.
      send(event.subject, {sites_[event.sender].peer.id, {}, event.channel});
    }
  }

  void step(std::size_t index, const SimEvent* delivery = nullptr) {
    Site<M>& site = sites_[index];
    Time next = site.down_until;
    try {
      if (delivery != nullptr)
        site.actor->receive(sites_[delivery->sender].peer.id, *delivery, outbox_);
      if (now_ >= site.down_until) next = site.actor->step(now_, outbox_);
    } catch (const Error& refusal) {
      if (delivery == nullptr) throw;  // Only a message can be refused.
      referee_.judge(TraceViolation{TraceCriterion::no_refusal, refusal.what()}, now_);
      next = Time::max();
    }
    send_outbox(index);
    if (site.leaving && site.actor->may_leave()) {
      remove(index);
    } else if (next < site.wake_at) {
      site.wake_at = next;
      schedule(next, Kind::wake, index);
    }
  }

  void send_outbox(std::size_t from) {
    for (SimMessage& message : outbox_) send(from, std::move(message));
    outbox_.clear();
  }

  /// The closing of a connection does not count as traffic.
  void send(std::size_t from, SimMessage message) {
    result().messages += message.bytes.empty() ? 0U : 1U;
    result().bytes += message.bytes.size();
    const std::size_t to = sites_.index_of(message.to);
    if (to == sites_.size()) return;
    const auto arrive_at = [&](Time time, std::string bytes) {
      events_.push({time, Kind::deliver, static_cast<std::uint32_t>(to),
                    static_cast<std::uint32_t>(from), -message.channel, std::move(bytes)});
    };
    if (message.bytes.empty()) {
      arrive_at(injector_.close_noticed(sites_[from].peer, sites_[to].peer, now_), {});
      return;
    }
    const auto times = injector_.arrivals(sites_[from].peer, sites_[to].peer, now_);
    if (times.empty()) {
      ++result().dropped;
      return;
    }
    result().duplicated += times.size() - 1;
    for (std::size_t copy = 1; copy < times.size(); ++copy) arrive_at(times[copy], message.bytes);
    arrive_at(times.front(), std::move(message.bytes));
  }

  void remove(std::size_t index) {
    sites_[index].actor->disconnect(outbox_);
    send_outbox(index);
    sites_.remove(index);
  }

  void retire(std::size_t index) {
    sites_[index].leaving = true;
    sites_[index].actor->retire(now_);
    step(index);
  }

  void vanish(std::size_t index) {
    Actor<M>& actor = *sites_[index].actor;
    Invariants<M>& invariants = referee_.invariants;
    invariants.monoid.plus(invariants.lost, actor.unflushed());
    if (const Node<M>* node = actor.node()) {
      // A token that the client took for flushed must arrive, so it may not count as lost.
      for (const auto& token : node->state().tokens.own) {
        if (!node->flushed(token.clocks.sck + 1)) invariants.orphans.push_back(token);
      }
    }
    ++result().vanished;
    remove(index);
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
    Site<M>& site = sites_[index];
    site.actor->disconnect(outbox_);
    site.actor->crash(now_, referee_.invariants.lost);
    site.down_until = std::min(now_ + downtime, options_.duration);
    referee_.restarted(index);
    ++result().crashes;
    site.leaving ? retire(index) : step(index);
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
  Outbox outbox_;
  Time now_{0};
};

}  // namespace handoff::detail
