// Labels, forgetting by name, changes of tokens, and what a server says of its intake.

#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <chrono>
#include <set>
#include <string>
#include <vector>

#include "support/hosts.hpp"

namespace handoff::test::daily {
namespace {

using namespace std::chrono_literals;
using Catch::Matchers::ContainsSubstring;

/// Starts a client that falls silent once the server has opened a slot for it.
Id leave_a_slot(Hosts& net, const std::string& server, const std::string& label,
                bool vanishes = true) {
  const std::string name = "c" + std::to_string(net.node(server).state().dck);
  net.client(name, {.urls = {server}, .label = label});
  net[server].disk_stalls = true;
  net.node(name).add(1);
  net.run();
  net[name].mute = true;
  net[server].disk_stalls = false;
  net.run();
  Id id = net.node(name).id();
  REQUIRE(net.node(server).state().slots.contains(id));
  if (vanishes) net.kill(name);
  return id;
}

std::string forget(Hosts& net, const std::string& server, const Id& name) {
  return net.ask(server, Command(Purpose::forget_named, "", name)).value();
}

/// The keys and values that a server has stored.
std::string stored(Hosts& net, const std::string& server) {
  std::string all;
  for (const Row& row : net[server].disk.rows()) all += row.key + row.value;
  return all;
}

TEST_CASE("a slot's label and age outlast a crash, and go with the slot") {
  Hosts net;
  net.server("r", 0, {.clock_origin = 1000h});
  net.run(5s);
  const Id gone = leave_a_slot(net, "r", "web-3");
  net.kill("r");
  net["r"].options.clock_origin += 48h;  // as when a machine's clock starts anew
  net.start("r");
  net.client("live", {.urls = {"r"}, .label = "web-4"});
  const Status status = net.host("r").status(net.now);
  REQUIRE(status.clients.size() == 2);
  CHECK(status.clients[0].to_json() ==
        R"({"id": ")" + gone.str() +
            R"(", "label": "web-3", "connected": false, "idle_seconds": 172800})");
  CHECK((status.clients[1].label == "web-4" && status.clients[1].connected));
  CHECK((status.idle_slots == 1 && status.unlisted_clients == 0));
  CHECK_THAT(stored(net, "r"), ContainsSubstring("web-3"));
  forget(net, "r", gone);
  CHECK_THAT(stored(net, "r"), !ContainsSubstring("web-"));
}

TEST_CASE("a label takes no row, and no memory once its slot is gone") {
  const auto rows_with = [](const std::string& label) {
    Hosts net;
    net.server("r", 0);
    leave_a_slot(net, "r", label);
    return net["r"].disk.rows();
  };
  CHECK(rows_with("web-3").size() == rows_with("").size());

  detail::SlotLabels labels(rows_with("web-3"), {});
  REQUIRE(labels.size() == 1);
  std::vector<Row> batch = rows_with("web-3");
  for (Row& row : batch) row.value.clear();
  labels.complete(batch);
  CHECK(labels.size() == 0);
  labels.opened("c", "web-3", {});
  labels.sweep(std::set<Id>());
  CHECK(labels.size() == 0);
}

TEST_CASE("a label is bounded text, whoever sends it") {
  Hosts net;
  for (const std::string& label : {std::string(129, 'x'), std::string("a\x1b[2J"), {"\xff"}}) {
    CHECK_THROWS_WITH(net.client("c", {.urls = {"r"}, .label = label}), ContainsSubstring("label"));
  }
  detail::Hello hello;
  hello.id = hello.run = "c";
  hello.label = "\x1b\xff" + std::string(125, 'x') + "é";
  CHECK(detail::Hello::from(Envelope::open(hello.to_bytes())).label ==
        "??" + std::string(125, 'x'));
}

TEST_CASE("pages list every client once, each within a message") {
  Hosts net;
  net.server("r", 0, {.tuning = {.frame_bytes = 1024}});
  std::set<std::string> missing;
  for (int n = 0; n < 30; ++n) missing.insert(leave_a_slot(net, "r", std::string(128, '"')).str());
  net.run(1min);
  CHECK(net.host("r").status(net.now).unlisted_clients == 30);
  std::string page;
  for (Id after; !page.ends_with(R"("more": 0})");) {
    page = net.ask("r", Command(Purpose::clients, "", after)).value();
    REQUIRE(page.size() < 1000);
    const std::string mark = R"({"id": ")";
    for (auto at = page.find(mark); at != std::string::npos; at = page.find(mark, at)) {
      at += mark.size();
      after = page.substr(at, page.find('"', at) - at);
      REQUIRE(missing.erase(after.str()) == 1);
    }
  }
  CHECK(missing.empty());
}

TEST_CASE("a label forgets its clients that are not running") {
  Hosts net;
  net.server("r", 0);
  const Id first = leave_a_slot(net, "r", "web");
  leave_a_slot(net, "r", "web");
  const Id other = leave_a_slot(net, "r", "web-2");
  const Id running = leave_a_slot(net, "r", "web", false);
  CHECK_THAT(forget(net, "r", "web"),
             ContainsSubstring(first.str()) && ContainsSubstring(R"("running": 1, "more": 0)"));
  const auto& slots = net.node("r").state().slots;
  CHECK((slots.size() == 2 && slots.contains(other) && slots.contains(running)));
  CHECK_THROWS_WITH(forget(net, "r", "web"), ContainsSubstring("is running"));
}

TEST_CASE("an unknown name is refused and stores nothing, but a forget may be repeated") {
  Hosts net;
  net.server("r", 0);
  net.server("s", 1, {.urls = {"r"}});
  net.kill("s");
  const Id client = leave_a_slot(net, "r", "web");
  for (const Id& id : {client, Id("s")}) forget(net, "r", id);
  net.kill("r");
  net.start("r");
  const std::string before = stored(net, "r");
  CHECK_THROWS_WITH(forget(net, "r", "typo"), ContainsSubstring(R"(no id and no label "typo")"));
  for (const Id& id : {client, Id("s")}) {
    CHECK_THAT(forget(net, "r", id), ContainsSubstring(R"("slots": 0)"));
  }
  CHECK(stored(net, "r") == before);
  // The first release's command takes any id for a server's.
  CHECK(net.ask("r", Command(Purpose::forget, "", "stranger")));
  CHECK(net.node("r").knows("stranger"));
}

TEST_CASE("a restored server, and a peer that never met the old one, may forget its old id") {
  Hosts net;
  net.server("r", 0);
  net.server("old", 1, {.urls = {"r"}});
  leave_a_slot(net, "old", "web");
  net.kill("old");
  const auto restored = restore_store(Count{}, net["old"].disk.rows(), "new");
  net["old"].disk = {};
  net["old"].disk.write(restored.rows);
  net["old"].options.id = "new";
  net.start("old");
  net.server("later", 1, {.urls = {"r", "old"}});
  net.kill("r");
  for (const char* server : {"old", "later"}) {
    REQUIRE(!net.node(server).knows("old"));
    forget(net, server, "old");
    CHECK(net.node(server).knows("old"));
  }
}

TEST_CASE("blanks around a token are ignored, and a blank one is refused") {
  Hosts net;
  net.server("r", 0, {.credentials = {"\xEF\xBB\xBFnew\r\n\r\n old \n", "peer\n"}});
  for (const char* token : {"new", "old\n", "\xEF\xBB\xBFnew\r\n", "\nnew\nwrong"}) {
    CHECK(net.ask("r", Command(Purpose::status, token)));
  }
  for (const char* token : {"", "\n", "ne", "newold", "wrong\nnew"}) {
    CHECK_THROWS_AS(net.ask("r", Command(Purpose::status, token)), AccessDenied);
  }
  detail::Hello released;
  released.purpose = Purpose::status;
  released.token = "old\n";
  CHECK(!detail::check_access(released, net["r"].options.credentials));
  CHECK_THROWS_WITH(Credentials{"\r\n"}.validate(), ContainsSubstring("blank"));
  CHECK_THROWS_WITH((Credentials{"a\nb", "c\nb\n"}.validate()), ContainsSubstring("must differ"));
}

TEST_CASE("lines that may be one secret are one token, and none of them lets anyone in") {
  const std::string wide = std::string(63, 'Z') + '\n';
  const std::string hex(64, 'a');
  const std::vector<std::string> texts{
      '+' + wide + "gw8=\n",              // openssl rand -base64 50
      '+' + wide + '/' + wide,            // and 96
      '+' + wide + "gw8=\n" + hex,        // with a new token added
      std::string(76, 'Z') + "\r\nZZZZ",  // base64
      hex.substr(4) + "\nabcd",           // xxd -p
      hex + "\nabcd",
      std::string("Zm9vYmFy\nYg=="),
      "-----BEGIN KEY-----\n\n" + hex,
      "#clients\n" + hex,
      "---\n" + hex,
  };
  for (const std::string& text : texts) {
    INFO(text);
    CHECK(detail::first_token(text) == text);  // as a server of the first release expects it
    CHECK(detail::is_among(text, text));
    CHECK(!detail::is_among(text.substr(0, text.find('\n')), text));
    CHECK_THAT(Credentials{text}.caution(), ContainsSubstring("one token (client tokens: 1,"));
    const std::string both = text + "\n or\r\nnew";
    CHECK((detail::is_among(text, both) && detail::is_among("new", both)));
  }
  const std::string padded = std::string(43, 'Z') + '=';
  for (const std::string& first : {hex, padded, std::string("new")}) {
    for (const std::string& second : {std::string(64, 'b'), 'Y' + padded.substr(1), {"old"}}) {
      const std::vector<std::string_view> expected{first, second};
      CHECK(detail::tokens_in((first + '\n').append(second)) == expected);
    }
  }
  const Credentials old{'+' + wide};
  CHECK_THROWS_WITH(Credentials{old.client_token + '/' + wide}.validate_after(old),
                    ContainsSubstring("just `or`"));
  CHECK_NOTHROW(Credentials{old.client_token + "or\n/" + wide}.validate_after(old));
}

TEST_CASE("a reload ends just the connections whose token was withdrawn") {
  Hosts net;
  net.server("r", 0, {.credentials = {"new\nold", "p1"}});
  net.server("s", 1, {.urls = {"r"}, .credentials = {"", "p1"}});
  for (const char* name : {"old", "new"}) net.client(name, {.urls = {"r"}, .credentials = {name}});
  for (const Credentials& bad : {Credentials{}, {"new", ""}, {"p1", "p1"}, {"\n", "p1"}}) {
    CHECK_THROWS_AS(net.host("r").reload(bad, net.now), std::invalid_argument);
  }
  CHECK(net.host("r").status(net.now).connections == 3);
  net.host("r").reload({"new", "p2"}, net.now);
  for (const char* name : {"old", "new", "s"}) net.node(name).add(1);
  net.run(20s);
  CHECK((net.node("r").value() == 1 && net["new"].dials == 1));
  CHECK_THROWS_AS(net.host("old").throw_if_refused(), AccessDenied);
  net.host("old").reload({"new"}, net.now);
  net.host("s").reload({"", "p2"}, net.now);
  CHECK_NOTHROW(net.host("old").throw_if_refused());
  net.run(10s);
  CHECK(net.node("r").value() == 3);
}

TEST_CASE("a client learns that its server drains, also before it has anything to say") {
  Hosts net;
  net.server("r", 0);
  net.server("s", 1, {.urls = {"r"}});
  net.client("early", {.urls = {"s"}});
  net.ask("s", Command(Purpose::drain));
  net.client("late", {.urls = {"s"}});
  const std::vector<std::string> cause{
      R"(s: the server "s" is draining, and takes no new updates)"};
  CHECK((net.host("early").problems() == cause && net.host("late").problems() == cause));
  CHECK((net.host("early").was_accepted() && !net.host("late").was_accepted()));
  net.kill("s");
  CHECK_THAT(net.host("early").problems().at(0), ContainsSubstring("began draining"));
  net.server("t", 1, {.urls = {"r"}});
  net["late"].options.urls = {"t"};
  net.run(10s);
  CHECK((net.host("late").was_accepted() && net.host("late").problems().empty()));
}

}  // namespace
}  // namespace handoff::test::daily
