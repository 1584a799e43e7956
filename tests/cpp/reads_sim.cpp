#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/sim/model_check.hpp>
#include <handoff/sim/simulate.hpp>
#include <string>
#include <vector>

// Reads of keys and prefixes, in the simulator and the model checker.

namespace handoff::test::selective_runs {
namespace {

using namespace std::chrono_literals;
using Hits = MapOf<Count>;
using Table = Value<Hits>;
using Site = detail::Site<Hits>;

/// Has readers refresh random selections. Each must come to show what every root had when it began.
class Selector final : public detail::Watcher<Hits> {
 public:
  Selector(const SimOptions& options, bool hosts)
      : random_(options.seed), world(Hits{}, options, hosts, {}, this) {
    for (Site& site : world.sites().permanent) {
      if (site.role != detail::Role::reader) continue;
      world.plan(0s, [&site] { site.node()->unwatch(); });
      for (int n = 0; n < 12; ++n) {
        world.plan(detail::scaled(options.duration, random_.unit()), [this, &site] { ask(site); });
      }
    }
  }

  std::size_t checked = 0;

  std::string text(std::uint64_t shortest) {
    std::string made;
    for (auto n = shortest + random_.below(4 - shortest); n > 0; --n)
      made += "ab"[random_.below(2)];
    return made;
  }

  void see(const detail::SimEvent<Hits>& event, Time /*now*/, const detail::Sites<Hits>& /*sites*/,
           const detail::Referee<Hits>& /*referee*/) override {
    std::erase_if(open_, [&](const Refresh& refresh) {
      if (event.what == detail::Happening::crash && event.site == refresh.site) return true;
      const Node<Hits>& node = *refresh.site->node();
      if (!node.refreshed(refresh.ticket)) return false;
      CHECK(leq(Hits{}, refresh.at_least, node.value(refresh.selection)));
      ++checked;
      return true;
    });
    if (event.what == detail::Happening::end) CHECK(open_.empty());
  }

 private:
  struct Refresh {
    const Site* site;
    Selection selection;
    Table at_least;
    std::uint64_t ticket = 0;
  };

  void ask(Site& site) {
    Refresh refresh{&site, {.keys = {text(1)}, .prefixes = {}}, {}};
    if (random_.chance(0.6)) refresh.selection.prefixes = {text(0)};
    // A root may yet lose what it has not stored, so only what both have is sure.
    const Table& first = world.sites().permanent[0].node()->value();
    const Table& second = world.sites().permanent[1].node()->value();
    for (const auto& [key, count] : first) {
      const bool is_meant =
          refresh.selection.has_prefix_of(key) || key == refresh.selection.keys[0];
      if (is_meant && Hits{}.at(second, key) == count) refresh.at_least[key] = count;
    }
    world.command(site,
                  [&](Node<Hits>& node) { refresh.ticket = node.refresh(refresh.selection); });
    open_.push_back(std::move(refresh));
  }

  Random random_;
  std::vector<Refresh> open_;

 public:
  detail::World<Hits> world;  // last, since it tells this watcher when it begins
};

void run_with_selections(std::uint64_t seed) {
  CAPTURE(seed);
  const std::vector<Topology> topologies{Topology::tiers({2, 2}), Topology::tiers({2}),
                                         Topology::tiers({2, 1, 2})};
  SimOptions options{
      .seed = seed, .topology = topologies[seed % topologies.size()], .duration = 20s};
  options.readers = 3;
  options.faults = {.loss = 0.2, .duplicate = 0.1, .replay = 0.1};
  options.faults.crashes = 4;
  options.tuning.epoch_period = 1s;
  options.tuning.park_after = 8s;
  options.tuning.failover_after = 700ms;
  options.tuning.page_bytes = seed % 4 < 2 ? 1 : 1000;
  Selector selector(options, /*hosts=*/seed % 2 == 0);
  const Updates<Table> updates{40, [&] { return Table{{selector.text(1), 1}}; }};
  detail::EventWorkload<Hits> workload(selector.world, options.duration, updates, 8, 3);
  const auto result = std::move(selector.world).run();
  INFO(result.failure);
  CHECK(result.ok);
  CHECK(selector.checked > 20);  // NOLINT(bugprone-use-after-move): only its world has gone
}

TEST_CASE("sim: refreshes of keys and prefixes are fresh, through loss and crashes") {
  for (std::uint64_t seed = 0; seed < 3; ++seed) run_with_selections(seed);
}

TEST_CASE("sim: many runs with selections", "[.selections]") {
  for (std::uint64_t seed = 0; seed < 120; ++seed) run_with_selections(seed);
}

void search_selections(const Model<Table>& model) {
  const ModelResult result = check_model(Hits{}, model);
  INFO(result.failure);
  CHECK(result.ok);
  CHECK(result.states > 100);
}

const Selection only_a{.keys = {"a"}, .prefixes = {}};

TEST_CASE("model: a key and everything are read in any order, through a crash") {
  search_selections({.topology = Topology::graph({{"r", 0}, {"c", 1}}, {{"r", "c"}}),
                     .updates = {{"r", {{"a", 1}, {"b", 1}}}},
                     .reading = {"c"},
                     .crashes = 1,
                     .page_bytes = 1,
                     .selecting = {{"c", only_a}}});
}

TEST_CASE("model: a server fetches a key for one reader, and everything for another") {
  search_selections({.topology = Topology::graph({{"r", 0}, {"s", 1}, {"c", 2}, {"d", 2}},
                                                 {{"r", "s"}, {"s", "c"}, {"s", "d"}}),
                     .updates = {{"r", {{"a", 1}, {"b", 1}}}},
                     .reading = {"d"},
                     .selecting = {{"c", only_a}}});
}

TEST_CASE("model: sync among roots goes on after a crash of either") {
  // With a selection the nodes take extensions. A root reads its own value.
  search_selections({.topology = Topology::graph({{"r", 0}, {"s", 0}}, {{"r", "s"}}),
                     .updates = {{"r", {{"a", 1}}}, {"r", {{"b", 1}}}},
                     .crashes = 1,
                     .selecting = {{"s", only_a}}});
}

}  // namespace
}  // namespace handoff::test::selective_runs
