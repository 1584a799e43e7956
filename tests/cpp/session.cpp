#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <chrono>
#include <handoff/host/session.hpp>

#include "support/sessions.hpp"

namespace handoff::test::lifecycle {
namespace {

using namespace std::chrono_literals;
using Catch::Matchers::ContainsSubstring;

TEST_CASE("the lifecycle's scenarios hold on a session alone, under faults") {
  for (const Scenario& scenario : scenarios()) {
    for (std::uint64_t seed = 0; seed < 20; ++seed) {
      INFO("seed " << seed);
      Sessions world(seed);
      Player(world).play(scenario);
    }
  }
}

TEST_CASE("a wait ends at its deadline, and a close with it") {
  Sessions world;
  world.connect({"down"}, {});
  world.add(7);
  CHECK_THROWS_AS(world.flush(3s), FlushTimeout);
  CHECK(world.now() == 3s);
  const auto flush = world.session().flush(1h, world.now());
  const auto end = world.session().until_ended();
  CHECK_THROWS_AS(world.close(2s), FlushTimeout);
  CHECK(world.now() == 5s);
  CHECK_THROWS_WITH(world.await(flush), "the client was closed during the flush");
  CHECK_NOTHROW(world.await(end));
  CHECK_THAT(world.machine().log, ContainsSubstring("closed with 7 pending"));
  CHECK_THROWS_AS(world.session().flush(-1s, world.now()), std::invalid_argument);
}

TEST_CASE("a wait that is let go of leaves no deadline, and an idle session has none") {
  Sessions world;
  world.serve("a", {});
  world.connect({"a"}, {});
  world.add(7);
  world.session().refresh(Selection::everything(), 1h, world.now());
  world.sleep(10s);
  CHECK(world.value() == 7);
  CHECK_FALSE(world.session().next_deadline());
}

TEST_CASE("the first update leaves at once, and a stream gathers without waking the session") {
  Sessions world;
  world.linger = 1s;
  world.connect({"down"}, {});
  const auto in_node = [&] { return world.session().host().node().pending(); };
  world.add(1);
  world.sleep(0s);
  CHECK(in_node() == 1);
  world.add(2);
  CHECK_FALSE(world.machine().woken);
  world.sleep(999ms);
  CHECK(in_node() == 1);
  world.sleep(1ms);
  CHECK(in_node() == 3);
  world.sleep(1s);
  world.add(4);
  CHECK(world.machine().woken);
}

TEST_CASE("updates that the monoid fails to drain are kept, and no wait confirms them") {
  Sessions world;
  const Settings settings{.data = true};
  world.serve("a", {});
  world.connect({"a"}, settings);
  world.add(6);
  world.add(7);
  *settings.monoid.unlucky = 1000;
  CHECK_THROWS_WITH(world.flush(1h), "unlucky");
  world.sleep(2s);
  CHECK_THAT(world.machine().log, ContainsSubstring("updates wait for another try: unlucky"));
  world.add(1);
  SECTION("they leave by themselves when it works again") {
    *settings.monoid.unlucky = 0;
    world.sleep(2s);
    CHECK(world.total("a") == 14);
  }
  SECTION("a close goes on trying") {
    *settings.monoid.unlucky = 3;
    world.close(1min);
    CHECK(world.total("a") == 14);
  }
  SECTION("a close that gives up does not promise that the file has them") {
    CHECK_THROWS_WITH(world.close(1s), "unlucky");
    CHECK_THAT(world.machine().log, ContainsSubstring("it may be lost"));
    *settings.monoid.unlucky = 0;
    CHECK(world.pending() == 14);
  }
}

TEST_CASE("a client that has just halted confirms no flush") {
  Sessions world;
  world.serve("a", {});
  world.connect({"a"}, {.data = true});
  for (const char* step : {"copy", "nothing"}) {
    world.add(1);
    world.flush(1min);
    world.sleep(1s);
    world.damage("client", step);
  }
  // It dies with a slot open, and comes back from the older copy.
  world.add(1);
  world.run_until([&] { return world.slots("a") == 1; });
  world.machine().ended = true;
  world.machine().disk->locked = false;
  world.machine().disk->lock_file.clear();
  world.damage("client", "put-back");
  world.connect({"a"}, {.data = true});
  world.session().watch(1s, Selection::everything());
  world.run_until([&] { return world.session().host().halted().has_value(); });
  world.add(1000);
  CHECK_THROWS_AS(world.flush(1min), IdReused);
  CHECK_THROWS_AS(world.close(1min), IdReused);
  CHECK(world.pending() == 1000);
}

TEST_CASE("a stop stores what came before it, and takes nothing after") {
  Sessions world;
  world.linger = 1h;
  world.connect({"down"}, {.data = true});
  world.add(1);
  world.sleep(0s);
  world.add(2);
  world.stop("client");
  CHECK(world.pending_in_file() == 3);
  CHECK_THROWS_AS(world.add(1), ClientClosed);
  CHECK_THAT(world.machine().log, ContainsSubstring("stopped with 3 pending, and it is kept in"));
}

TEST_CASE("a drained server stays for two seconds, and then ends by itself") {
  Sessions world;
  world.serve("r", {});
  world.serve("a", {.above = "r"});
  world.sleep(1s);
  world.session("a").host().node().retire();
  world.await(world.session("a").until_ended(), "a");
  CHECK(world.now() > 3s);
  CHECK(world.now() < 4s);
  CHECK_THAT(world.machine("a").log, ContainsSubstring("has drained"));
}

TEST_CASE("a mismatch says where two signatures differ") {
  const auto compare = [](std::string_view a, std::string_view b) {
    return detail::compare_types({"sch:t", a}, {"sch:t", b});
  };
  CHECK(compare("record(a: max)", "record(a: min)") ==
        ". The signatures are record(a: max) and record(a: min), which differ from byte 11: "
        "\"max)\" against \"min)\"");
  const std::string start = "histogram(" + std::string(5000, '1') + ',';
  CHECK_THAT(compare(start + "25)", start + "26)"),
             ContainsSubstring("from byte 5012: \"25)\" against \"26)\""));
  CHECK_THAT(compare(start + "25)", detail::printable(start, 100)),
             ContainsSubstring("differ after their first 10 bytes"));
  CHECK_THAT(compare("count", ""), ContainsSubstring("One has the signature count; the other's"));
  CHECK(detail::compare_types({"count", "count"}, {"max", "max"}).empty());
}

}  // namespace
}  // namespace handoff::test::lifecycle
