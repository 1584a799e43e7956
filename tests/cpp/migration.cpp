// That a migration commutes with the protocol: on seeded runs of Hosts, and on every run of small
// models. tests/python/test_migration.py has the rules for types, and real files.

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/host/host.hpp>
#include <handoff/sim/model_check.hpp>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "support/migrations.hpp"
#include "support/models.hpp"

namespace handoff::test {
namespace {

using EvolvingMonoid = Evolving::Monoid;
using EvolvingValue = Value<EvolvingMonoid>;

/// Hosts of any generation, on connections that lose, repeat and reorder whole messages.
class MigratingCluster {
 public:
  struct Machine {
    HostOptions options;
    std::size_t generation = 0;
    std::size_t goal = 0;
    std::optional<Host<EvolvingMonoid>> host{};
    MemoryStore disk{};
    std::string watermark{};
    std::optional<HostOutput> unstored{};
    std::vector<EvolvingValue> unwritten{};
    std::vector<EvolvingValue> writing{};
  };

  explicit MigratingCluster(std::uint64_t seed) : random(seed) {}

  Random random;
  std::map<std::string, Machine> machines;
  EvolvingValue total;  // of the updates that were stored
  bool faulty = true;
  std::size_t old_frames = 0;  // between a migrated server and a client of an earlier type
  std::size_t longest_packet = 0;
  std::string log;

  void add(const std::string& name, Tier tier, std::vector<std::string> urls,
           std::size_t generation, std::size_t goal) {
    HostOptions options{.id = name, .tier = tier, .urls = std::move(urls)};
    options.tuning.frame_bytes = 512;
    options.tuning.page_bytes = 1800;
    options.earlier = {layout_of(Evolving::type(0))};
    start(machines[name] = {std::move(options), generation, goal});
  }

  void update(Machine& machine) {
    const EvolvingMonoid type = Evolving::type(machine.generation);
    EvolvingValue delta;
    for (std::uint64_t keys = random.chance(0.2) ? 30 : 1; keys > 0; --keys) {
      const std::string key = "/a/rather/long/path/" + std::to_string(random.below(40));
      type.plus(delta, type.of(key, random.below(3), random.below(3)));
    }
    machine.host->node().add(delta);
    machine.unwritten.push_back(std::move(delta));
  }

  /// Kills a machine, does something to its store, and starts it again.
  void restart(const std::string& name, const auto& offline) {
    Machine& machine = machines.at(name);
    for (const auto& [end, other] : std::map(wires_)) {
      if (end.first == name) close(end);
    }
    machine.unstored.reset();
    machine.unwritten.clear();
    machine.writing.clear();
    std::erase_if(flying_, [&](const auto& message) { return message.first.first == name; });
    offline(machine);
    start(machine);
  }

  static void migrate_one_step(Machine& machine) {
    const std::size_t from = machine.generation;
    if (from == machine.goal || machine.disk.size() == 0) return;
    migrate_in_memory(machine.disk, machine.watermark, Evolving::type(from),
                      Evolving::type(from + 1), Evolving::step_from(from));
    ++machine.generation;
  }

  void step(Duration span = std::chrono::milliseconds(20)) {
    now_ += span;
    for (auto& [name, machine] : machines) {
      if (machine.unstored && !fails(0.3)) store(machine);
      if (machine.host->next_deadline().value_or(Time::max()) <= now_) poll(name, machine);
    }
    for (auto& message : std::exchange(flying_, {})) {
      const bool late = fails(0.05);
      if (late || fails(0.05)) flying_.push_back(message);
      if (late || fails(0.03)) continue;
      const auto& [name, connection] = message.first;
      machines.at(name).host->received(connection, message.second, now_);
    }
    for (const End& end : std::exchange(closing_, {})) close(end);
  }

  void settle(int steps = 150) {
    faulty = false;
    for (; steps > 0; --steps) step(std::chrono::milliseconds(200));
  }

 private:
  using End = std::pair<std::string, Connection>;

  bool fails(double probability) { return faulty && random.chance(probability); }

  void start(Machine& machine) {
    machine.options.fresh_id = "start " + std::to_string(++starts_);
    machine.host.emplace(Evolving::type(machine.generation), machine.options, machine.disk.rows(),
                         machine.watermark);
  }

  void store(Machine& machine) {
    machine.disk.write(machine.unstored->rows);
    machine.watermark = std::exchange(machine.unstored, std::nullopt)->watermark;
    for (const EvolvingValue& delta : std::exchange(machine.writing, {})) {
      Evolving::type(Evolving::last).plus(total, delta);
    }
    machine.host->stored(now_);
  }

  void poll(const std::string& name, Machine& machine) {
    const HostOutput out = machine.host->poll(now_);
    if (!out.rows.empty()) {
      machine.unstored = out;
      machine.writing = std::exchange(machine.unwritten, {});
    }
    for (const Dial& dial : out.dials) {
      const std::string& url = machine.options.urls.at(dial.url);
      const End other{url, machines.at(url).host->accepted(now_)};
      wires_[wires_[other] = {name, dial.connection}] = other;
      machine.host->connected(dial.connection);
    }
    for (const Write& write : out.writes) {
      const End* to = detail::lookup(wires_, End{name, write.connection});
      if (to == nullptr) continue;
      flying_.emplace_back(*to, write.bytes);
      const Envelope sent =
          Envelope::open(std::string_view(write.bytes).substr(detail::length_bytes));
      if (sent.kind == Kind::packet) longest_packet = std::max(longest_packet, sent.body.size());
      if (sent.kind == Kind::frame && machine.generation != machines.at(to->first).generation) {
        ++old_frames;
      }
    }
    for (const Connection connection : out.closes) closing_.emplace_back(name, connection);
    for (const LogLine& line : out.log) log += line.text + '\n';
  }

  void close(const End& end) {
    const auto wire = wires_.extract(end);
    if (!wire) return;
    wires_.erase(wire.mapped());
    machines.at(wire.mapped().first).host->closed(wire.mapped().second, "reset", now_);
  }

  Time now_{0};
  std::size_t starts_ = 0;
  std::map<End, End> wires_;
  std::vector<std::pair<End, std::string>> flying_;
  std::vector<End> closing_;
};

void run_migrating_cluster(std::uint64_t seed, std::size_t& old_frames) {
  const EvolvingMonoid last = Evolving::type(Evolving::last);
  MigratingCluster cluster(seed);
  cluster.add("r", 0, {"s"}, 0, 2);
  cluster.add("s", 0, {"r"}, 0, 2);
  cluster.add("middle", 1, {"r", "s"}, 0, 2);
  cluster.add("stays old", client_tier, {"middle", "r"}, 0, 0);
  cluster.add("goes halfway", client_tier, {"r", "s"}, 0, 1);
  cluster.add("new", client_tier, {"middle", "s"}, 2, 2);
  for (int round = 0; round < 300; ++round) {
    for (auto& [name, machine] : cluster.machines) {
      if (cluster.random.chance(0.05)) cluster.update(machine);
      if (cluster.random.chance(0.003)) cluster.restart(name, [](auto& /*machine*/) {});
      if (cluster.random.chance(0.008)) cluster.restart(name, &MigratingCluster::migrate_one_step);
    }
    cluster.step();
  }
  for (auto& [name, machine] : cluster.machines) {
    while (machine.generation < machine.goal) {
      cluster.restart(name, &MigratingCluster::migrate_one_step);
      cluster.step();
    }
  }
  cluster.settle();
  for (auto& [name, machine] : cluster.machines) machine.host->node().refresh();
  cluster.settle();
  for (auto& [name, machine] : cluster.machines) {
    CAPTURE(seed, name);
    const Node<EvolvingMonoid>& node = machine.host->node();
    REQUIRE(node.phase() == Phase::active);
    CHECK(node.state().slots.size() + node.state().tokens.size() == 0);
    EvolvingValue expected = cluster.total;
    if (machine.generation == 0) {
      for (auto& [key, counts] : expected) counts.added = 0;
    }
    CHECK(last.show(sum(last, last.zero(), node.value())) ==
          last.show(sum(last, last.zero(), expected)));
  }
  CHECK(cluster.longest_packet < 512);
  old_frames += cluster.old_frames;
}

TEST_CASE("a cluster that migrates at random moments, under faults, ends exact") {
  std::size_t old_frames = 0;
  for (std::uint64_t seed = 1; seed <= 4; ++seed) run_migrating_cluster(seed, old_frames);
  CHECK(old_frames > 10);
}

TEST_CASE("a migrating cluster ends exact for many seeds", "[.bounds]") {
  std::size_t old_frames = 0;
  for (std::uint64_t seed = 5; seed <= 100; ++seed) run_migrating_cluster(seed, old_frames);
}

TEST_CASE("servers that came to one type in different ways stay apart") {
  const auto migrated_by = [](const MigrateOptions& options) {
    return [options](MigratingCluster::Machine& machine) {
      migrate_in_memory(machine.disk, machine.watermark, Evolving::type(machine.generation),
                        Evolving::type(1 - machine.generation), options);
      machine.generation = 1 - machine.generation;
    };
  };
  MigratingCluster cluster(1);
  cluster.add("r", 0, {"s"}, 0, 0);
  cluster.add("s", 0, {}, 0, 0);
  cluster.settle(10);
  cluster.restart("r", migrated_by(Evolving::step_from(0)));
  SECTION("by other renames") {
    cluster.restart("s", migrated_by({.rename = {{"n", "new"}}, .drop = {"old"}}));
  }
  SECTION("one has lost a field on its way back") {
    cluster.restart("r", migrated_by({.rename = {{"views", "n"}}, .drop = {"new"}}));
  }
  cluster.machines.at("r").host->node().add(Evolving::type(0).of("key", 1, 0));
  cluster.settle(30);
  CHECK(cluster.machines.at("s").host->node().value().empty());
  CHECK(cluster.log.find("by different migrations") != std::string::npos);
}

/// A Node behind a Host's edge, for the model checker. A leaf of the model is named "c".
struct MigratingNode : Node<EvolvingMonoid> {
  MigratingNode(const NodeOptions& options, const std::vector<Row>& rows)
      : Node(Evolving::type(generation_of(rows)), options, of_node(rows)) {}

  static std::size_t generation_of(const std::vector<Row>& rows) {
    return std::ranges::count(rows, detail::HostRows::history_key, &Row::key) > 0 ? 1 : 0;
  }

  static std::vector<Row> of_node(std::vector<Row> rows) {
    std::erase_if(rows, [](const Row& row) { return row.key.front() < 'a'; });
    return rows;
  }

  static MemoryStore migrated(MemoryStore store) {
    std::vector<Row> of_host;
    detail::HostRows(of_host, fingerprint(Evolving::type(0)), "old").complete(of_host, {}, "store");
    store.write(std::move(of_host));
    std::string watermark;
    migrate_in_memory(store, watermark, Evolving::type(0), Evolving::type(1),
                      Evolving::step_from(0));
    return store;
  }

  /// What a server does as it sends is done here on arrival, where the client's type is known.
  void receive(std::string_view bytes, Time now) {
    static const std::uint64_t old_type = fingerprint(Evolving::type(0));
    const Envelope envelope = Envelope::open(bytes);
    const Id from = InputArchive(envelope.body).read<Id>();
    if (envelope.fingerprint == state().fingerprint) {
      Node::receive(bytes, now);
    } else if (from == Id("c") && envelope.fingerprint == old_type) {
      Node::receive(edge().inward(old_type, bytes, from, now, tuning()).value(), now);
    } else if (id() == Id("c") && state().fingerprint == old_type) {
      Node::receive(edge().outward(old_type, bytes, tuning()).at(0), now);
    }
  }

  static detail::EarlierTypes& edge() {
    static detail::EarlierTypes types = [] {
      detail::History history;
      const Layout from = layout_of(Evolving::type(0));
      const Layout to = layout_of(Evolving::type(1));
      detail::MigrationPlan(from, to, Evolving::step_from(0)).extend(history, "old", "new");
      return detail::EarlierTypes(history, to, {});
    }();
    return types;
  }
};

void check_with_migrations(const Model<EvolvingValue>& model, const std::vector<Id>& migrating) {
  const auto make = [](const NodeOptions& options, const std::vector<Row>& rows) {
    return MigratingNode(options, rows);
  };
  const ModelResult result =
      detail::ModelSearch<MigratingNode>(Evolving::type(1), model, make, migrating).run();
  INFO(result.failure);
  CHECK(result.ok);
  CHECK(result.states > 100);
}

EvolvingValue old_update(int kept, int dropped) { return Evolving::type(0).of("k", kept, dropped); }

TEST_CASE("model: a root migrates under an old client") {
  Model<EvolvingValue> model{.topology = models::pair(), .updates = {{"c", old_update(1, 2)}}};
  SECTION("whose token may become zero") { model.updates.emplace_back("c", old_update(0, 1)); }
  SECTION("which retires") {
    model.retiring = {"c"};
    model.crashes = 1;
  }
  SECTION("whose slot is parked") { model.replays = model.parks = 1; }
  SECTION("which reads") { model.reading = {"c"}; }
  check_with_migrations(model, {"r"});
}

TEST_CASE("model: a client migrates its own store") {
  check_with_migrations({.topology = models::pair(), .updates = {{"c", old_update(1, 2)}}},
                        {"r", "c"});
}

TEST_CASE("model: two servers migrate, one at a time") {
  Model<EvolvingValue> model{.topology = models::two_roots(), .updates = {{"c", old_update(1, 2)}}};
  check_with_migrations(model, {"r", "s"});
  model.topology = models::triangle();
  check_with_migrations(model, {"r", "a"});
}

TEST_CASE("model: a server caches a token for one of another type", "[.bounds]") {
  check_with_migrations(
      {.topology = models::two_roots(), .updates = {{"c", old_update(1, 2)}}, .timeouts = 1},
      {"r", "s"});
}

}  // namespace
}  // namespace handoff::test
