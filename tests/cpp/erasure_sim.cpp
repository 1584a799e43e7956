#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/sim/simulate.hpp>
#include <string>
#include <vector>

// Erasures and restores among real Hosts, on a faulty network.

namespace handoff::test::erasure_runs {
namespace {

using namespace std::chrono_literals;
using Hits = MapOf<Count>;
using Table = Value<Hits>;
using Site = detail::Site<Hits>;
using World = detail::World<Hits>;

/// Gives the commands, and works out from the updates alone between which bounds the total must
/// end.
class Operator final : public detail::Watcher<Hits> {
 public:
  Operator(const SimOptions& options, bool hosts)
      : options_(&options), world(Hits{}, options, hosts, {}, this) {
    world.referee().values_may_fall = true;
  }

  std::size_t finished_in_time = 0;  // erasures that ended while updates still came

  void plan_erasure(Time at, std::size_t server, const std::string& key) {
    const std::size_t id = erasures_.size();
    erasures_.push_back({key, &world.sites().permanent[server]});
    world.plan(at, [this, id] { begin(id); });
  }

  void plan_restore(Time backup_at, Time lost_at) {
    Site& root = world.sites().permanent.front();
    world.plan(backup_at,
               [&] { backup_ = dynamic_cast<detail::HandoffActor<Hits>&>(*root.actor).backup(); });
    world.plan(lost_at, [&] {
      if (backup_.empty()) return;
      clients_at_loss_ = world.sites().clients.size();
      for (Update& update : updates_) update.at_least.clear();
      // Until the last replay has come, or the heir would rightly refuse what is not meant for it.
      root.down_until = world.now() + 3500ms;
      world.replace(root, "heir", restore_store(Hits{}, backup_, "heir").rows);
      forget(root.peer.id);
    });
  }

  void see(const detail::SimEvent<Hits>& event, Time /*now*/, const detail::Sites<Hits>& sites,
           const detail::Referee<Hits>& referee) override {
    if (event.what == detail::Happening::update) note(*event.site, *event.delta, sites);
    if (event.what == detail::Happening::end) judge(sites, referee.invariants.lost);
  }

 private:
  struct Update {
    const Site* site;
    std::uint64_t ticket;
    Table at_least;
    Table at_most;
  };

  struct Erasure {
    std::string key;
    Site* server;
    bool finished = false;
  };

  static bool is_flushed(const Update& update) {
    return update.site->actor ? update.site->actor->flushed(update.ticket) : update.site->leaving;
  }

  void again(std::function<void()> action) {
    const Time last = options_->duration - 1us;
    if (world.now() < last)
      world.plan(std::min<Time>(world.now() + 200ms, last), std::move(action));
  }

  /// An erasure cannot wait for a server that none has met.
  bool all_have_met() {
    const Topology& topology = options_->topology;
    auto& sites = world.sites().permanent;
    for (std::size_t index = 0; index < topology.nodes().size(); ++index) {
      for (const Peer& peer : topology.peers_of(index)) {
        const Id& id = sites[topology.index_of(peer.id)].node()->id();
        if (std::ranges::count(sites[index].node()->peers(), id, &Peer::id) == 0) return false;
      }
    }
    return true;
  }

  void begin(std::size_t id) {
    if (!all_have_met()) {
      again([this, id] { begin(id); });
      return;
    }
    for (Update& update : updates_) {
      if (is_flushed(update)) update.at_most.erase(erasures_[id].key);
    }
    ask(id);
  }

  /// As the command does, this asks again until it is done, since the server may crash.
  void ask(std::size_t id) {
    Erasure& erasure = erasures_[id];
    world.command(*erasure.server, [&](Node<Hits>& node) {
      node.erase(id, {.keys = {erasure.key}, .prefixes = {}});
      erasure.finished = node.erasure(id).with_text.empty();
    });
    finished_in_time += erasure.finished ? 1 : 0;
    if (!erasure.finished) again([this, id] { ask(id); });
  }

  void forget(const Id& lost) {
    again([this, lost] { forget(lost); });
    if (!all_have_met() && world.now() < options_->duration - 1us) return;
    for (Site& site : world.sites().permanent) {
      if (site.role != detail::Role::server) continue;
      world.command(site, [&](Node<Hits>& node) { node.forget(lost); });
    }
  }

  void note(const Site& site, const Table& delta, const detail::Sites<Hits>& sites) {
    Update update{&site, site.actor->flush(), delta, delta};
    for (const Erasure& erasure : erasures_) {
      if (!erasure.finished) update.at_least.erase(erasure.key);
    }
    // A client that knew the lost root may still make a token for it.
    for (std::size_t n = 0; n < clients_at_loss_; ++n) {
      if (&sites.clients[n] == &site) update.at_least.clear();
    }
    updates_.push_back(std::move(update));
  }

  void judge(const detail::Sites<Hits>& sites, const Table& lost) const {
    const Hits hits;
    Table at_least;
    Table at_most;
    for (const Update& update : updates_) {
      hits.plus(at_least, update.at_least);
      hits.plus(at_most, update.at_most);
    }
    const Table& total = sites.permanent.front().node()->value();
    INFO(hits.show(at_least) << " <= " << hits.show(total) << " <= " << hits.show(at_most));
    CHECK(leq(hits, at_least, sum(hits, total, lost)));
    CHECK(leq(hits, total, at_most));
    for (const Site& site : sites.permanent) {
      const Node<Hits>& node = *site.node();
      INFO(node.id().str());
      if (node.has_fetched()) CHECK(hits.show(node.value()) == hits.show(total));
      CHECK(node.unfinished_erasures().empty());
    }
  }

  const SimOptions* options_ = nullptr;
  std::vector<Update> updates_;
  std::vector<Erasure> erasures_;
  std::vector<Row> backup_;
  std::size_t clients_at_loss_ = 0;

 public:
  World world;  // last, since it tells this watcher when it begins
};

/// Returns how many erasures ended before the network healed.
std::size_t run_with_operator(std::uint64_t seed, bool restores, bool packed = false) {
  CAPTURE(seed, restores, packed);
  const std::vector<Topology> topologies{Topology::tiers({2, 2}), Topology::tiers({3}),
                                         Topology::tiers({2, 1, 2}),
                                         Topology::datacentres(2, 1, 1)};
  Random random(seed);
  const auto some = [&](Duration most) { return detail::scaled(most, random.unit()); };
  SimOptions options{
      .seed = seed, .topology = topologies[seed % topologies.size()], .duration = 20s};
  options.faults = {.loss = 0.2 * random.unit(), .duplicate = 0.1, .replay = 0.2 * random.unit()};
  options.faults.crashes = 1 + random.below(5);
  const Time cut = some(10s);
  options.faults.partitions = {{{random.pick(options.topology.nodes()).id}, cut, cut + 4s}};
  options.tuning.epoch_period = 1s;
  options.tuning.park_after = 8s;
  options.tuning.failover_after = 700ms;
  options.tuning.page_bytes = random.chance(0.5) ? 1 : 1000;
  if (packed) options.tuning.slice_bytes = random.chance(0.5) ? 1 : 300;
  Operator chief(options, restores || seed % 3 != 0);
  for (const char* key : {"a", "b"}) {
    chief.plan_erasure(2s + some(6s), random.below(options.topology.nodes().size()), key);
  }
  if (restores) chief.plan_restore(1s + some(6s), 7s + some(8s));
  const auto next = [&] { return Table{{std::string(1, "abc"[random.below(3)]), 1}}; };
  const Updates<Table> updates{60, next};
  detail::EventWorkload<Hits> workload(chief.world, options.duration, updates, 12, 3);
  World& world = chief.world;
  const auto result = std::move(world).run();
  INFO(result.failure);
  // A token for the lost root that comes after the last `forget` waits for the next.
  std::size_t waiting = 0;
  for (const Site& site : chief.world.sites().permanent) {
    const auto* tokens =
        detail::lookup(site.state()->tokens.cached, options.topology.nodes()[0].id);
    if (restores && tokens != nullptr) waiting += tokens->size();
  }
  CHECK((result.ok || (waiting > 0 && result.failure.starts_with("\"no leftovers\"") &&
                       result.left == Census{.tokens = waiting, .parked = result.left.parked})));
  return chief.finished_in_time;
}

TEST_CASE("sim: what was flushed before an erasure goes, and all else stays") {
  std::size_t finished = 0;
  for (std::uint64_t seed = 0; seed < 4; ++seed) finished += run_with_operator(seed, false);
  CHECK(finished >= 2);
}

TEST_CASE("sim: after a restore among erasures, all agree and no key is back") {
  for (std::uint64_t seed = 0; seed < 4; ++seed) run_with_operator(seed, true);
}

TEST_CASE("sim: erasures and restores do the same to packed values") {
  for (std::uint64_t seed = 0; seed < 3; ++seed) run_with_operator(seed, seed > 0, /*packed=*/true);
}

TEST_CASE("sim: many runs with erasures and restores", "[.erasures]") {
  for (std::uint64_t seed = 0; seed < 600; ++seed)
    run_with_operator(seed, seed % 5 < 2, seed % 7 < 3);
}

}  // namespace
}  // namespace handoff::test::erasure_runs
