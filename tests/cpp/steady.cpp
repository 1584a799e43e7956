// The shortcuts for a steady stream, against the general view and the eight steps.

#include <catch2/catch_test_macros.hpp>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/handoff.hpp>
#include <optional>
#include <set>
#include <string>
#include <support/replicas.hpp>
#include <utility>
#include <vector>

namespace handoff::test::steady {
namespace {

/// Notes what a node would store.
struct Witness {
  std::set<std::string> changes;

  void changing(const std::string& name, std::uint64_t whole, std::uint64_t part) {
    if (whole != part) changes.insert(name + std::to_string(part));
  }
  void own_changing(auto whole, auto part, const auto& /*scope*/) { changing("own", whole, part); }
  void val_changing(auto whole, auto part, const auto& /*scope*/) { changing("val", whole, part); }
  void root_changing(const Id& root, auto whole, auto part, const auto& /*scope*/) {
    changing(root.str(), whole, part);
  }
  void slot_changed(const Id& src) { changes.insert("slot" + src.str()); }
  void parked_changed(std::uint64_t block) { changes.insert("parked" + std::to_string(block)); }
  void token_changed(const Id& src, const Id& dst) { changes.insert(src.str() + dst.str()); }
};

struct Outcome {
  State<Count> state;
  Witness witness{};
  std::string error{};

  friend bool operator==(const Outcome& a, const Outcome& b) {
    return a.state == b.state && a.witness.changes == b.witness.changes && a.error == b.error;
  }
};

bool both_ways_agree(const State<Count>& state, const Message<Count>& message,
                     detail::MergePolicy policy = {}) {
  const auto outcome_of = [&](const auto& merge) {
    Outcome outcome{state};
    try {
      merge(outcome.state, message, outcome.witness, policy);
    } catch (const Error& error) {
      outcome.error = error.what();
    }
    return outcome;
  };
  return outcome_of(detail::merge<Count, Witness>) ==
         outcome_of(detail::merge_by_steps<Count, Witness>);
}

using Change = std::function<void(State<Count>&, Message<Count>&)>;

/// Each leaves the steady stream in one respect, or comes close to that.
std::vector<Change> changes() {
  const auto token = [](auto change) {
    return [=](auto& /*i*/, auto& j) {
      for (auto& entry : j.tokens) change(entry, j);
    };
  };
  const auto slot = [](auto change) {
    return [=](auto& /*i*/, auto& j) {
      for (auto& entry : j.slots) {
        if (entry.clocks) change(entry, j);
      }
    };
  };
  return {
      [](auto&, auto&) {},
      [](auto&, auto& j) { ++j.fingerprint; },
      [](auto&, auto& j) { j.from = "x"; },
      [](auto&, auto& j) { j.from_tier = j.to_tier; },
      [](auto&, auto& j) { ++j.to_tier; },
      [](auto&, auto& j) { j.has_own = !j.has_own; },
      [](auto&, auto& j) { j.val = j.val ? std::nullopt : std::optional<std::uint64_t>(1000); },
      [](auto&, auto& j) { j.below = 1000; },
      [](auto&, auto& j) { j.parks = true; },
      [](auto&, auto& j) { j.parks = true, j.covers_all = false; },
      [](auto& i, auto& j) {
        Witness unheard;
        if (i.slot_for(j.from) != nullptr) detail::park(i, {&j.from, 1}, unheard);
      },
      [](auto&, auto& j) { j.vals.emplace_back("x", 1); },
      [](auto&, auto& j) { j.cached.push_back({"x", {.sck = 1000}}); },
      [](auto&, auto& j) { j.slots.emplace_back("x", Clocks{.dck = 1000}); },
      [](auto&, auto& j) { j.tokens.push_back({j.from, "x", {}, 1}); },
      [](auto&, auto& j) {
        j.to = "x";
        for (auto& entry : j.tokens) entry.dst = j.to;
        for (auto& entry : j.slots) entry.src = j.to;
      },
      [](auto& i, auto& j) { i.tokens.put_cached({"x", j.from, {}, 1}), j.covers_all = true; },
      [](auto& i, auto& j) { i.tokens.put_own({i.id, j.from, {}, 1}), ++j.dck; },
      [](auto& i, auto& j) { i.slots.try_emplace(j.from), ++i.dck, ++j.sck; },
      token([](auto& t, auto&) { t.src = "x"; }),
      token([](auto& t, auto&) { t.dst = "x"; }),
      token([](auto& t, auto&) { ++t.clocks.dck; }),
      token([](auto& t, auto& j) { j.sck = t.clocks.sck; }),
      slot([](auto& s, auto&) { s.src = "x"; }),
      slot([](auto& s, auto&) { s.clocks.reset(); }),
      slot([](auto& s, auto&) { s.acknowledged = 1; }),
      slot([](auto& s, auto&) { ++s.clocks->sck; }),
      slot([](auto& s, auto&) { s.clocks->dck = 0; }),
      slot([](auto& s, auto& j) { j.dck = s.clocks->dck; }),
  };
}

/// Calls `visit(sender, receiver)` before each message of a few streams, which are then disturbed.
template <class Visit>
void stream(const Visit& visit) {
  Random random(1);
  for (std::uint64_t seed = 0; seed < 12; ++seed) {
    auto nodes = busy_network(Count{}, Count::sample, seed, static_cast<int>(seed * seed));
    for (int pair = 0; pair < 4; ++pair) {
      Replica<Count>& a = random.pick(nodes);
      Replica<Count>& b = random.pick(nodes);
      if (seed % 3 == 2) b.park(random.pick(nodes).id());
      for (int round_trip = 0; round_trip < 4; ++round_trip) {
        a.add(1);
        b.add(2);
        for (const auto& [from, to] : {std::pair(&a, &b), std::pair(&b, &a)}) {
          visit(*from, *to);
          send(*from, *to);
        }
      }
    }
  }
}

TEST_CASE("a shortcut merges as the eight steps do, or leaves the message to them") {
  const std::vector<Change> all = changes();
  std::size_t requests = 0;
  std::size_t replies = 0;
  stream([&](const Replica<Count>& from, const Replica<Count>& to) {
    const Message<Count> sent = from.view(to.id(), to.tier());
    State<Count> trial = to.state();
    Witness witness;
    if (from.tier() > to.tier() && detail::merge_steady_request(trial, sent, witness)) ++requests;
    if (from.tier() < to.tier() && detail::merge_steady_reply(trial, sent, witness)) ++replies;

    REQUIRE(both_ways_agree(to.state(), sent, {.create_slot = false}));
    REQUIRE(both_ways_agree(to.state(), sent, {.create_token = false}));
    REQUIRE(both_ways_agree(to.state(), sent, {.aggregate = false}));
    for (std::size_t index = 0; index < all.size(); ++index) {
      State<Count> state = to.state();
      Message<Count> message = sent;
      all[index](state, message);
      CAPTURE(index);
      REQUIRE(both_ways_agree(state, message));
    }
  });
  CHECK(requests > 20);
  CHECK(replies > 20);
}

TEST_CASE("a shortcut's view is the general one") {
  std::size_t shortcuts = 0;
  stream([&](const Replica<Count>& from, const Replica<Count>& to) {
    if (!detail::has_steady_view(from.state(), to.id(), to.tier())) return;
    ++shortcuts;
    detail::View<Count> view(from.state(), to.id(), to.tier());
    view.add_everything();
    const std::string expected = to_bytes(std::move(view).finish());
    REQUIRE(to_bytes(from.view(to.id(), to.tier())) == expected);
  });
  CHECK(shortcuts > 100);
}

}  // namespace
}  // namespace handoff::test::steady
