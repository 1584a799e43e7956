#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <handoff/sim/fault_injector.hpp>
#include <handoff/sim/watcher.hpp>
#include <queue>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

namespace handoff::detail {

/// Folds a message into a digest, at a cost that its size does not change: it ends in a checksum.
inline std::uint64_t digest_with(std::uint64_t digest, std::string_view bytes) {
  std::uint64_t tail = 0;
  if (bytes.size() >= sizeof(tail))
    std::memcpy(&tail, &bytes[bytes.size() - sizeof(tail)], sizeof(tail));
  return ((digest ^ (digest >> 32U) ^ tail) * 0x9e3779b97f4a7c15U) + bytes.size();
}

/// A simulated network, in which a workload makes clients arrive, update and leave.
template <HandoffMonoid M>
class World {
  using V = Value<M>;
  using Action = std::function<void()>;

 public:
  /// `options` must be valid, and outlive the world, as must `watcher` if there is one.
  World(const M& monoid, const SimOptions& options, bool hosts,
        typename Referee<M>::Measure measure, Watcher<M>* watcher = nullptr)
      : options_(options),
        watcher_(watcher),
        sites_(monoid, options, hosts),
        referee_(monoid, sites_, options, std::move(measure)),
        injector_(options),
        random_(options.seed),
        crash_random_(options.seed + 2) {
    show(Happening::begin);
  }

  World(World&&) = delete;  // Its parts point at each other.

  [[nodiscard]] Time now() const { return now_; }

  /// Only the workload draws on this generator, so every protocol meets the same workload.
  Random& random() { return random_; }

  /// Has run() take a step of the workload at that time, unless the network has healed by then.
  void plan(Time time, Action action) {
    if (time < options_.duration) schedule(time, std::move(action));
  }

  Site<M>& arrive(std::size_t servers = Sites<M>::max_servers) {
    Site<M>& site = sites_.add_client(servers, random_);
    show(Happening::join, &site);
    return site;
  }

  void update(Site<M>& site, const V& delta) {
    const auto add = [&] { site.actor->add(delta); };
    const Node<M>* node = site.node();
    if (node != nullptr && node->has_fetched()) {
      referee_.judge(referee_.invariants.raised(site.peer.id, node->value(), delta, add), now_);
    } else {
      add();
    }
    add_update(referee_.invariants.monoid, referee_.invariants.issued, delta, options_.clock);
    ++result().updates;
    if (!std::exchange(site.has_issued, true)) ++result().gcounter_entries;
    if (watcher_ != nullptr) tell({.what = Happening::update, .site = &site, .delta = &delta});
    step(site);
  }

  /// The client retires, or by chance vanishes.
  void leave(Site<M>& site) {
    random_.chance(options_.faults.vanish) ? vanish(site) : retire(site);
  }

  void move_to_random_server(Site<M>& site) {
    const Topology& topology = options_.topology;
    const Peer& server = topology.nodes()[random_.pick(topology.pools().front())];
    if (Node<M>* node = site.node()) {
      node->link(server);
      node->prefer(server.id);
    }
  }

  /// An operator's command to a server.
  void command(Site<M>& site, const auto& action) {
    action(*site.node());
    step(site);
  }

  /// A server is lost, and one with this id and these rows starts at its address.
  void replace(Site<M>& site, const Id& id, std::vector<Row> rows) {
    site.actor->disconnect(outbox_);
    dynamic_cast<HandoffActor<M>&>(*site.actor).replace(now_, id, std::move(rows));
    step(site);
  }

  Referee<M>& referee() { return referee_; }
  Sites<M>& sites() { return sites_; }
  SimResult<V>& result() { return referee_.result; }

  /// Runs until the network has healed and fallen silent.
  SimResult<V> run() && {
    start();
    if (!drain()) return finish(/*settled=*/false);
    // Nothing moves any more, so these last reads must find every update.
    for (Site<M>& site : sites_.permanent) {
      Node<M>* node = site.node();
      if (node == nullptr || !(node->has_fetched() || site.role == Role::issuer)) continue;
      node->refresh();
      step(site);
    }
    return finish(drain());
  }

 private:
  /// An action, or a message for the event's site.
  using Payload = std::variant<Action, SimMessage>;
  static constexpr std::size_t no_payload = ~std::size_t{0};

  /// The heap moves an event many times, so its payload is kept apart. Without one it wakes a site.
  struct Event {
    Time time;
    std::uint64_t order;
    Site<M>* site;
    std::size_t payload = no_payload;

    /// The greatest comes first: the earliest, and of those the first to be scheduled.
    bool operator<(const Event& other) const {
      return time != other.time ? time > other.time : order > other.order;
    }
  };

  // A run that nobody watches pays one test of a pointer for each of these.
  void show(Happening what, const Site<M>* site = nullptr, const Id* peer = nullptr,
            const std::string* bytes = nullptr, std::uint64_t number = 0, Time due = {}) {
    if (watcher_ == nullptr) return;
    tell({what, site, peer, bytes != nullptr ? std::string_view(*bytes) : "", number, due});
  }

  [[gnu::cold, gnu::noinline]] void tell(const SimEvent<M>& event) {
    const Time time = event.what == Happening::advance ? event.due : now_;
    watcher_->see(event, time, sites_, referee_);
  }

  SimResult<V> finish(bool settled) {
    show(Happening::end);
    return std::move(referee_).finish(now_, settled);
  }

  void schedule(Time time, Payload payload, Site<M>* site = nullptr) {
    if (free_.empty()) {
      free_.push_back(payloads_.size());
      payloads_.emplace_back();
    }
    payloads_[free_.back()] = std::move(payload);
    events_.push({time, scheduled_++, site, free_.back()});
    free_.pop_back();
  }

  void start() {
    schedule(options_.duration, [this] { heal(); });
    for (std::size_t count = 0; count < options_.faults.crashes; ++count) {
      schedule(scaled(options_.duration, crash_random_.unit()), [this] { crash(); });
    }
    constexpr int refreshes = 100;
    const Duration every = std::max(options_.duration / refreshes, options_.tuning.retry_min);
    for (Site<M>& site : sites_.permanent) {
      if (site.role == Role::reader) site.node()->watch(every);
      // Once an issuer has read, each of its updates must show in its read, and that is checked.
      if (site.role == Role::issuer && site.node() != nullptr) site.node()->refresh();
      step(site);
    }
  }

  /// Runs until no event is left. Returns false if a check fails, or if silence never comes.
  bool drain() {
    constexpr std::uint64_t events_per_report = 1024;
    const Tuning& tuning = options_.tuning;
    const Time limit =
        std::max(now_, options_.duration) + (20 * tuning.epoch_period) + (3 * tuning.park_after) +
        (1000 * std::max({tuning.retry_max, tuning.failover_after, options_.write_time}));
    for (std::uint64_t events = 0; !events_.empty(); ++events) {
      // The alternatives are expected to fail, and how far they drift is the point of the run.
      if (now_ > limit || (!result().ok && options_.protocol == Protocol::handoff)) return false;
      if (options_.progress && events % events_per_report == 0) {
        options_.progress(std::min(1.0, std::chrono::duration<double>(now_) / options_.duration));
      }
      const auto [time, order, site, index] = events_.top();
      events_.pop();
      // A site may have left, or asked for another time, since its waking was scheduled.
      if (index == no_payload && (!site->actor || site->wake_at != time)) continue;
      referee_.sample_until(time);
      show(Happening::advance, nullptr, nullptr, nullptr, 0, time);
      now_ = time;
      if (index == no_payload) {
        site->wake_at = Time::max();
        step(*site);
      } else {
        const Payload payload = std::move(payloads_[index]);
        free_.push_back(index);
        if (const auto* action = std::get_if<Action>(&payload)) (*action)();
        if (const auto* message = std::get_if<SimMessage>(&payload))
          deliver(*site, *message, order);
      }
      referee_.after_step(now_);
    }
    return true;
  }

  void deliver(Site<M>& site, const SimMessage& message, std::uint64_t number) {
    if (site.actor && now_ >= site.down_until) {
      step(site, &message, number);
      return;
    }
    if (!message.bytes.empty()) show(Happening::miss, &site, &message.peer, &message.bytes, number);
    if (message.channel != 0 && !message.bytes.empty()) {
      // The system closes a connection to a process that is not running.
      send(site, {message.peer, {}, message.channel});
    }
  }

  void step(Site<M>& site, const SimMessage* message = nullptr, std::uint64_t number = 0) {
    const auto show_message = [&](Happening what) {
      show(what, &site, &message->peer, &message->bytes, number);
    };
    show(Happening::stepping, &site);
    Time next = site.down_until;
    try {
      if (message != nullptr) {
        show_message(Happening::arrive);
        site.actor->receive(*message, now_, outbox_);
        show_message(message->bytes.empty() ? Happening::disconnect : Happening::deliver);
      }
      if (now_ >= site.down_until) next = site.actor->step(now_, outbox_);
    } catch (const Error& refusal) {
      if (message == nullptr) throw;  // Only a message can be refused.
      referee_.judge(TraceViolation{TraceCriterion::no_refusal, refusal.what()}, now_);
      next = Time::max();
      show_message(Happening::refuse);
    }
    show(Happening::stepped, &site);
    send_outbox(site);
    if (site.leaving && site.actor->may_leave()) {
      remove(site);
    } else if (next < site.wake_at) {
      site.wake_at = next;
      events_.push({next, scheduled_++, &site});
    }
  }

  void send_outbox(const Site<M>& from) {
    for (SimMessage& message : outbox_) send(from, std::move(message));
    outbox_.clear();
  }

  /// The closing of a connection does not count as traffic.
  void send(const Site<M>& from, SimMessage message) {
    result().messages += message.bytes.empty() ? 0U : 1U;
    result().bytes += message.bytes.size();
    result().digest = digest_with(result().digest, message.bytes);
    const auto show_message = [&](Happening what, Time due = {}) {
      if (watcher_ == nullptr || message.bytes.empty()) return;
      show(what, &from, &message.peer, &message.bytes, scheduled_, due);
    };
    show_message(Happening::send);
    Site<M>* to = sites_.find(message.peer);
    if (to == nullptr) {
      show_message(Happening::stray);
      return;
    }
    const auto arrive_at = [&](Time time, std::string bytes) {
      schedule(time, SimMessage{from.peer.id, std::move(bytes), -message.channel}, to);
    };
    if (message.bytes.empty()) {
      arrive_at(injector_.close_noticed(from.peer, to->peer, now_), {});
      return;
    }
    const auto times = injector_.arrivals(from.peer, to->peer, now_);
    if (times.empty()) {
      ++result().dropped;
      show_message(Happening::drop);
      return;
    }
    result().duplicated += times.size() - 1;
    for (std::size_t copy = 1; copy < times.size(); ++copy) {
      show_message(Happening::duplicate, times[copy]);
      arrive_at(times[copy], message.bytes);
    }
    show_message(Happening::depart, times.front());
    arrive_at(times.front(), std::move(message.bytes));
  }

  void remove(Site<M>& site) {
    site.actor->disconnect(outbox_);
    send_outbox(site);
    sites_.remove(site);
    show(site.leaving ? Happening::leave : Happening::vanish, &site);
  }

  void retire(Site<M>& site) {
    site.leaving = true;
    site.actor->retire(now_);
    step(site);
  }

  void vanish(Site<M>& site) {
    Invariants<M>& invariants = referee_.invariants;
    invariants.monoid.plus(invariants.lost, site.actor->unflushed());
    if (const State<M>* state = site.state()) {
      // A token that the client took for flushed must arrive, so it may not count as lost.
      const Node<M>* node = site.node();
      for (const auto& token : state->tokens.own) {
        if (node == nullptr || !node->flushed(token.clocks.sck + 1))
          invariants.orphans.push_back(token);
      }
    }
    ++result().vanished;
    remove(site);
  }

  void crash() {
    const std::size_t server = crash_random_.below(options_.topology.nodes().size());
    const double lateness = crash_random_.unit();
    const Duration downtime = scaled(options_.faults.downtime, crash_random_.unit());
    // Recent clients are the likeliest to be live.
    auto& clients = sites_.clients;
    const auto age = static_cast<std::size_t>(static_cast<double>(clients.size()) *
                                              options_.concurrent * lateness);
    const bool hits_client = crash_random_.chance(0.5) && options_.durable_clients &&
                             age < clients.size() && clients[clients.size() - 1 - age].actor;
    Site<M>& site = hits_client ? clients[clients.size() - 1 - age] : sites_.permanent[server];
    site.actor->disconnect(outbox_);
    const std::uint64_t unstored = site.actor->unstored();
    site.actor->crash(now_, referee_.invariants.lost);
    site.down_until = std::min(now_ + downtime, options_.duration);
    if (!hits_client) referee_.restarted(server);
    ++result().crashes;
    show(Happening::crash, &site, nullptr, nullptr, unstored, site.down_until);
    site.leaving ? retire(site) : step(site);
  }

  void heal() {
    referee_.check(now_);
    referee_.at_heal();
    show(Happening::heal);
    for (Site<M>& site : sites_.permanent) {
      site.down_until = Time::min();
      if (site.role == Role::reader) site.node()->unwatch();
    }
    for (Site<M>& client : sites_.clients) {
      client.down_until = Time::min();
      if (client.actor) retire(client);
    }
  }

  const SimOptions& options_;
  Watcher<M>* watcher_;
  Sites<M> sites_;
  Referee<M> referee_;
  FaultInjector injector_;
  Random random_;
  Random crash_random_;
  std::priority_queue<Event> events_;
  std::vector<Payload> payloads_;
  std::vector<std::size_t> free_;  // places in payloads_
  std::uint64_t scheduled_ = 0;
  Outbox outbox_;
  Time now_{0};
};

}  // namespace handoff::detail
