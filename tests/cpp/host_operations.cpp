#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <chrono>
#include <handoff/host/host.hpp>
#include <handoff/host/url.hpp>
#include <string>
#include <vector>

#include "support/hosts.hpp"

namespace handoff::test::operations {
namespace {

using namespace std::chrono_literals;
using Catch::Matchers::ContainsSubstring;

/// Leaves the client "c" with a token for 6 that never reached its server. Returns that server.
std::string strand_a_token(Hosts& net) {
  net.server("a", 0);
  net.server("b", 0, {.urls = {"a"}});
  net.client("c", {.urls = {"a", "b"}});
  std::string server = net.node("c").server().str();
  net.node("c").add(1);
  net.run();
  net[server].disk_stalls = true;
  net.node("c").add(6);
  net.run();
  net["c"].mute = true;
  net[server].disk_stalls = false;
  net.run();
  net["c"].mute = false;
  REQUIRE(net.node("c").census().tokens == 1);
  net.kill(server);
  return server;
}

TEST_CASE("a server remembers a peer that is down, and keeps tokens for it") {
  Hosts net;
  const std::string dead = strand_a_token(net);
  const std::string other = dead == "a" ? "b" : "a";
  net.kill(other);
  net.start(other);
  net.node("c").retire();
  net.run(10s);
  REQUIRE(net.node("c").phase() == Phase::retired);
  net.kill("c");
  CHECK(net.node(other).value() == 1);

  SECTION("until it returns") {
    net.start(dead);
    net.run(10s);
    CHECK(net.node(other).value() == 7);
    CHECK(net.node(other).census().tokens == 0);
    CHECK(net.node(dead).census().slots == 0);
  }
  SECTION("until it is forgotten") {
    CHECK(net.ask(other, Command(Purpose::forget, "", dead)) ==
          R"({"id": ")" + dead +
              R"(", "was_peer": true, "tokens": 1, "notices": 1, "slots": 0, )"
              R"("value_keys": 1, "value_cut": false, "value_text": "6"})");
    net.kill(other);
    net.start(other);
    CHECK(net.node(other).peers().empty());
    CHECK(net.node(other).census().tokens == 0);
  }
}

TEST_CASE("a command that would lose a value is refused") {
  Hosts net;
  net.server("r", 0);
  net.server("s", 1, {.urls = {"r"}});
  CHECK_THROWS_WITH(net.ask("r", Command(Purpose::drain)), ContainsSubstring("the only root"));
  for (const char* id : {"r", "s"}) {
    CHECK_THROWS_WITH(net.ask("r", Command(Purpose::forget, "", id)), ContainsSubstring("running"));
  }
  net.server("q", 0, {.urls = {"r"}});
  net.kill("q");
  CHECK_THROWS_WITH(net.ask("r", Command(Purpose::drain)), ContainsSubstring("no other is conn"));
  CHECK(net.node("r").phase() == Phase::active);
  CHECK_THROWS_AS(Command(Purpose::forget), std::invalid_argument);
}

TEST_CASE("a drain is answered once stored, and clients move on") {
  Hosts net;
  net.server("r", 0);
  net.server("s", 1, {.urls = {"r"}});
  net.client("c", {.urls = {"s", "r"}});
  net.node("c").prefer("s");
  net.node("c").add(2);
  net.run();
  net["s"].disk_stalls = true;
  Command drain(Purpose::drain);
  const auto end = net.call("s", drain.request());
  CHECK(net.heard(end).empty());
  net["s"].disk_stalls = false;
  net.run();
  CHECK_THAT(drain.feed(net.heard(end)).value(), ContainsSubstring(R"("phase": "draining")"));
  net.node("c").add(3);
  net.run(10s);
  CHECK(net.node("s").phase() == Phase::retired);
  CHECK(net.node("r").value() == 5);
  CHECK(net.node("r").peers().empty());
  net.kill("s");
  net["s"].options.id = {};
  net.start("s");
  CHECK(net.node("s").phase() == Phase::retired);
}

TEST_CASE("a status shows what is pending, idle slots and peers") {
  Hosts net;
  const std::string dead = strand_a_token(net);
  net.kill("c");
  net.start(dead);
  net.run(10s);
  CHECK(net.host(dead).status(net.now).idle_slots == 0);
  net.run(1min);
  const Status status = net.host(dead).status(net.now);
  CHECK(status.census.slots == 1);
  CHECK(status.idle_clients == std::vector<Id>{net["c"].options.fresh_id});
  CHECK(status.commits > 0);
  REQUIRE(status.peers.size() == 1);
  CHECK(status.peers[0].connected);
  CHECK(status.peers[0].heard_ago > 1min);

  net.server("s", 1, {.id = "s\"\n", .urls = {"down"}});
  net.node("s").add(9);
  const std::string json = net.ask("s", Command(Purpose::status)).value();
  CHECK_THAT(json, ContainsSubstring(R"({"id": "s\"\u000a", "tier": 1, "type": "count")"));
  CHECK_THAT(json, ContainsSubstring(R"("pending_text": "9", "pending_keys": 1)"));
  CHECK_THAT(json, ContainsSubstring(R"("problems": ["down: connection refused"]})"));
}

TEST_CASE("a status shows that no peer is of a lower tier") {
  Hosts net;
  net.server("s", 1, {.urls = {"s"}});
  net.server("t", 1, {.urls = {"s"}});
  for (const char* name : {"s", "t"}) {
    CHECK(net.host(name).status(net.now).problems ==
          std::vector<std::string>{"no peer is of a lower tier, so updates never reach a root"});
  }
  net.server("r", 0, {.urls = {"s"}});
  CHECK(net.host("s").status(net.now).problems.empty());
  CHECK(net.host("r").status(net.now).problems.empty());
}

TEST_CASE("text is cut to fit its JSON, between characters") {
  const std::string text = "a\"\né";  // 1, 2, 6 and 2 bytes as JSON
  CHECK(detail::JsonObject::fitting(text, 2) == "a");
  CHECK(detail::JsonObject::fitting(text, 10) == "a\"\n");
  CHECK(detail::JsonObject::fitting(text, 11) == text);
}

TEST_CASE("a client's store is usable again, however far its close came") {
  Hosts net;
  net.client("c", {.urls = {"r"}}, true);
  for (int start = 0; start < 3; ++start) {
    net.node("c").add(7);
    net.node("c").retire();
    net.run(10s);
    CHECK(net.node("c").phase() == (start == 0 ? Phase::draining : Phase::retired));
    net.kill("c");
    if (start == 0) net.server("r", 0);
    net.start("c");
  }
  CHECK(net.node("r").value() == 21);
}

TEST_CASE("a watermark shows a store that has lost commits") {
  Hosts net;
  net.server("other", 0);
  net.server("r", 0);
  const MemoryStore early = net["r"].disk;
  const std::string early_mark = net["r"].watermark;
  net.node("r").add(1);
  net.run();
  const std::string mark = net["r"].watermark;
  CHECK(mark.size() == early_mark.size());
  const auto open = [&](const MemoryStore& disk, const std::string& watermark) {
    return Host<Count>(Count{}, net["r"].options, disk.rows(), watermark).node().value();
  };
  CHECK_THROWS_WITH(open(early, mark), ContainsSubstring("holds 1 commits, but 2 were made"));
  CHECK_THROWS_AS(open({}, mark), StoreError);
  for (const auto& harmless : {mark, early_mark, mark.substr(1), net["other"].watermark}) {
    CHECK(open(net["r"].disk, harmless) == 1);
  }
}

TEST_CASE("a store of another node, or with a row missing, does not open") {
  Hosts net;
  net.server("r", 0);
  const std::vector<Row> rows = net["r"].disk.rows();
  CHECK(stored_type_name(rows) == "count");
  CHECK_THROWS_AS(Host<Count>(Count{}, {.id = "q", .fresh_id = "f", .tier = 0}, rows),
                  StoreMismatch);
  CHECK_THROWS_AS(Host<Count>(Count{}, {.fresh_id = "f", .urls = {"r"}}, rows), StoreMismatch);
  std::vector<Row> copy = rows;
  CHECK_THROWS_WITH(
      detail::HostRows(copy, 1, "tags"),
      "wrong type: the store has count, not tags. Open it with its own type, or change "
      "that with `handoff migrate`");
  for (const Row& row : rows) {
    copy = rows;
    std::erase(copy, row);
    CHECK_THROWS_AS(Host<Count>(Count{}, net["r"].options, copy), DecodeError);
  }
  CHECK_THROWS_WITH(StoreFormat::check(0, 0), ContainsSubstring("not a handoff data file"));
  CHECK_THROWS_WITH(StoreFormat::check(StoreFormat::application_id, 4),
                    ContainsSubstring("version 4"));
  CHECK_THROWS_WITH(StoreFormat::check(StoreFormat::backup_application_id, 1),
                    ContainsSubstring("handoff restore"));
}

TEST_CASE("a restored root counts on under a new id") {
  Hosts net;
  net.server("q", 0);
  net.server("r", 0, {.urls = {"q"}});
  net.node("r").add(100);
  net.run();
  const std::vector<Row> backup = net["r"].disk.rows();
  net.node("r").add(10);
  net.run();
  net.kill("r");
  for (const char* used : {"q", "r"}) {
    CHECK_THROWS_AS(restore_store(Count{}, backup, used), std::invalid_argument);
  }
  const auto restored = restore_store(Count{}, backup, "r2");
  CHECK(restored.old == Peer{"r", 0});
  net["r"].disk = {};
  net["r"].disk.write(restored.rows);
  net["r"].options.id = {};
  net.start("r");
  net.node("r").add(3);
  net.run(10s);
  CHECK(net.node("r").id() == "r2");
  CHECK(net.node("r").value() == 113);
  CHECK(net.node("q").value() == 113);
}

TEST_CASE("a URL is parsed strictly") {
  for (const char* text : {"tcp://127.0.0.1:0", "tls://[::1]:65535", "nats://a.example:1/b-2"}) {
    CHECK(Url::parse(text).str() == text);
  }
  for (const char* text : {"", "tcp", "host:1", "http://h:1", "tcp://h", "tcp://h:", "tcp://:1",
                           "tcp://h:65536", "tcp://h:-1", "tcp://::1:1", "tcp://[:1",
                           "tcp://h:1/path", "tcp://a b:1", "nats://h:1", "nats://h:1/a.*"}) {
    CAPTURE(text);
    CHECK_THROWS_AS(Url::parse(text), std::invalid_argument);
  }
  CHECK_THROWS_WITH(Url::parse("tcp://me:secret@h:1"), !ContainsSubstring("secret"));
}

TEST_CASE("an address beyond loopback needs TLS and a token") {
  const auto url = [](const std::string& host) { return Url::parse("tcp://" + host + ":1"); };
  for (const char* host : {"localhost", "127.9.8.7", "[::1]"}) {
    CHECK_NOTHROW(url(host).require_safe(false, false, false));
  }
  for (const char* host : {"0.0.0.0", "[::]", "127.0.0.1.example", "127.a.b.example", "127.0.0."}) {
    CHECK_THROWS_WITH(url(host).require_safe(false, false, false),
                      ContainsSubstring("needs TLS and a token"));
    CHECK_THROWS_WITH(url(host).require_safe(true, false, false), ContainsSubstring("a token"));
    CHECK_THROWS_WITH(url(host).require_safe(false, true, false), ContainsSubstring("needs TLS."));
    CHECK_NOTHROW(url(host).require_safe(true, true, false));
    CHECK_NOTHROW(url(host).require_safe(false, false, true));
  }
}

}  // namespace
}  // namespace handoff::test::operations
