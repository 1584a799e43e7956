// What a Replica adds to its State: the index of slots, and updates that are moved in.

#include <catch2/catch_test_macros.hpp>
#include <cstdint>
#include <handoff/handoff.hpp>
#include <stdexcept>
#include <string>
#include <support/replicas.hpp>
#include <utility>
#include <vector>

namespace handoff::test::replica_shortcuts {
namespace {

Message<Count> reply_by_steps(const State<Count>& state, const Message<Count>& request) {
  detail::View<Count> view(state, request.from, request.from_tier);
  view.add_everything();
  for (const auto& token : request.tokens) {
    if (token.dst == state.id) view.acknowledge(token.src, token.clocks);
  }
  return std::move(view).finish();
}

TEST_CASE("a server with an index of slots does as one without, whatever happens to its slots") {
  for (std::uint64_t seed = 0; seed < 12; ++seed) {
    Random random(seed);
    Replica<Count> server("s", 0);
    State<Count> plain = server.state();
    std::vector<Replica<Count>> clients;
    for (std::uint64_t n = 0; n <= seed; ++n) {
      clients.emplace_back(std::string(n % 3 == 2 ? 40 : 1, 'c') + std::to_string(n), 1);
    }
    std::vector<Message<Count>> requests;
    detail::NullObserver nobody;
    for (int step = 0; step < 400; ++step) {
      Replica<Count>& client = random.pick(clients);
      if (random.chance(0.8)) client.add(1);
      requests.push_back(client.view("s", 0));
      const Message<Count>& request = random.chance(0.1) ? random.pick(requests) : requests.back();
      server.merge(request);
      detail::merge_by_steps(plain, request, nobody, {});
      REQUIRE(server.state() == plain);
      REQUIRE(to_bytes(server.reply(request)) == to_bytes(reply_by_steps(plain, request)));
      if (random.chance(0.9)) client.merge(server.reply(requests.back()));

      if (step > 300 && random.chance(0.1) && server.park(client.id())) {
        detail::park(plain, {&client.id(), 1}, nobody);
      }
      if (random.chance(0.03)) server = Replica<Count>(server);
    }
  }
}

TEST_CASE("a copy of a server has slots of its own") {
  Replica<Count> server("s", 0);
  Replica<Count> client("c", 1);
  const auto round_trip = [&](Replica<Count>& with) {
    client.add(1);
    send(client, with);
    send(with, client);
  };
  for (int n = 0; n < 3; ++n) round_trip(server);
  const std::string before = server.to_bytes();
  Replica<Count> copy = server;
  round_trip(copy);
  Replica<Count> assigned("x", 0);
  assigned = copy;
  round_trip(assigned);
  CHECK(server.to_bytes() == before);
  CHECK(copy.value() == 3);
  CHECK(assigned.value() == 4);
}

TEST_CASE("an update that is absorbed gives the state that adding it gives") {
  const auto nested = map_of(map_of(Count{}));
  Random random(1);
  Replica added(nested, "a", 1);
  Replica absorbed = added;
  for (std::uint64_t size = 1; size < 40; ++size) {
    auto delta = nested.zero();
    for (std::uint64_t n = random.below(3 * size); n > 0; --n) {
      auto& inner = delta[std::to_string(random.below(4 * size))];
      if (random.chance(0.8)) inner[std::to_string(random.below(3))] = random.below(3);
    }
    Replica fresh(nested, "a", 1);
    fresh.absorb(delta);
    REQUIRE(fresh.own() == sum(nested, nested.zero(), delta));  // with no zero at any depth
    added.add(delta);
    absorbed.absorb(std::move(delta));
    REQUIRE(absorbed == added);
  }
  auto bad = nested.of("k", "k", 1);
  bad["\xff"]["k"] = 1;
  CHECK_THROWS_AS(absorbed.absorb(bad), std::invalid_argument);
  CHECK(absorbed == added);
}

struct Peaks : MapOf<Count> {
  void plus(value_type& x, const value_type& y) const { join(x, y); }
};

TEST_CASE("a monoid that derives from a map absorbs by its own plus") {
  const Peaks peaks;
  auto x = peaks.of("k", 2);
  auto y = peaks.of("k", 3);
  handoff::absorb(peaks, x, y);
  CHECK(x.at("k") == 3);
}

}  // namespace
}  // namespace handoff::test::replica_shortcuts
