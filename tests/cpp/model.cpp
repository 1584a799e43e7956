#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <cstdint>
#include <handoff/sim/model_check.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "support/models.hpp"
#include "support/stats.hpp"

namespace handoff::test::models {
namespace {

using Catch::Matchers::ContainsSubstring;

template <HandoffMonoid M>
void check_holds(const M& monoid, const Model<Value<M>>& model) {
  const ModelResult result = check_model(monoid, model);
  INFO(result.failure);
  CHECK(result.ok);
  CHECK(result.states > 100);
}

TEST_CASE("model: a client retires through replays, crashes and slow writes") {
  check_holds(Count{}, {.topology = pair(),
                        .updates = {{"c", 1}},
                        .retiring = {"c"},
                        .replays = 1,
                        .crashes = 1,
                        .slow_writes = 1});
}

TEST_CASE("model: a client fails over and retires") {
  check_holds(Count{},
              {.topology = two_roots(), .updates = {{"c", 1}}, .retiring = {"c"}, .timeouts = 1});
}

TEST_CASE("model: a server drains under its client") {
  check_holds(Count{}, {.topology = two_roots(), .updates = {{"c", 1}}, .retiring = {"r"}});
}

TEST_CASE("model: a server drains before its only client has called") {
  check_holds(Count{}, {.topology = triangle(), .updates = {{"c", 1}}, .retiring = {"a", "c"}});
}

TEST_CASE("model: two servers drain together") {
  check_holds(Count{}, {.topology = diamond(), .updates = {{"a", 1}}, .retiring = {"a", "b"}});
}

TEST_CASE("model: three updates on four nodes, with a crash") {
  check_holds(Count{}, {.topology = diamond(),
                        .updates = {{"c", 1}, {"a", 2}, {"r", 4}},
                        .retiring = {"c"},
                        .crashes = 1});
}

TEST_CASE("model: the keyed path and the plain one read exactly, though a crash loses a cursor") {
  const auto path = GENERATE(StatsMonoid::Path::keyed, StatsMonoid::Path::plain);
  check_holds(StatsMonoid(path), {.topology = pair(),
                                  .updates = {{"r", page("/b")}, {"r", recent_page(1, "/a")}},
                                  .reading = {"c"},
                                  .crashes = 1,
                                  .page_bytes = 1});
  check_holds(StatsMonoid(path), {.topology = two_roots(),
                                  .updates = {{"c", {.total = 1, .pages = page("/a").pages}}},
                                  .reading = {"c"},
                                  .crashes = 1,
                                  .page_bytes = 1});
}

TEST_CASE("model: larger bounds", "[.bounds]") {
  // Replays, timeouts, crashes and slow writes are the last four numbers.
  const std::vector<Model<std::uint64_t>> models{
      {pair(), {{"c", 1}, {"c", 2}}, {"c"}, {}, 1, 1, 1, 0},
      {pair(), {{"c", 1}, {"c", 2}, {"c", 4}}, {"c"}, {}, 1, 0, 1, 1},
      {two_roots(), {{"c", 1}, {"r", 2}}, {"c", "r"}, {}, 0, 0, 1, 0},
      {triangle(), {{"c", 1}, {"a", 2}}, {"c"}, {}, 0, 1, 0, 0},
      {diamond(), {{"c", 1}}, {"c", "a"}, {}, 0, 1, 0, 0},
      {diamond(), {{"c", 1}, {"a", 2}, {"r", 4}}, {"c"}, {}, 0, 1, 0, 0},
      {diamond(), {{"c", 1}, {"a", 2}, {"r", 4}}, {"c"}, {}, 1, 0, 0, 0}};
  for (const auto& model : models) {
    const ModelResult result = check_model(Count{}, model);
    INFO(result.failure);
    CHECK(result.ok);
    WARN(result.states << " states");
  }
}

TEST_CASE("a search that stops at max_states does not count as a pass") {
  const ModelResult result = check_model(
      Count{}, {.topology = pair(), .updates = {{"c", 1}}, .crashes = 1, .max_states = 5});
  CHECK_FALSE(result.ok);
  CHECK_FALSE(result.broken);
  CHECK_THAT(result.failure, ContainsSubstring("before it was complete"));
}

/// What a node does that the real one does not.
enum class Habit : std::uint8_t {
  none,
  gossips,           // tells the peers in its tier what it reads, as the paper's nodes do
  adds_peers_own,    // gossips, and reads below + own + the peer's own
  ignores_cover,     // takes a message from a higher tier to show all its sender's slots
  sends_unstored,    // does not wait for its rows
  drops_updates,     // reads the same after an update
  keeps_tombstones,  // as a root, has no timer
};

class Imitation : public Node<Count> {
 public:
  Imitation(Habit habit, const NodeOptions& options, const std::vector<Row>& rows)
      : Node(Count{}, options, rows), habit_(habit) {}

  void add(std::uint64_t delta) { Node::add(habit_ == Habit::drops_updates ? 0 : delta); }

  void receive(std::string_view bytes, Time now) {
    auto packet = detail::open_packet(Envelope::open(bytes), monoid(), state().fingerprint);
    Message<Count>& message = packet.message;
    if (habit_ == Habit::adds_peers_own && message.from_tier == tier() && message.val) {
      *message.val += state().below + state().own;
    }
    if (habit_ == Habit::ignores_cover && message.from_tier > tier()) message.covers_all = true;
    Node::receive(to_bytes(packet), now);
  }

  Output poll(Time now) {
    Output out = Node::poll(now);
    if (habit_ == Habit::sends_unstored && out.batch != 0) {
      Node eager = static_cast<const Node&>(*this);
      eager.stored(out.batch);
      out.messages = eager.poll(now).messages;
    }
    if (!out.messages.empty() && state().own > 0) gossip(out.messages);
    return out;
  }

  [[nodiscard]] std::optional<Time> next_deadline() const {
    const std::optional<Time> deadline = Node::next_deadline();
    const bool timeless = habit_ == Habit::keeps_tombstones && tier() == 0;
    return timeless && deadline > Time{0} ? std::nullopt : deadline;
  }

 private:
  void gossip(std::vector<Outgoing>& out) const {
    if (habit_ != Habit::gossips && habit_ != Habit::adds_peers_own) return;
    for (const Peer& peer : peers()) {
      if (peer.tier != tier()) continue;
      detail::Packet<Count> packet(detail::View(state(), peer.id, peer.tier).finish());
      packet.is_reply = true;
      packet.message.val = state().own;
      out.push_back({peer.id, to_bytes(packet)});
    }
  }

  Habit habit_;
};

ModelResult search(Habit habit, const Model<std::uint64_t>& model, bool prune = true) {
  const auto make = [&](const NodeOptions& options, const std::vector<Row>& rows) {
    return Imitation(habit, options, rows);
  };
  return detail::ModelSearch<Imitation>(Count{}, model, make).run(prune);
}

TEST_CASE("canary: the model checker finds the over-count of a peer's own") {
  const Model<std::uint64_t> model{
      .topology =
          Topology::graph({{"r", 0}, {"a", 1}, {"b", 1}}, {{"r", "a"}, {"r", "b"}, {"a", "b"}}),
      .updates = {{"a", 1}},
      .reading = {"b"}};
  CHECK(search(Habit::gossips, model).ok);
  const ModelResult result = search(Habit::adds_peers_own, model);
  CHECK(result.broken == TraceCriterion::bounded_read);
  CHECK_THAT(result.failure, ContainsSubstring(R"("b" reads 2, but the updates make 1)"));
  CHECK(result.trace.size() == 10);
}

TEST_CASE("canary: the model checker finds the token that is lost without a cover") {
  Model<std::uint64_t> model{
      .topology = triangle(), .updates = {{"c", 1}, {"a", 2}}, .retiring = {"c"}, .timeouts = 1};
  const ModelResult result = search(Habit::ignores_cover, model);
  CHECK(result.broken == TraceCriterion::eventual_accounting);
  CHECK_THAT(result.failure, ContainsSubstring(R"("r" reads 2, but the updates make 3)"));
  CHECK(result.trace.size() == 11);
  // The whole search is too long for a test, but the real node passes well beyond that depth.
  model.max_states = 3 * result.states;
  CHECK_FALSE(search(Habit::none, model).broken);
}

TEST_CASE("canary: the model checker finds the loss from a message that was not stored") {
  const Model<std::uint64_t> model{
      .topology = pair(), .updates = {{"c", 1}}, .crashes = 1, .slow_writes = 1};
  CHECK(search(Habit::none, model).ok);
  const ModelResult result = search(Habit::sends_unstored, model);
  CHECK(result.broken == TraceCriterion::conservation);
  CHECK(result.failure ==
        R"("conservation" fails: nodes, tokens and known losses hold 0, but the updates make 1
  1. "c" adds 1
  2. "r" gets request "c" -> "r": clocks (0, 0), wants a slot
  3. "c" gets reply "r" -> "c": clocks (0, 0), epoch 1
  4. "r" gets request "c" -> "r": clocks (0, 0), epoch 1, wants a slot; its write is slow
  5. "c" gets reply "r" -> "c": clocks (0, 1), epoch 1, slot (0, 0) for "c"
  6. "r" crashes and restarts)");
}

TEST_CASE("to leave out covered states never lengthens a trace") {
  const auto compare = [](Habit habit, const Model<std::uint64_t>& model) {
    const ModelResult pruned = search(habit, model);
    const ModelResult whole = search(habit, model, false);
    REQUIRE(whole.broken);
    CHECK(pruned.trace.size() == whole.trace.size());
    CHECK(pruned.depth == whole.depth);
    CHECK(pruned.depth + 1 == pruned.trace.size());
    CHECK(pruned.states < whole.states);
  };
  compare(Habit::sends_unstored, {.topology = pair(),
                                  .updates = {{"c", 1}},
                                  .replays = 1,
                                  .timeouts = 1,
                                  .crashes = 1,
                                  .slow_writes = 1});
  compare(Habit::adds_peers_own, {.topology = Topology::graph({{"r", 0}, {"a", 1}, {"b", 1}},
                                                              {{"r", "a"}, {"r", "b"}, {"a", "b"}}),
                                  .updates = {{"a", 1}},
                                  .reading = {"b"},
                                  .replays = 1});
}

TEST_CASE("canary: the model checker finds an update that does not show in the read") {
  const ModelResult result =
      search(Habit::drops_updates, {.topology = pair(), .updates = {{"r", 1}}});
  CHECK(result.broken == TraceCriterion::local_monotonicity);
  CHECK(result.trace.size() == 1);
}

TEST_CASE("canary: the model checker finds what is left behind") {
  const ModelResult result = search(Habit::keeps_tombstones,
                                    {.topology = pair(), .updates = {{"c", 1}}, .retiring = {"c"}});
  CHECK(result.broken == TraceCriterion::no_leftovers);
}

}  // namespace
}  // namespace handoff::test::models
