#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <chrono>
#include <cstdint>
#include <handoff/codec/erase.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/window.hpp>
#include <limits>
#include <stdexcept>

#include "support/lawful.hpp"

namespace handoff::test::window_steps {
namespace {

using namespace std::chrono_literals;
using Catch::Matchers::ContainsSubstring;
using Goal = Retiming::Goal;

constexpr WallTime noon = std::chrono::sys_days(2031y / 5 / 17) + 12h;

TEST_CASE("a window with a step is lawful, with buckets above its head") {
  check_lawful(Window(MapOf<Count>{}, 3, 1min));
  check_lawful(Window(map_of(Window(Count{}, 2, 1s)), 2, 1min));
}

TEST_CASE("a step is part of a window's type and of its bytes") {
  CHECK(signature(Window(Count{}, 5)) == "window(count,size=5)");
  CHECK(signature(Window(Count{}, 5, 100s)) == "window(count,size=5,step=100)");
  CHECK(signature(Window(Count{}, 5, 250ms)) == "window(count,size=5,step=0.25)");
  CHECK_THROWS_AS(Window(Count{}, 5, 0s), std::invalid_argument);

  const Window stepped(Count{}, 5, 1min);
  const Buckets<std::uint64_t> ahead{.head = 9, .buckets = {{5, 1}, {100, 2}}};
  CHECK(encode_value(stepped, ahead).ends_with("\x09\x02\x05\x01\x64\x02"));
  CHECK(decode_value(stepped, encode_value(stepped, ahead)) == ahead);
  CHECK_THROWS_AS(Window(Count{}, 5).validate(ahead), std::invalid_argument);
  const Buckets<std::uint64_t> expired{.head = 10, .buckets = {{5, 1}}};
  CHECK_THROWS_AS(decode_value(stepped, encode_value(stepped, expired)), DecodeError);
}

TEST_CASE("a client takes a bucket up to a minute ahead, but less than a window") {
  const auto lead = [](const Window<Count>& window) {
    std::uint64_t taken = 0;
    for (std::uint64_t ahead = 1; ahead < 100; ++ahead) {
      try {
        const auto update = window.of(window.bucket_at(noon) + ahead, 1);
        if (timely(window, update, noon).head == 0) taken = ahead;
      } catch (const std::invalid_argument&) {
        break;
      }
    }
    return taken;
  };
  CHECK(lead({{}, 600, 1s}) == 60);
  CHECK(lead({{}, 5, 1s}) == 4);
  CHECK(lead({{}, 1, 1s}) == 1);
  CHECK(lead({{}, 90, 24h}) == 1);

  const Window days(Count{}, 90, 24h);
  CHECK_THROWS_WITH(timely(days, days.of(noon + (366 * 24h), 1), noon),
                    "bucket 22782 is too far ahead: it starts at 2032-05-17 00:00:00 UTC, and this "
                    "machine's clock says 2031-05-17 12:00:00 UTC, which is bucket 22416 with a "
                    "step of 86400 s");
  CHECK_THROWS_WITH(timely(days, days.advance(std::numeric_limits<std::uint64_t>::max()), noon),
                    ContainsSubstring("after the year 9999"));
}

TEST_CASE("to move a value is to strip it and add its tick") {
  const auto nested = Window(map_of(Window(Count{}, 2, 1s)), 4, 2s);
  Random random(1);
  for (int round = 0; round < 300; ++round) {
    auto x = nested.zero();
    for (int n = 0; n < 4; ++n) nested.plus(x, retimed(nested, nested.sample(random), {}));
    const WallTime now(std::chrono::seconds(random.below(14)));
    const auto tick = retimed(nested, x, {.goal = Goal::tick, .now = now});
    REQUIRE(is_spent(nested, tick));
    REQUIRE(sum(nested, x, tick) == retimed(nested, x, {.goal = Goal::move, .now = now}));
  }
}

/// A user's own type: the latest second at which anything happened, or that a tick has told it.
struct Heard {
  using value_type = std::uint64_t;
  static const char* name() { return "heard"; }
  static value_type zero() { return 0; }
  static void plus(value_type& x, const value_type& y) { x = std::max(x, y); }
  static void join(value_type& x, const value_type& y) { plus(x, y); }

  static void retime(value_type& x, Retiming& how) {
    const auto now = static_cast<value_type>(how.now.time_since_epoch() / 1s);
    if (x > now) how.ahead = "not yet";
    x = how.goal == Goal::strip ? 0 : now;
  }
};

TEST_CASE("combinators and the erased monoid forward a user's retime") {
  const auto map = map_of(Window(Heard{}, 2));
  const ErasedMonoid erased = detail::erase_type(map);
  const AnyValue x = AnyValue::hold(map.of("k", 1, 50));
  CHECK(is_timed(erased));
  CHECK(!is_timed(detail::erase_type(Count{})));
  CHECK_THROWS_WITH(timely(erased, x, WallTime(49s)), "not yet");
  const AnyValue moved = retimed(erased, x, {.goal = Goal::move, .now = WallTime(70s)});
  CHECK(moved.as<Value<decltype(map)>>() == map.of("k", 1, 70));
}

TEST_CASE("a map does not read a key whose window with a step is empty") {
  const auto read_keys = [](const Window<Count>& window) {
    const MapOf map(window);
    auto x = sum(map, map.of("idle", 10, 1), map.of("busy", 20, 1));
    map.plus(x, map.single("idle", window.advance(20)));
    return map.read(x).size();
  };
  CHECK(read_keys({{}, 2, 1s}) == 1);
  CHECK(read_keys({{}, 2}) == 2);
}

}  // namespace
}  // namespace handoff::test::window_steps
