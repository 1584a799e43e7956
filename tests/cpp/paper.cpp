// The engine against the paper: its figure, its algorithm, and the three departures from it.

#include <catch2/catch_test_macros.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/handoff.hpp>
#include <handoff/node/node.hpp>
#include <handoff/sim/paper_replica.hpp>
#include <handoff/sim/trace_plan.hpp>
#include <string>
#include <support/monoids.hpp>
#include <support/paper.hpp>
#include <support/replicas.hpp>
#include <utility>
#include <vector>

namespace handoff::test::paper {
namespace {

/// The first field in which the two differ, or "".
template <HandoffMonoid M>
std::string difference(const State<M>& engine, const typename Paper<M>::C& oracle) {
  const M& monoid = engine.monoid;
  const auto same = [&](const auto& x, const auto& y) { return handoff::equal(monoid, x, y); };
  const auto ck = [](Clocks clocks) { return std::pair(clocks.sck, clocks.dck); };
  if (engine.id != Id(oracle.id) || engine.tier != oracle.tier) return "id or tier";
  if (!same(engine.val, oracle.val)) return "val";
  if (!same(engine.below, oracle.below)) return "below";
  if (engine.sck != oracle.sck) return "sck";
  if (engine.dck != oracle.dck) return "dck";

  // The engine keeps its own entry apart, and no entry for a root that has nothing.
  std::size_t roots = 0;
  for (const auto& [id, value] : oracle.vals) {
    if (id == oracle.id) {
      if (!same(engine.own, value)) return "own";
    } else if (!handoff::is_zero(monoid, value)) {
      ++roots;
      if (!engine.roots.contains(id) || !same(engine.roots.at(id), value)) return "vals";
    }
  }
  if (engine.roots.size() != roots) return "vals";

  decltype(oracle.slots) slots;
  for (const auto& [src, clocks] : engine.slots) slots[src.str()] = ck(clocks);
  if (slots != oracle.slots) return "slots";

  bool tokens_match = engine.tokens.size() == oracle.tokens.size();
  engine.tokens.for_each([&](const auto& token) {
    const auto other = oracle.tokens.find({token.src.str(), token.dst.str()});
    tokens_match = tokens_match && other != oracle.tokens.end() &&
                   other->second.first == ck(token.clocks) &&
                   same(other->second.second, token.value);
  });
  return tokens_match ? "" : "tokens";
}

/// One node, in the engine and in the oracle at once.
template <HandoffMonoid M>
struct Twin {
  Twin(const Paper<M>& rules, const std::string& id, Tier tier)
      : paper(&rules), engine(rules.monoid, id, tier), oracle(rules.init(id, tier)) {}

  void add(const Value<M>& delta) {
    engine.add(delta);
    oracle = paper->incr(std::move(oracle), delta);
  }

  void merge(const Twin& other) {
    engine.merge(other.engine);
    oracle = paper->merge(std::move(oracle), other.oracle);
  }

  const Paper<M>* paper;
  Replica<M> engine;
  typename Paper<M>::C oracle;
};

/// A PaperReplica and the oracle at once. Both merge views, and the replica's pass as bytes.
template <HandoffMonoid M>
struct PublishedTwin {
  PublishedTwin(const Paper<M>& rules, const std::string& id, Tier tier)
      : paper(&rules), engine(rules.monoid, id, tier), oracle(rules.init(id, tier)) {}

  void add(const Value<M>& delta) {
    engine.add(delta);
    oracle = paper->incr(std::move(oracle), delta);
  }

  void merge(const PublishedTwin& other) {
    const std::string bytes = other.engine.view(oracle.id, oracle.tier).to_bytes();
    engine.merge(PaperMessage<M>::from_bytes(bytes, paper->monoid));
    oracle = paper->merge(oracle, Paper<M>::view(other.oracle, oracle));
  }

  const Paper<M>* paper;
  PaperReplica<M> engine;
  typename Paper<M>::C oracle;
};

/// Where the engine first leaves the oracle on random traces, or "".
template <template <class> class Pair = Twin, HandoffMonoid M>
std::string first_difference(const Paper<M>& paper, Value<M> (*sample)(Random&),
                             std::uint64_t seeds) {
  for (std::uint64_t seed = 0; seed < seeds; ++seed) {
    Random random(seed);
    const detail::TraceTopology topology(random, 6);
    const detail::TraceRates rates(random);
    std::vector<Pair<M>> nodes;
    nodes.reserve(topology.tiers.size());
    for (const Tier tier : topology.tiers) {
      nodes.emplace_back(paper, detail::TraceTopology::name(nodes.size()), tier);
    }
    std::vector<std::pair<Pair<M>, std::size_t>> sent;
    for (int step = 0; step < 200; ++step) {
      auto [from, to] = random.pick(topology.links);
      if (step == 0 || random.chance(rates.update)) {
        nodes[to].add(sample(random));
      } else if (!sent.empty() && random.chance(rates.replay)) {
        const auto& [old, receiver] = random.pick(sent);
        to = receiver;
        nodes[to].merge(old);
      } else {
        sent.emplace_back(nodes[from], to);
        if (!random.chance(rates.delay)) nodes[to].merge(nodes[from]);
      }
      const std::string field = difference(nodes[to].engine.state(), nodes[to].oracle);
      if (!field.empty()) {
        return field + " at step " + std::to_string(step) + " of seed " + std::to_string(seed);
      }
    }
  }
  return "";
}

/// Leaves at several depths, beside a field that is in no map.
struct Site {
  std::uint64_t total = 0;
  MapOf<MapOf<Count>>::value_type visits;

  static auto monoid() {
    return record(field("total", &Site::total, Count{}),
                  field("visits", &Site::visits, MapOf<MapOf<Count>>{}));
  }

  static Site sample(Random& random) {
    const std::string page = std::to_string(random.below(3));
    const std::string visitor(random.below(3), 'v');
    return {random.below(2), MapOf<MapOf<Count>>{}.of(page, visitor, random.below(3))};
  }
};

TEST_CASE("the paper's figure: 9 moves from i to j in four steps") {
  Counter i("i", 1);
  Counter j("j", 0);
  i.incr(9);
  const Clocks first{.sck = 0, .dck = 0};

  j.merge(i);
  CHECK(j.slots().at("i") == first);
  CHECK(j.dck() == 1);
  CHECK(j.own() == 0);

  i.merge(j);
  REQUIRE(i.tokens().own_for("j") != nullptr);
  CHECK(i.tokens().own_for("j")->clocks == first);
  CHECK(i.tokens().own_for("j")->value == 9);
  CHECK(i.sck() == 1);
  CHECK(i.own() == 0);
  CHECK(i.value() == 9);

  j.merge(i);
  CHECK(j.slots().empty());
  CHECK(j.own() == 9);
  CHECK(j.value() == 9);

  i.merge(j);
  CHECK(i.tokens().empty());
  CHECK(i.below() == 9);
  CHECK(i.value() == 9);
}

TEST_CASE("the engine matches the corrected oracle field by field") {
  const auto matches = []<class M>(const M& monoid, Value<M> (*sample)(Random&), unsigned seeds) {
    const std::string found = first_difference(Paper<M>{monoid, {}}, sample, seeds);
    INFO(signature(monoid) << ": " << found);
    CHECK(found.empty());
  };
  matches(Count{}, &CounterPlugin::sample, 100);
  matches(Six{}, &Six::sample, 100);
  matches(PNCounterPlugin::monoid(), &PNCounterPlugin::sample, 30);
  matches(CounterMapPlugin::monoid(), &CounterMapPlugin::sample, 20);
  matches(Site::monoid(), &Site::sample, 12);
}

TEST_CASE("the comparison notices an oracle that lacks either correction") {
  const Paper<Count> without_first{{}, {.peers_own_is_not_added = false}};
  CHECK(first_difference(without_first, &CounterPlugin::sample, 100).starts_with("val "));
  const Paper<Six> without_second{{}, {.joins_only_if_monotone = false}};
  CHECK_FALSE(first_difference(without_second, &Six::sample, 100).empty());
}

TEST_CASE("a PaperReplica matches the uncorrected oracle field by field, and no corrected one") {
  const auto differs = []<class M>(const Paper<M>& paper, Value<M> (*sample)(Random&),
                                   unsigned seeds) {
    return first_difference<PublishedTwin>(paper, sample, seeds);
  };
  const Corrections none{.peers_own_is_not_added = false, .joins_only_if_monotone = false};
  CHECK(differs(Paper<Count>{{}, none}, &CounterPlugin::sample, 100).empty());
  CHECK(differs(Paper<Six>{{}, none}, &Six::sample, 100).empty());
  CHECK(differs(Paper<decltype(Site::monoid())>{Site::monoid(), none}, &Site::sample, 12).empty());
  CHECK_FALSE(differs(Paper<Count>{}, &CounterPlugin::sample, 100).empty());
  CHECK_FALSE(
      differs(Paper<Six>{{}, {.peers_own_is_not_added = false}}, &Six::sample, 100).empty());
}

TEST_CASE("nothing that was made under the paper's rules gets into a replica or a node") {
  PaperReplica<Count> published({}, "c", 1);
  published.add(1);
  const PaperMessage<Count> message = published.view("r", 0);

  Replica<Count> replica("r", 0);
  CHECK_THROWS_AS(replica.merge(message), MonoidMismatch);
  CHECK_THROWS_AS(replica.merge(message.to_bytes()), MonoidMismatch);
  CHECK_THROWS_AS(replica.merge(published.to_bytes()), MonoidMismatch);
  CHECK(replica == Replica<Count>("r", 0));
  CHECK_THROWS_AS(PaperReplica<Count>::from_bytes(replica.to_bytes()), MonoidMismatch);

  Node<Count> node(Count{}, {.id = "r", .tier = 0, .durable = true});
  CHECK_THROWS_AS(node.receive(message.to_bytes(), Time{0}), DecodeError);
  CHECK(node.state().slots.empty());
}

TEST_CASE("departure 1: a late message from a peer is not counted twice") {
  for (const bool corrected : {false, true}) {
    const Paper<Count> paper{{}, {.peers_own_is_not_added = corrected}};
    Twin r(paper, "r", 0);
    Twin a(paper, "a", 1);
    Twin b(paper, "b", 1);
    a.add(1);
    const Twin delayed = a;
    r.merge(a);
    a.merge(r);
    r.merge(a);
    b.merge(r);
    b.merge(delayed);
    a.merge(b);
    for (const auto* node : {&a, &b}) {
      CHECK(node->oracle.val == (corrected ? 1U : 2U));
      CHECK(node->engine.value() == 1);
    }
  }
}

TEST_CASE("departure 2: nothing is added to a join unless the monoid is monotone") {
  const std::uint8_t total = sum(Six{}, sum(Six{}, 1, 2), 2);
  REQUIRE(total == 4);
  for (const bool corrected : {false, true}) {
    const Paper<Six> paper{{}, {.joins_only_if_monotone = corrected}};
    Twin r(paper, "r", 0);
    Twin s(paper, "s", 0);
    Twin c(paper, "c", 1);
    r.add(1);
    s.add(2);
    c.add(2);
    c.merge(r);
    c.merge(s);
    CHECK(c.oracle.val == (corrected ? total : 5));
    CHECK(c.engine.value() == total);
  }
}

TEST_CASE("departure 3: a cached token outlives a view that says nothing of its slot") {
  const Paper<Count> paper{};
  Twin b(paper, "b", 0);
  Twin a(paper, "a", 1);
  Twin c(paper, "c", 2);
  c.add(1);
  a.merge(c);
  c.merge(a);
  b.merge(c);  // b caches c's token for a, and c retires
  REQUIRE(b.oracle.tokens.size() == 1);
  REQUIRE(b.engine.tokens().size() == 1);

  const auto exchange = [&](const Twin<Count>& from, Twin<Count>& to) {
    to.oracle = paper.merge(to.oracle, Paper<Count>::view(from.oracle, to.oracle));
    send(from.engine, to.engine);
  };
  exchange(a, b);
  CHECK(b.oracle.tokens.empty());
  CHECK(b.engine.tokens().size() == 1);

  for (int round = 0; round < 4; ++round) {
    exchange(b, a);
    exchange(a, b);
  }
  CHECK(b.oracle.val == 0);
  CHECK(b.engine.value() == 1);
  CHECK(b.engine.tokens().empty());
  CHECK(a.engine.slots().empty());
}

}  // namespace
}  // namespace handoff::test::paper
