// Seeded random traces of every plugin, and proof that their checks can fail.

#include <catch2/catch_template_test_macros.hpp>
#include <catch2/catch_test_macros.hpp>
#include <cstdint>
#include <handoff/handoff.hpp>
#include <handoff/sim/trace.hpp>
#include <set>
#include <stdexcept>
#include <string>
#include <support/monoids.hpp>
#include <tuple>

namespace handoff::test::traces {
namespace {

template <HandoffMonoid M>
void require_sound(const M& monoid, Value<M> (*sample)(Random&), std::uint64_t seeds,
                   std::uint64_t steps) {
  std::uint64_t handoffs = 0;
  for (std::uint64_t seed = 0; seed < seeds; ++seed) {
    const TraceResult result = run_trace(monoid, sample, {.seed = seed, .steps = steps});
    INFO(result.failure);
    REQUIRE(result.ok);
    handoffs += result.handoffs;
  }
  CHECK(handoffs > seeds);
}

/// A replica whose views have a fault, which is aimed at one criterion.
struct Faulty : Replica<Count> {
  using Replica::Replica;

  static inline TraceCriterion aim{};

  Message<Count> view(const Id& peer, Tier peer_tier) const {
    Message<Count> message = Replica::view(peer, peer_tier);
    switch (aim) {
      case TraceCriterion::bounded_read:  // the paper's aggregate
        if (message.below) *message.below += own();
        break;
      case TraceCriterion::conservation:
        for (auto& token : message.tokens) token.value /= 2;
        break;
      case TraceCriterion::eventual_accounting: message.val.reset(); break;
      case TraceCriterion::no_leftovers:
        if (slots().empty()) message.dck = 0;
        break;
      case TraceCriterion::no_refusal: ++message.to_tier; break;
      case TraceCriterion::local_monotonicity: break;
    }
    return message;
  }

  std::uint64_t value() const {
    return aim == TraceCriterion::local_monotonicity ? below() + own() : Replica::value();
  }
};

TEMPLATE_TEST_CASE("random traces keep every criterion", "", CounterPlugin, PNCounterPlugin,
                   CounterMapPlugin) {
  require_sound(TestType::monoid(), &TestType::sample, 120, 300);
}

TEST_CASE("random traces keep every criterion for a monoid that is not monotone") {
  require_sound(Six{}, &Six::sample, 1000, 40);
}

TEST_CASE("random traces keep every criterion while counts saturate") {
  require_sound(Count{}, +[](Random& random) { return random.bits() >> 2U; }, 40, 300);
}

TEST_CASE("canary: traces catch a false promise of monotonicity, and say how to replay it") {
  const Six liar{.monotone = true};
  TraceOptions options{.steps = 40};
  TraceResult result;
  for (; result.ok && options.seed < 1000; ++options.seed) {
    result = run_trace(liar, &Six::sample, options);
  }
  REQUIRE(result.broken == TraceCriterion::bounded_read);
  CHECK(result.failure.find("reads 5, but the updates make 4") != std::string::npos);

  options = {.seed = options.seed - 1, .steps = result.steps};
  CHECK(result.failure.ends_with("{.seed = " + std::to_string(options.seed) + ", .steps = " +
                                 std::to_string(options.steps) + ", .max_nodes = 7}"));
  CHECK(run_trace(liar, &Six::sample, options).failure == result.failure);
}

TEST_CASE("canary: each criterion catches a replica that breaks it") {
  using enum TraceCriterion;
  for (const TraceCriterion aim : {bounded_read, local_monotonicity, conservation,
                                   eventual_accounting, no_leftovers, no_refusal}) {
    Faulty::aim = aim;
    bool caught = false;
    for (std::uint64_t seed = 0; !caught && seed < 100; ++seed) {
      caught =
          detail::Trace<Faulty>({}, &CounterPlugin::sample, {.seed = seed}).run().broken == aim;
    }
    INFO(to_string(aim));
    CHECK(caught);
  }
}

TEST_CASE("the seeds of the trace tests span dense and sparse updates, states, views and tiers") {
  std::set<std::tuple<double, double>> mixes;
  int across_tiers = 0;
  for (std::uint64_t seed = 0; seed < 120; ++seed) {
    Random random(seed);
    const detail::TraceTopology topology(random, TraceOptions{}.max_nodes);
    const detail::TraceRates rates(random);
    mixes.emplace(rates.update, rates.whole);
    for (const auto& [from, to] : topology.links) {
      if (topology.tiers[from] > topology.tiers[to] + 1) ++across_tiers;
    }
  }
  CHECK(mixes.size() == 15);  // five rates of updates, by three shares of whole states
  CHECK(across_tiers > 0);
}

TEST_CASE("a trace needs two nodes, and has at most 2000") {
  CHECK_THROWS_AS(run_trace(Count{}, &CounterPlugin::sample, {.max_nodes = 2001}),
                  std::invalid_argument);
  CHECK_THROWS_AS(run_trace(Count{}, &CounterPlugin::sample, {.max_nodes = 1}),
                  std::invalid_argument);
}

}  // namespace
}  // namespace handoff::test::traces
