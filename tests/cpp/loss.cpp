#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/host/host.hpp>
#include <handoff/monoids/count.hpp>
#include <map>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace handoff::test {
namespace {

using namespace std::chrono_literals;
using Waits = std::vector<Duration>;

constexpr Tuning steady_tuning{.jitter = 0};

/// A client and a root, a round trip of 100 ms apart.
struct LossyPair {
  static constexpr int all = 1'000'000;

  explicit LossyPair(const std::string& url = "nats://h:1/r", const Tuning& tuning = steady_tuning)
      : client(Count{}, {.fresh_id = "c", .durable = false, .urls = {url}, .tuning = tuning}) {}

  /// Returns the waits between the client's messages in this time.
  Waits run(Duration span) {
    sent.clear();
    for (const Time end = now + span; now < end; now = std::min(next_event(), end)) step();
    Waits waits;
    for (std::size_t n = 1; n < sent.size(); ++n) waits.push_back(sent[n] - sent[n - 1]);
    return waits;
  }

  /// Connects, and hands off often enough to know the round trip well.
  void warm_up() {
    run(1s);
    for (int count = 0; count < 40; ++count) update(300ms);
  }

  void lose_a_request(int times = 1) {
    requests_to_lose = times;
    update(10s);
  }

  Waits update(Duration span) {
    client.node().add(1);
    return run(span);
  }

  Waits update_unheard(Duration span) {
    requests_to_lose = all;
    return update(span);
  }

  void step() {
    while (!flying.empty() && flying.begin()->first <= now) {
      const auto [to_root, bytes] = flying.extract(flying.begin()).mapped();
      to_root ? root.received(accepted, bytes, now) : client.received(dialled, bytes, now);
    }
    while (client.next_deadline().value_or(Time::max()) <= now) {
      const HostOutput out = client.poll(now);
      for (const Dial& dial : out.dials) client.connected(dialled = dial.connection);
      sent.insert(sent.end(), out.writes.size(), now);
      fly(out, true, requests_to_lose);
    }
    if (stored_at <= now) {
      stored_at = Time::max();
      root.stored(now);
    }
    while (root.next_deadline().value_or(Time::max()) <= now) {
      const HostOutput out = root.poll(now);
      fly(out, false, replies_to_lose);
      if (out.rows.empty()) continue;
      if (commit == 0ms) root.stored(now);
      if (commit > 0ms) stored_at = now + commit;
    }
  }

  /// In whole milliseconds.
  [[nodiscard]] Time next_event() const {
    const Time far = now + 1h;
    const Time next = std::min({client.next_deadline().value_or(far), stored_at,
                                root.next_deadline().value_or(far),
                                flying.empty() ? far : flying.begin()->first});
    return std::chrono::ceil<std::chrono::milliseconds>(next);
  }

  void fly(const HostOutput& out, bool to_root, int& to_lose) {
    for (const Write& write : out.writes) {
      if (to_lose == 0) flying.emplace(now + latency, std::pair(to_root, write.bytes));
      to_lose = std::max(to_lose - 1, 0);
    }
  }

  Time now{0};
  Duration latency = 50ms;
  Duration commit = 0ms;
  int requests_to_lose = 0;
  int replies_to_lose = 0;
  Host<Count> client;
  Host<Count> root{Count{}, {.id = "r", .fresh_id = "run", .tier = 0}};
  Connection dialled = 0;
  Connection accepted = root.accepted(now);
  Time stored_at = Time::max();
  std::multimap<Time, std::pair<bool, std::string>> flying;
  std::vector<Time> sent;
};

Waits doubling_waits() { return {250ms, 500ms, 1s, 2s}; }

TEST_CASE("a hello is repeated only where it can be lost, and ever less to a dead server") {
  for (const char* url : {"tcp://h:1", "tls://h:1", "nats://h:1/r"}) {
    LossyPair pair(url);
    pair.requests_to_lose = LossyPair::all;
    CHECK(pair.run(4s) == (url[0] == 'n' ? doubling_waits() : Waits{}));
    pair.run(10min);
    CHECK(std::ranges::min(pair.run(1min)) >= 10s);
  }
}

TEST_CASE("a lost hello, or a lost answer to it, costs one wait and shows the loss") {
  for (int LossyPair::* lost : {&LossyPair::requests_to_lose, &LossyPair::replies_to_lose}) {
    LossyPair pair;
    pair.*lost = 1;
    pair.run(351ms);
    REQUIRE(pair.client.was_accepted());
    CHECK(pair.update_unheard(400ms) == Waits{150ms, 150ms});
  }
}

TEST_CASE("once loss is seen, retries follow the round trip until the peer seems dead") {
  for (int LossyPair::* lost : {&LossyPair::requests_to_lose, &LossyPair::replies_to_lose}) {
    LossyPair pair;
    pair.warm_up();
    pair.*lost = 1;
    pair.update(1s);
    CHECK(pair.root.node().value() == 41);
    CHECK(pair.update_unheard(12s) ==
          Waits{101ms, 101ms, 101ms, 250ms, 250ms, 250ms, 250ms, 500ms, 500ms, 1s, 2s, 4s});
  }
}

TEST_CASE("longer runs of loss earn more early retries, up to a limit") {
  LossyPair pair;
  pair.warm_up();
  pair.lose_a_request(2);
  pair.lose_a_request(10);
  const Waits waits = pair.update_unheard(14s);
  CHECK(std::ranges::count_if(waits, [](Duration wait) { return wait <= 250ms; }) == 22);
}

TEST_CASE("early retries end when nothing has been lost for a while") {
  LossyPair pair;
  pair.warm_up();
  pair.lose_a_request();
  pair.warm_up();
  CHECK(pair.update_unheard(4s) == doubling_waits());
}

TEST_CASE("a stream gets no early retries, even after a request had no reply") {
  LossyPair pair("tcp://h:1");
  pair.warm_up();
  pair.lose_a_request();
  CHECK(pair.update_unheard(4s) == doubling_waits());
}

TEST_CASE("a server that says that it is full gets no early retries") {
  for (const auto intake : {detail::Intake::full, detail::Intake::open}) {
    LossyPair pair;
    pair.warm_up();
    pair.lose_a_request();
    detail::Hello notice;
    notice.id = "r";
    notice.run = "run";
    notice.intake = intake;
    pair.client.received(pair.dialled, detail::with_length(notice.to_bytes()), pair.now);
    CHECK((pair.update_unheard(4s) == doubling_waits()) == (intake == detail::Intake::full));
  }
}

TEST_CASE("a slow network is not taken for a lossy one") {
  LossyPair pair;
  pair.latency = 400ms;
  pair.update(10s);
  REQUIRE(pair.root.node().value() == 1);
  CHECK(pair.update_unheard(4s) == doubling_waits());
}

TEST_CASE("tries that share a reply behind a slow commit are not taken for lost") {
  LossyPair pair;
  pair.warm_up();
  pair.commit = 900ms;
  pair.root.node().add(1);
  pair.client.node().refresh();
  pair.run(2s);
  CHECK(pair.update_unheard(4s) == doubling_waits());
}

TEST_CASE("when a lossy server turns slow, early retries soon wait for it") {
  LossyPair pair;
  pair.warm_up();
  pair.lose_a_request();
  pair.commit = 1s;
  CHECK(pair.update(5s).size() <= 9);
  pair.update(5s);
  CHECK(pair.update(5s) == Waits{250ms, 500ms, 350ms, 250ms, 500ms});
}

TEST_CASE("no retry is sooner than a retry_min or a send_every that was set") {
  const auto first_wait = [](Tuning tuning, Duration latency = 1ms) {
    tuning.jitter = 0;
    LossyPair pair("nats://h:1/r", tuning);
    pair.latency = latency;
    pair.warm_up();
    pair.lose_a_request();
    return pair.update_unheard(2s).at(0);
  };
  CHECK(first_wait({}) == 63ms);
  CHECK(first_wait({.retry_min = 200ms}) == 200ms);
  CHECK(first_wait({.retry_min = 1s}) == 1s);
  CHECK(first_wait({.send_every = 140ms}) == 140ms);
  CHECK(first_wait({.retry_min = 1s, .retry_early = 20ms}) == 20ms);
  CHECK(first_wait({.retry_early = 1h}) == 250ms);
  CHECK_THROWS_AS(Tuning{.retry_early = -1ms}.validate(), std::invalid_argument);
}

TEST_CASE("a large packet, in either direction, has no early retry and no stamp") {
  const auto hurries = [](std::size_t request, std::size_t reply, const Tuning& tuning = {}) {
    detail::Pace pace;
    pace.learn({.lost = 1});
    pace.sent(10, 1, 1s, tuning);
    pace.answered(0, reply, 1100ms);
    pace.sent(request, 1, 2s, tuning);
    CHECK((pace.stamp(3s, tuning) != 0) == (pace.due() != Time::max()));
    return pace.due() != Time::max();
  };
  CHECK(hurries(16'000, 16'000));
  CHECK_FALSE(hurries(17'000, 10));
  CHECK_FALSE(hurries(10, 17'000));
  CHECK_FALSE(hurries(600, 10, {.frame_bytes = 512}));
}

TEST_CASE("a late reply to an earlier request says nothing of the present one") {
  const Tuning tuning;
  const Time start = Time(0x1'0000'0000) - 300ms;  // stamps wrap around meanwhile
  detail::Pace pace;
  pace.sent(10, 1, start, tuning);
  const auto stamp = pace.stamp(start + 250ms, tuning);
  pace.sent(10, 1, start + 250ms, tuning);
  pace.answered(stamp, 10, start + 350ms);
  pace.sent(10, 1, start + 350ms, tuning);
  pace.answered(stamp, 10, start + 360ms);
  CHECK(pace.due() == start + 500ms);
}

}  // namespace
}  // namespace handoff::test
