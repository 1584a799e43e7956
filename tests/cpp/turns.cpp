// How a server shares its time, and what it keeps so that no step walks all that it has.

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cstddef>
#include <deque>
#include <handoff/host/host.hpp>
#include <handoff/monoids/count.hpp>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::test::turns {
namespace {

using namespace std::chrono_literals;

/// A root, whose polls and commits the test makes one by one.
struct Root {
  explicit Root(HostOptions options = {}) {
    options.fresh_id = "root";
    options.tier = 0;
    host.emplace(Count{}, options);
    (*this)->share_turns();
    turn();
  }

  // NOLINTNEXTLINE(bugprone-unchecked-optional-access): it always runs
  Host<Count>* operator->() { return &*host; }

  /// One batch and its replies.
  void turn() {
    (*this)->take_turns(now, resumed);
    poll();
    while (std::exchange(writing, false)) {
      (*this)->stored(now);
      poll();
    }
  }

  void poll() {
    const HostOutput out = (*this)->poll(now);
    for (const Write& write : out.writes) sent[write.connection] += write.bytes;
    closed.insert(closed.end(), out.closes.begin(), out.closes.end());
    writing = writing || !out.rows.empty();
  }

  std::optional<Host<Count>> host;
  Time now{0};
  bool writing = false;
  std::map<Connection, std::string> sent;
  std::vector<Connection> resumed;
  std::vector<Connection> closed;
};

/// A client that has a connection to the root, and has been greeted.
struct Sender {
  Sender(Root& callee, const std::string& name)
      : root(&callee),
        host(Count{}, {.fresh_id = name, .durable = false, .urls = {"root"}, .label = name}),
        mine(host.poll({}).dials.at(0).connection),
        theirs(callee->accepted(callee.now)) {
    host.connected(mine);
    say(next_bytes());
    callee.poll();
    listen();
  }

  std::string next_bytes() {
    std::string bytes;
    for (const Write& write : host.poll({}).writes) bytes += write.bytes;
    return bytes;
  }

  /// A request for a slot, with servers that nobody knows to make it about this long.
  std::string request(std::size_t bytes = 0) {
    host.node().add(1);
    const std::string small = next_bytes();
    auto packet = detail::open_packet(Envelope::open(std::string_view(small).substr(4)), Count{},
                                      fingerprint(Count{}));
    for (std::size_t n = 0; n < bytes / 100; ++n) {
      packet.drained.emplace_back(std::string(92, 'x') + std::to_string(1'000'000 + n));
    }
    return detail::with_length(detail::to_bytes(packet));
  }

  void say(const std::string& bytes) const { (*root)->received(theirs, bytes, root->now); }
  void listen() { host.received(mine, std::exchange(root->sent[theirs], {}), {}); }
  [[nodiscard]] bool has_reply() const { return !root->sent[theirs].empty(); }
  [[nodiscard]] bool waits() const { return (*root)->is_waiting(theirs); }

  Root* root;
  Host<Count> host;
  Connection mine;
  Connection theirs;
};

std::deque<Sender> senders(Root& root, std::size_t count, const std::string& prefix = "c") {
  std::deque<Sender> all;
  while (all.size() < count) all.emplace_back(root, prefix + std::to_string(all.size()));
  return all;
}

TEST_CASE("a small request passes large ones, which take turns in their order") {
  Root root;
  std::deque<Sender> large = senders(root, 10);
  Sender small(root, "small");
  const auto answered = [&] { return std::ranges::count_if(large, &Sender::has_reply); };
  for (Sender& sender : large) sender.say(sender.request(100'000));
  CHECK(std::ranges::count_if(large, &Sender::waits) == 9);
  small.say(small.request());
  root.turn();
  CHECK((small.has_reply() && answered() == 1));
  for (std::size_t next = 1; next < large.size(); ++next) {
    REQUIRE(root->has_turns());
    root.turn();
    CHECK((large[next].has_reply() && std::cmp_equal(answered(), next + 1)));
    CHECK(std::exchange(root.resumed, {}) == std::vector{large[next].theirs});
  }
  CHECK_FALSE(root->has_turns());
}

TEST_CASE("small requests without end do not keep a large one out") {
  Root root;
  std::deque<Sender> both = senders(root, 2);
  Sender small(root, "small");
  for (Sender& sender : both) sender.say(sender.request(100'000));
  for (int batch = 0; batch < 3; ++batch) {
    small.say(small.request());
    root.turn();
    small.listen();
  }
  CHECK(both[1].has_reply());
}

TEST_CASE("a flood of small messages takes turns too, and a long backlog does not wait") {
  Root root;
  Sender flood(root, "flood");
  const std::string one = flood.request();
  std::string many;
  while (many.size() < 2 * detail::Turns::batch_bytes) many += one;
  flood.say(many);
  CHECK(flood.waits());
  for (int batch = 0; batch < 6; ++batch) root.turn();
  CHECK_FALSE(flood.waits());

  std::deque<Sender> both = senders(root, 2);
  both[0].say(both[0].request(100'000));
  const std::string large = both[1].request(900'000);
  for (int copy = 0; copy < 5; ++copy) {
    CHECK_FALSE(root->node().knows("c1"));
    both[1].say(large);
  }
  CHECK(root->node().knows("c1"));
}

TEST_CASE("copies that a sender made while it waited are dropped, and a later one is answered") {
  Root root;
  std::deque<Sender> both = senders(root, 2);
  both[0].say(both[0].request(100'000));
  const std::string large = both[1].request(100'000);
  both[1].say(large);
  root.turn();
  root.now += 1s;
  root.turn();
  REQUIRE(both[1].has_reply());
  both[1].listen();
  both[1].say(large);
  root.turn();
  CHECK_FALSE(both[1].has_reply());
  root.now += 1s;
  both[1].say(large);
  root.turn();
  CHECK(both[1].has_reply());
}

TEST_CASE("small frames share a turn, and their copies take none") {
  Root root;
  std::deque<Sender> both = senders(root, 2);
  std::string frames;
  detail::split_into_frames(
      std::string_view(both[1].request(100'000)).substr(4), "c1", fingerprint(Count{}), 1000,
      [&](const std::string& frame) { frames += detail::with_length(frame); });
  both[0].say(both[0].request(100'000));
  both[1].say(frames);
  root.turn();
  root.now += 1s;
  std::string copies;
  for (int copy = 0; copy < 20; ++copy) copies += frames;
  both[1].say(copies);
  root.turn();
  CHECK_FALSE(both[1].has_reply());  // the last frame is as much work as the whole packet
  root.turn();
  CHECK((both[1].has_reply() && !both[1].waits()));
  both[1].listen();
  root.now += 2s;
  both[1].say(frames);
  for (int batch = 0; batch < 2; ++batch) root.turn();
  CHECK(both[1].has_reply());
}

TEST_CASE("a timeout spares a connection whose bytes are unread, and no other") {
  Root root;
  const Connection unread = root->accepted(root.now);
  const Connection silent = root->accepted(root.now);
  root.now += 1min;
  root->spare_unread(root.now, [&](Connection connection) { return connection == unread; });
  root.turn();
  CHECK(root.closed == std::vector{silent});
  root.now += 5s;
  root.turn();
  CHECK(root.closed == std::vector{silent, unread});
}

TEST_CASE("a full server ends the client that has been silent longest, unless it waits its turn") {
  Root root({.max_connections = 3});
  std::deque<Sender> first = senders(root, 3);
  root.now += 1s;
  first[0].say(first[0].request(100'000));
  first[1].say(first[1].request(100'000));
  root.now += 10s;
  const Sender fourth(root, "fourth");
  const Sender fifth(root, "fifth");
  CHECK(root.closed == std::vector{first[2].theirs, first[0].theirs});
}

TEST_CASE("among thousands of slots a status has the right counts, and parking goes in slices") {
  constexpr std::size_t vanished = 4200;
  Root root;
  std::deque<Sender> stuck = senders(root, 3, "stuck");
  for (Sender& sender : stuck) sender.say(sender.request());
  for (std::size_t made = 0; made < vanished; ++made) {
    root.now += 1ms;
    Sender gone(root, "gone" + std::to_string(made));
    gone.say(gone.request());
    root.turn();
    root->closed(gone.theirs, "reset", root.now);
  }
  root.now += 2min;
  std::deque<Sender> live = senders(root, 150, "live");
  for (std::size_t busy = 0; busy < 20; ++busy) live[busy].say(live[busy].request());
  root.turn();
  const Status status = root->status(root.now);
  CHECK(status.idle_slots == vanished + 3);
  REQUIRE(status.clients.size() == 200);
  CHECK(status.unlisted_clients == vanished + 3 + 150 - 200);
  CHECK((status.clients[0].label == "stuck0" && status.clients[0].connected));
  CHECK((status.clients[99].label == "gone96" && status.clients[100].label == "live0"));

  root.now += 10min;
  root.turn();
  root.now += 10min;
  root.poll();
  CHECK(root->node().census().parked == 4096);
  root.turn();
  CHECK(root->node().census().parked == vanished + 3 + 20);
}

}  // namespace
}  // namespace handoff::test::turns
