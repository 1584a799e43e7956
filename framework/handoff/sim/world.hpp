#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <handoff/sim/event_queue.hpp>
#include <handoff/sim/fault_injector.hpp>
#include <handoff/sim/watcher.hpp>
#include <string>
#include <string_view>
#include <utility>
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

  /// The same for a call of `on_tick`, which is cheaper where each of many clients has steps.
  void plan_tick(Time time, Site<M>& site) {
    if (time < options_.duration) events_.push({time, scheduled_++, &site, Due::tick});
  }

  std::function<void(Site<M>&)> on_tick;

  Site<M>& arrive(std::size_t servers = Sites<M>::max_servers) {
    Site<M>& site = sites_.add_client(servers, random_);
    show(Happening::join, &site);
    return site;
  }

  void update(Site<M>& site, const V& delta) {
    const auto add = [&] { site.actor->add(delta); };
    const Node<M>* node = site.node();
    if (node != nullptr && NodeInspector::reads(*node) && node->has_fetched()) {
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
  struct InFlight {
    SimMessage message;
    Site<M>* from = nullptr;
  };

  /// Payloads are kept apart from their events, which the queue moves several times.
  template <class T>
  struct Shelf {
    std::vector<T> items;
    std::vector<std::uint32_t> free;

    std::uint32_t reserve() {
      if (free.empty()) grow();
      const std::uint32_t place = free.back();
      free.pop_back();
      return place;
    }

    T take(std::uint32_t place) {
      free.push_back(place);
      return std::move(items[place]);
    }

    [[gnu::noinline]] void grow() {
      free.push_back(static_cast<std::uint32_t>(items.size()));
      items.emplace_back();
    }
  };

  enum class Due : std::uint8_t { waking, tick, message, action };

  struct Event {
    Time time;
    std::uint64_t order;
    Site<M>* site;
    Due what;
    std::uint32_t payload = 0;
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

  void schedule(Time time, Action action) {
    const std::uint32_t place = actions_.reserve();
    actions_.items[place] = std::move(action);
    events_.push({time, scheduled_++, nullptr, Due::action, place});
  }

  /// Few of a large run's nodes are in the processor's caches, so fetches those whose turn is near.
  /// Each stage follows pointers in what the one before has fetched.
  /// Out of line, GCC would take it for a call without effect, and drop it.
  [[gnu::always_inline]] void look_ahead() const {
    if (const Event* event = events_.ahead(5)) {
      __builtin_prefetch(event->site);
      if (event->what == Due::message)
        prefetch(flights_.items[event->payload], flights_.items[event->payload]);
    }
    if (const Event* event = events_.ahead(2)) {
      if (event->what == Due::message)
        __builtin_prefetch(flights_.items[event->payload].message.bytes.data());
      if (const NodeActor<M>* actor = bare_actor(*event)) {
        __builtin_prefetch(actor);
        NodeInspector::prefetch(actor->bare());
      }
    }
    const Event* next = events_.ahead(0);
    if (const NodeActor<M>* actor = next != nullptr ? bare_actor(*next) : nullptr) {
      NodeInspector::prefetch_further(actor->bare());
    }
  }

  [[nodiscard, gnu::always_inline]] const NodeActor<M>* bare_actor(const Event& event) const {
    if (event.site == nullptr || !sites_.bare()) return nullptr;
    return static_cast<const NodeActor<M>*>(event.site->actor.get());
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
      const auto [time, order, site, what, payload] = events_.pop();
      look_ahead();
      // A site may have left, or asked for another time, since its waking was scheduled.
      if (what == Due::waking && (!site->actor || site->wake_at != time)) continue;
      referee_.sample_until(time);
      show(Happening::advance, nullptr, nullptr, nullptr, 0, time);
      now_ = time;
      if (what == Due::waking) {
        site->wake_at = Time::max();
        step(*site);
      } else if (what == Due::tick) {
        on_tick(*site);
      } else if (what == Due::message) {
        const InFlight flight = flights_.take(payload);
        sites_.expect(flight.message.peer, flight.from);
        deliver(*site, flight.message, order);
      } else {
        actions_.take(payload)();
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
    site.holds_nothing = false;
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
    if (!outbox_.empty()) send_outbox(site);
    if (site.leaving && site.actor->may_leave()) {
      remove(site);
    } else if (next < site.wake_at) {
      site.wake_at = next;
      events_.push({next, scheduled_++, &site, Due::waking});
    }
  }

  [[gnu::flatten]] void send_outbox(Site<M>& from) {
    for (SimMessage& message : outbox_) send(from, std::move(message));
    outbox_.clear();
  }

  /// The closing of a connection does not count as traffic.
  void send(Site<M>& from, SimMessage&& message) {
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
    const auto arrive_at = [&](Time time, std::string&& bytes) {
      const std::uint32_t place = flights_.reserve();
      InFlight& flight = flights_.items[place];
      flight.message.peer = from.peer.id;
      flight.message.bytes = std::move(bytes);
      flight.message.channel = -message.channel;
      flight.from = &from;
      events_.push({time, scheduled_++, to, Due::message, place});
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
      arrive_at(times[copy], std::string(message.bytes));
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
  EventQueue<Event> events_;
  Shelf<InFlight> flights_;
  Shelf<Action> actions_;
  std::uint64_t scheduled_ = 0;
  Outbox outbox_;
  Time now_{0};
};

}  // namespace handoff::detail
