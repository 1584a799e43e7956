#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <chrono>
#include <cstddef>
#include <string>
#include <vector>

#include "support/nodes.hpp"
#include "support/replicas.hpp"
#include "support/stats.hpp"

// Pages, frames and the limit on what waits for a handoff.

namespace handoff::test::limits {
namespace {

using namespace std::chrono_literals;
using Net = Nodes<StatsMonoid>;

// Ids, clocks, cursors and the envelope.
constexpr std::size_t overhead_bytes = 64;

std::size_t longest(const std::vector<Letter>& letters) {
  std::size_t bytes = 0;
  for (const Letter& letter : letters) bytes = std::max(bytes, letter.bytes.size());
  return bytes;
}

std::size_t size_of(const Stats& x) { return encode_value(StatsMonoid(), x).size(); }

Stats long_page(int number, std::size_t bytes) {
  return page(std::to_string(number) + std::string(bytes, '.'));
}

TEST_CASE("reads and sync among roots go in bounded pages, with no wait between them") {
  const bool lossy = GENERATE(false, true);
  Net net{StatsMonoid(), {.page_bytes = 100}};
  if (lossy) net.loses = [n = 0](const Letter& /*letter*/) mutable { return ++n % 4 == 0; };
  net.start("r", 0, {{"s", 0}}).add(pages("/page/", 60));
  const auto& other = net.start("s", 0, {{"r", 0}});
  net.start("server", 1, {{"s", 0}});
  net.start("reader", 2, {{"server", 1}});
  net.settle();
  CHECK(other.value() == pages("/page/", 60));
  CHECK(net.refresh("reader") == pages("/page/", 60));
  CHECK(longest(net.sent) <= 100 + overhead_bytes);
  if (!lossy) CHECK(net.now <= static_cast<int>(net.sent.size()) * Net::latency);
}

TEST_CASE("named keys and a rare prefix are read in pages too, and the other keys cost none") {
  Net net{StatsMonoid(), {.page_bytes = 20}};
  auto& root = net.start("r", 0);
  root.add(pages("/common/", 50));
  root.add(pages("/rare/", 3));
  net.start("c", 1, {{"r", 0}});
  net.start("d", 1, {{"r", 0}});
  CHECK(net.refresh("c", {.keys = {}, .prefixes = {"/rare/"}}) == pages("/rare/", 3));
  CHECK(net.refresh("d", {.keys = {"/rare/2", "/rare/0", "/rare/1"}, .prefixes = {}}) ==
        pages("/rare/", 3));
  CHECK(net.letters("r", "c").size() == 3);
  CHECK(net.letters("r", "d").size() == 3);
}

TEST_CASE("keys that change faster than pages carry them starve no read and no root") {
  const auto selection =
      GENERATE(Selection::everything(), Selection{.keys = {"/page/0", "/page/9"}, .prefixes = {}});
  const Id server = GENERATE("r", "server");
  Net net{StatsMonoid(), {.page_bytes = 10}};
  auto& root = net.start("r", 0, {{"s", 0}});
  const auto& other = net.start("s", 0, {{"r", 0}});
  net.start("server", 1, {{"r", 0}});
  auto& reader = net.start("reader", 2, {{server, net[server].tier()}});
  std::uint64_t updates = 0;
  const auto keep_busy = [&] {
    root.add(pages("/page/", 10));
    REQUIRE(++updates < 200);
    net.run_for(Net::latency);
  };
  for (int round = 0; round < 2; ++round) {
    keep_busy();
    const std::uint64_t issued = updates;
    const auto ticket = reader.refresh(selection);
    while (!reader.refreshed(ticket)) keep_busy();
    for (const char* key : {"/page/0", "/page/9"}) {
      CHECK(reader.value(selection).pages.at(key) >= issued);
    }
  }
  while (updates < 100) keep_busy();
  REQUIRE(other.value().pages.size() == 10);
  // Two passes of ten round trips.
  for (const auto& [key, count] : other.value().pages) CHECK(count + 42 >= updates);
}

TEST_CASE("a read that is under way goes by way of a root again if its server restarts") {
  Net net{StatsMonoid(), {.page_bytes = 10}};
  auto& client = net.start_diamond();
  net["r"].add(pages("/page/", 10));
  const auto ticket = client.refresh();
  net.run_until([&] { return !client.state().val.pages.empty(); });
  net.restart("a");
  net.run_until([&] { return client.refreshed(ticket); });
  CHECK(client.value() == pages("/page/", 10));
}

TEST_CASE("cached tokens go in pages, and no notice overtakes its token") {
  Net net{StatsMonoid(), {.page_bytes = 200}};
  net.start_diamond();
  for (int n = 0; n < 8; ++n) {
    const Id id = "client" + std::to_string(n);
    net.start(id, 2, {{"a", 1}, {"b", 1}});
    net.loses = [](const Letter& letter) { return letter.from == "b" && letter.to == "a"; };
    net.make_token(id, long_page(n, 60));
    net.down.insert("a");
    net.retire(id);
    net.down.erase("a");
  }
  REQUIRE(net["b"].census().tokens == 8);
  net.loses = nullptr;
  net.sent.clear();
  net.settle();
  CHECK(net.letters("b", "a").size() == 4);
  CHECK(longest(net.letters("b", "a")) <= 200 + overhead_bytes);
  CHECK(net["r"].value().pages.size() == 8);
  CHECK(net.clean());
}

TEST_CASE("a seal names no server whose token did not fit its page") {
  Net net{StatsMonoid(), {.page_bytes = 10}};
  const std::vector<Peer> roots{{"p", 0}, {"q", 0}, {"r", 0}, {"s", 0}};
  for (const Peer& root : roots) {
    std::vector<Peer> others = roots;
    std::erase(others, root);
    net.start(root.id, 0, others);
  }
  auto& client = net.start("c", 1, roots);
  for (const char* id : {"p", "q"}) {
    client.prefer(id);
    net.make_token("c", long_page(0, 20));
    net.down.insert(id);
  }
  client.prefer("r");
  net.flush("c");
  net.down.insert("r");
  client.prefer("s");
  net.retire("c");
  net.down = {"c", "r"};
  net.run_for(1min);
  CHECK(net["s"].value() == page(long_page(0, 20).pages.begin()->first, 2));
}

TEST_CASE("a large token travels in frames, and is merged only once whole") {
  Net net{StatsMonoid(), {.frame_bytes = 512}};
  auto& root = net.start("r", 0);
  net.start("c", 1, {{"r", 0}});
  const Stats large = long_page(0, 2000);
  net.make_token("c", large);
  net.down = {"r"};
  net.sent.clear();
  net.run_for(Net::latency);
  const std::vector<Letter> frames = net.sent;
  REQUIRE(frames.size() == 5);
  CHECK(longest(frames) <= 512);
  for (const std::size_t n : {4U, 2U, 2U, 0U, 3U, 4U}) net.deliver(frames[n]);
  CHECK(root.value() == Stats{});

  SECTION("a retry fills the gap") {
    net.down = {};
    net.loses = [&](const Letter& letter) {
      return letter.from == "c" && letter.bytes != frames[1].bytes;
    };
    net.flush("c");
    CHECK(root.value() == large);
    for (const Letter& frame : frames) net.deliver(frame);
    CHECK(root.value() == large);
  }
  SECTION("the pieces are let go if the rest never comes") {
    net.down = {"c"};
    net.settle();
    net.deliver(frames[1]);
    CHECK(root.value() == Stats{});
  }
  SECTION("a frame from another sender is refused") {
    CHECK_THROWS_AS(root.receive(frames[1].bytes, net.now, Peer{"d", 1}), MessageRefused);
  }
}

TEST_CASE("a server's retry has the same frames, however many slots it opened meanwhile") {
  Net net{StatsMonoid(), {.frame_bytes = 512}};
  net.start("r", 0);
  net.start("s", 1, {{"r", 0}});
  net.make_token("s", long_page(0, 600));
  net.down = {"r"};
  std::vector<std::string> last_frames;
  for (const char* id : {"c", "d"}) {
    net.start(id, 2, {{"s", 1}});
    net.make_token(id, page("/"));
    net.down.insert(id);
    net.run_for(10s);
    last_frames.push_back(net.letters("s", "r").back().bytes);
  }
  CHECK(net["s"].state().dck == 2);
  CHECK(last_frames.front() == last_frames.back());
}

TEST_CASE("a frame outside its packet, or of a packet over the limit, is refused") {
  Node root(StatsMonoid(), {.id = "r"});
  const auto refused = [&](const detail::Frame& frame, const std::string& cause) {
    const std::string bytes = Envelope::wrap(Kind::frame, fingerprint(root.monoid()),
                                             [&](OutputArchive& archive) { archive(frame); });
    CHECK_THROWS_MATCHES(root.receive(bytes, {}), DecodeError, says(cause));
  };
  refused({"c", 0, root.tuning().max_packet_bytes() + 1, 0, "x"}, "over the limit");
  refused({"c", 0, 10, 9, "xy"}, "outside");
  refused({"c", 0, 10, 11, "x"}, "outside");
  refused({"c", 0, 10, 0, ""}, "outside");
}

TEST_CASE("an update that might not fit is refused, and taken again after a flush") {
  Net net{StatsMonoid(), {.max_pending_bytes = 1000, .page_bytes = 100}};
  const auto& root = net.start("r", 0);
  auto& client = net.start("c", 1, {{"r", 0}});
  CHECK_THROWS_AS(client.add(long_page(0, 1000)), TooMuchPending);
  // What does not grow is never refused.
  for (int n = 0; n < 100; ++n) client.add(long_page(0, 90));
  int taken = 1;
  const auto fill = [&] {
    for (; taken < 100; ++taken) client.add(long_page(taken, 90));
  };
  CHECK_THROWS_MATCHES(fill(), TooMuchPending, says("max_pending_bytes"));
  CHECK(size_of(client.pending()) <= 1000);
  CHECK(size_of(client.pending()) > 500);

  net.run_for(0s);
  CHECK_THROWS_AS(net.restart("c").add(long_page(taken, 90)), TooMuchPending);
  net.flush("c");
  CHECK(root.value().pages.size() == static_cast<std::size_t>(taken));
  CHECK(client.room() == 1000);
}

TEST_CASE("a server that cannot hand off holds back slots and tokens, and loses none") {
  const bool slots_first = GENERATE(false, true);
  Net net{StatsMonoid(), {.max_pending_bytes = 1000, .page_bytes = 100}};
  const auto& root = net.start("r", 0);
  const auto& server = net.start("s", 1, {{"r", 0}});
  net.down = {"r"};
  for (int n = 0; n < 8; ++n) {
    net.start("c" + std::to_string(n), 2, {{"s", 1}}).add(long_page(n, 300));
    if (!slots_first) net.run_for(1s);
  }
  net.run_for(5s);
  CHECK(server.state().own.pages.size() == 3);
  CHECK(server.census().slots == (slots_first ? 5U : 1U));
  CHECK(net["c7"].pending() == long_page(7, 300));

  net.down = {};
  net.settle();
  CHECK(root.value().pages.size() == 8);
  CHECK(size_of(root.value()) > 2000);
  for (const auto& [key, count] : root.value().pages) CHECK(count == 1);
  CHECK(longest(net.sent) <= 1000 + overhead_bytes);
  CHECK(net.clean());
}

TEST_CASE("a full server closes no slot whose cached token it has held back") {
  Net net{StatsMonoid(), {.max_pending_bytes = 1000, .page_bytes = 100}};
  net.start_diamond();
  net.make_token("c", long_page(0, 600));
  net.down = {"a", "r"};
  net.retire("c");
  net["a"].add(long_page(1, 600));
  net.down = {"c", "r"};
  net.run_for(10s);
  CHECK(net["a"].census().slots == 1);
  CHECK(net["b"].census().notices == 1);
  net.down = {"c"};
  net.settle();
  CHECK(net["r"].value().pages.size() == 2);
  CHECK(net.clean());
}

}  // namespace
}  // namespace handoff::test::limits
