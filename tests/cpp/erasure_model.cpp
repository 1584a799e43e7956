#include <catch2/catch_test_macros.hpp>
#include <cstddef>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/sim/model_check.hpp>

namespace handoff::test::erasure_models {
namespace {

using Hits = MapOf<Count>;
using Case = Model<Value<Hits>>;

const Selection key_a{.keys = {"a"}, .prefixes = {}};
const Selection key_b{.keys = {"b"}, .prefixes = {}};
const Value<Hits> both{{"a", 2}, {"b", 1}};

std::size_t search(const Case& model) {
  const ModelResult result = check_model(Hits{}, model);
  INFO(result.failure);
  CHECK(result.ok);
  CHECK(result.states > 100);
  return result.states;
}

Topology with_root(const Peer& other) {
  return Topology::graph({{"r", 0}, other}, {{"r", other.id}});
}

Case between_roots() {
  return {.topology = with_root({"s", 0}), .updates = {{"s", both}}, .erasures = {{"r", key_a}}};
}

Case between_tiers() {
  return {.topology = with_root({"t", 1}), .updates = {{"t", both}}, .erasures = {{"r", key_a}}};
}

Case with_reader() {
  return {.topology = with_root({"c", client_tier}), .updates = {{"r", both}}, .reading = {"c"}};
}

Case with_faults(Case model, unsigned crashes, unsigned replays) {
  model.crashes = crashes;
  model.replays = replays;
  return model;
}

TEST_CASE("model: an erasure passes between roots, through a crash") {
  search(with_faults(between_roots(), 1, 0));
}

TEST_CASE("model: an erasure catches a token between tiers") { search(between_tiers()); }

TEST_CASE("model: a reader follows an erasure or a restore, through a crash and a replay") {
  Case model = with_faults(with_reader(), 1, 1);
  SECTION("an erasure") { model.erasures = {{"r", key_a}}; }
  SECTION("a restore") { model.restoring = "r"; }
  search(model);
}

TEST_CASE("model: larger cases of erasure and restore", "[.erasures]") {
  Case model = between_roots();
  SECTION("a crash and a replay") { model = with_faults(model, 1, 1); }
  SECTION("two erasures") { model.erasures.emplace_back("s", key_b); }
  SECTION("a root drains") { model.retiring = {"r"}; }
  WARN(search(model) << " states");
}

TEST_CASE("model: the shortest runs with a restore among servers pass") {
  Case model = between_roots();
  SECTION("a backup of any age meets an erasure") {}
  SECTION("a server reads the restored root") {
    model = {.topology = with_root({"t", 1}), .updates = {{"r", both}}, .reading = {"t"}};
  }
  model.restoring = "r";
  model.max_states = 3000;  // the whole search is too long
  const ModelResult result = check_model(Hits{}, model);
  INFO(result.failure);
  CHECK((!result.broken && result.states == model.max_states));
}

}  // namespace
}  // namespace handoff::test::erasure_models
