#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <chrono>
#include <cstddef>
#include <utility>
#include <vector>

#include "support/nodes.hpp"
#include "support/replicas.hpp"
#include "support/stats.hpp"

// A root that restarts sends other roots only what they lack, unless anything is in doubt.

namespace handoff::test::resumed_sync {
namespace {

using namespace std::chrono_literals;

/// Roots r, s and perhaps t, all linked. r has counted 12 keys.
struct Roots : Nodes<StatsMonoid> {
  explicit Roots(bool three = false, bool extended = true)
      : Nodes(StatsMonoid(), {.page_bytes = 40}) {
    extensions = extended;
    std::vector<Peer> all{{"r", 0}, {"s", 0}};
    if (three) all.push_back({"t", 0});
    for (const Peer& root : all) {
      std::vector<Peer> others = all;
      std::erase(others, root);
      start(root.id, 0, others);
    }
    count("r", pages("/", 12));
  }

  void count(const Id& root, const Stats& delta) {
    (*this)[root].add(delta);
    run_for(1s);
  }

  void cut(const Id& a, const Id& b) {
    loses = [a, b](const Letter& it) {
      return (it.from == a && it.to == b) || (it.from == b && it.to == a);
    };
  }

  /// How many keys of entries pass among the roots until they are silent.
  std::size_t keys_to_settle() {
    sent.clear();
    settle();
    std::size_t keys = 0;
    for (const Letter& letter : sent) {
      for (const auto& [root, entry] : open(letter).message.vals) keys += entry.pages.size();
    }
    return keys;
  }
};

TEST_CASE("roots that restart send nothing that the others have") {
  Roots net(GENERATE(false, true));
  net.count("s", pages("/s/", 5));
  for (int again = 0; again < 3; ++again) {
    net.restart("r");
    CHECK(net.keys_to_settle() == 0);
  }
  net.restart("r");
  net.restart("s");
  CHECK(net.keys_to_settle() == 0);
  CHECK(net["s"].value().pages.size() == 17);
}

TEST_CASE("a root that restarts sends what another has missed") {
  const bool extended = GENERATE(false, true);
  Roots net(false, extended);
  net.down = {"s"};
  net.count("r", pages("/new/", 2));
  net.restart("r");
  net.count("r", page("/0"));
  net.restart("r");
  net.down = {};
  CHECK(net.keys_to_settle() == (extended ? 3 : 14));
  CHECK(net["s"].value() == net["r"].value());
}

TEST_CASE("a restart at any moment of a sync loses nothing") {
  const Id restarting = GENERATE("r", "s");
  for (int steps = 0; steps < 12; ++steps) {
    Roots net;
    net["r"].add(pages("/new/", 9));
    net.flush("r");
    for (int n = 0; n < steps; ++n) net.step();
    net.restart(restarting);
    net.step(net.now + 20ms);
    net.restart("r");
    net.settle();
    CHECK(net["s"].value().pages.size() == 21);
  }
}

TEST_CASE("a root that was rolled back is caught, however it has got its starts and its log back") {
  Roots net(true);
  const auto backup = net.rows("r");
  const auto lose_updates = [&] {
    net.count("r", page("/0"));
    net.down = {"s", "t"};
    net.restart("r", backup);
  };
  const auto catch_up = [&] {
    net.count("r", pages("/other/", 5));
    net.restart("r");
  };
  SECTION("at once") { lose_updates(); }
  SECTION("after its log has grown again") {
    lose_updates();
    catch_up();
  }
  SECTION("after a start of the same number") {
    net.restart("r");
    lose_updates();
    catch_up();
  }
  SECTION("after it has asked in a start of the same number") {
    net.restart("r");
    lose_updates();
    net.down = {"t"};
    net.loses = [&](const Letter& letter) { return !net.open(letter).message.vals.empty(); };
    catch_up();
    net.loses = {};
  }
  SECTION("by a root that has the lost update only from a third") {
    net.cut("r", "s");
    lose_updates();
    net.loses = {};
  }
  SECTION("after the reply that shows it is lost") {
    net.count("r", page("/9"));  // on the last page
    net.down = {"t"};
    net.restart("r", backup);
    net.loses = [&](const Letter& letter) {
      return !letter.is_request && !net.open(letter).message.vals.empty();
    };
    net.run_for(1s);
    net.restart("r");
    net.loses = {};
  }
  net.down = {"t"};
  CHECK_THROWS_MATCHES(net.run_for(1min), IdReused, says("a greater value"));
}

TEST_CASE("a root that has lost entries by a rollback gets them at their owner's next start") {
  Roots net;
  const auto backup = net.rows("s");
  net.count("r", page("/lost"));
  net.restart("s", backup);
  net.count("r", page("/later"));
  net.restart("r");
  net.settle();
  CHECK(net["s"].value() == net["r"].value());
}

TEST_CASE("a restored root is sent everything, also by a root that restarts") {
  Roots net;
  const auto backup = net.rows("s");
  net.count("r", page("/new"));
  net.down = {"s"};
  net.start("heir", 0, {{"r", 0}}, restore(StatsMonoid(), backup, "heir").rows);
  net["r"].forget("s");
  net.flush("r");
  net.restart("r").link({"heir", 0});
  net.settle();
  CHECK(net["heir"].value().pages.size() == 13);
}

TEST_CASE("a root that gives up entries after an erasure gets them back from one that restarts") {
  Roots net;
  net.down = {"s"};
  net["r"].forget("s");
  net["r"].erase(1, {.keys = {"/0"}, .prefixes = {}});
  net.run_for(1s);
  net.down = {};
  net.restart("r").link({"s", 0});
  net.settle();
  CHECK(net["s"].value() == net["r"].value());
  CHECK(net["s"].value().pages.size() == 11);
}

}  // namespace
}  // namespace handoff::test::resumed_sync
