#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <chrono>
#include <handoff/host/host.hpp>
#include <string>
#include <vector>

#include "support/hosts.hpp"

namespace handoff::test::connections {
namespace {

using namespace std::chrono_literals;
using Catch::Matchers::ContainsSubstring;
using detail::Answer;
using detail::Hello;

const Credentials tokens{.client_token = "for clients", .peer_token = "for peers"};

Hello hello_of(const Id& id, Tier tier = client_tier) {
  Hello hello;
  hello.id = id;
  hello.tier = tier;
  hello.run = "a run";
  hello.fingerprint = fingerprint(Count{});
  hello.type_name = "counter";
  hello.max_pending_bytes = HostOptions().tuning.max_pending_bytes;
  hello.max_key_bytes = 4096;
  return hello;
}

std::string framed(const Hello& hello) { return detail::with_length(hello.to_bytes()); }

/// The last that a server said, on a connection that it must have closed.
Answer answer_on(Hosts& net, const Hosts::End& end) {
  REQUIRE_FALSE(net.is_open(end));
  detail::StreamReader reader;
  reader.feed(net.heard(end));
  Answer answer;
  while (const auto message = reader.next(max_message_bytes)) {
    const Envelope envelope = Envelope::open(*message);
    if (envelope.kind == Kind::answer) answer = Answer::from(envelope);
  }
  return answer;
}

void check_ends(Hosts& net, const Hosts::End& end, Outcome outcome, const std::string& cause) {
  const Answer answer = answer_on(net, end);
  CHECK(answer.outcome == outcome);
  CHECK_THAT(answer.text, ContainsSubstring(cause));
}

/// A new node's first request to the root "r".
std::string request_from(const Id& id, Tier tier) {
  Node<Count> node(Count{}, {.id = id, .tier = tier, .peers = {{"r", 0}}, .durable = false});
  node.add(1000);
  return detail::with_length(node.poll({}).messages.at(0).bytes);
}

TEST_CASE("a host hands off, reads and retires without waiting for a timer") {
  Hosts net;
  net.server("r", 0);
  net.server("s", 1, {.urls = {"r"}});
  net.client("c", {.urls = {"s"}});
  net.node("c").add(5);
  const auto ticket = net.node("c").refresh();
  net.run();
  CHECK(net.node("c").refreshed(ticket));
  CHECK(net.node("c").value() == 5);
  net.node("c").retire();
  net.run();
  CHECK(net.node("c").phase() == Phase::retired);
  CHECK(net.node("s").census().slots == 0);
  net.run(10min);
  for (const char* name : {"r", "s", "c"}) {
    CHECK(net.host(name).settled());
    CHECK_FALSE(net.host(name).next_deadline());
  }
}

TEST_CASE("a host acknowledges nothing that is not stored") {
  Hosts net;
  net.server("r", 0);
  net.client("c", {.urls = {"r"}});
  net["r"].disk_stalls = true;
  net.node("c").add(1);
  CHECK_FALSE(net.flush("c", 1min));
  CHECK_FALSE(net.host("r").settled());
  net.kill("r");
  net["r"].disk_stalls = false;
  net.start("r");
  CHECK(net.flush("c", 10s));
  net.kill("r");
  net.start("r");
  CHECK(net.node("r").value() == 1);
  CHECK_THROWS_AS(net.host("r").stored(net.now), std::invalid_argument);
}

TEST_CASE("a host neither dials nor greets until its id is stored") {
  Hosts net;
  net.server("s", 0, {.urls = {"nowhere"}});
  net.kill("s");
  net["s"].disk_stalls = true;
  net["s"].dials = 0;
  net.start("s");
  CHECK_FALSE(net.host("s").started());
  CHECK(net["s"].dials == 0);
  check_ends(net, net.call("s", framed(hello_of("c"))), Outcome::try_again, "starting");
}

TEST_CASE("a hello that does not fit is refused with its cause") {
  Hosts net;
  net.server("r", 0);
  net.server("s", 1, {.urls = {"r"}});
  const auto refused = [&](const Hello& hello, Outcome outcome, const char* cause) {
    check_ends(net, net.call("r", framed(hello)), outcome, cause);
  };
  Hello hello = hello_of("c");
  ++hello.fingerprint;
  hello.type_name = "tags\x1b[2J";
  refused(hello, Outcome::wrong_type, R"("r" has count, but "c" has tags?[2J)");
  hello = hello_of("c");
  ++hello.max_key_bytes;
  refused(hello, Outcome::refused, "the limits differ");
  refused(hello_of("c", client_tier + 1), Outcome::refused, "tier 128");
  refused(hello_of("r", 0), Outcome::refused, "a data file was copied");
  refused(hello_of("s"), Outcome::refused, "known as a server of tier 1");
  CHECK(net.node("r").peers() == std::vector<Peer>{{"s", 1}});
}

TEST_CASE("bytes that are no hello end their connection only") {
  Hosts net;
  net.server("r", 0);
  const auto good = net.call("r", framed(hello_of("good")));
  std::string damaged = framed(hello_of("c"));
  ++damaged.back();
  check_ends(net, net.call("r", "GET / HTTP/1.1\r\n"), Outcome::refused, "another protocol");
  check_ends(net, net.call("r", damaged), Outcome::refused, "checksum");
  check_ends(net, net.call("r", std::string(4, '\0')), Outcome::refused, "truncated");
  check_ends(net, net.call("r", request_from("c", client_tier)), Outcome::try_again, "no hello");
  net.say(good, framed(hello_of("good")));
  CHECK(net.is_open(good));
  net.say(good, std::string("\x01\x00\x10\x00", 4));
  check_ends(net, good, Outcome::refused, "1048577 bytes is over the limit");
}

TEST_CASE("a long packet in place of a lost hello is no refusal") {
  Hosts net;
  net.server("r", 0);
  net["r"].mute = true;
  net.client("c", {.urls = {"r"}});
  std::string packet = request_from("s", 1).substr(detail::length_bytes);
  packet.resize(20'000);
  net.host("c").received(1, detail::with_length(packet), net.now);
  CHECK_THAT(net.host("c").problems().at(0), ContainsSubstring("no hello"));
  CHECK_NOTHROW(net.host("c").throw_if_refused());
}

TEST_CASE("a token gives its role and no other") {
  Hosts net;
  net.server("r", 0, {.credentials = tokens});
  const auto call = [&](Tier tier, const std::string& token) {
    Hello hello = hello_of("n" + std::to_string(tier), tier);
    hello.token = token;
    return net.call("r", framed(hello));
  };
  check_ends(net, call(client_tier, ""), Outcome::denied, "a token is needed");
  for (const char* wrong : {"for client", "for clientsfor clients", "For clients"}) {
    check_ends(net, call(client_tier, wrong), Outcome::denied, "the token is wrong");
  }
  check_ends(net, call(0, tokens.client_token), Outcome::denied, "act as a server");
  CHECK(net.node("r").peers().empty());
  CHECK(net.is_open(call(client_tier, tokens.client_token)));
  CHECK(net.is_open(call(0, tokens.peer_token)));

  CHECK(net.ask("r", Command(Purpose::status, tokens.client_token)));
  CHECK_THROWS_AS(net.ask("r", Command(Purpose::status)), AccessDenied);
  CHECK_THROWS_AS(net.ask("r", Command(Purpose::drain, tokens.client_token)), AccessDenied);
  CHECK_THROWS_AS(net.ask("r", Command(Purpose::forget, tokens.client_token, "x")), AccessDenied);

  net.server("q", 0, {.credentials = {.client_token = "only"}});
  check_ends(net, net.call("q", framed(hello_of("p", 0))), Outcome::denied, "a token is needed");
}

TEST_CASE("a client cannot speak as a server") {
  Hosts net;
  net.server("r", 0);
  check_ends(net, net.call("r", framed(hello_of("c")) + request_from("c", 0)), Outcome::refused,
             "speaks as");
  check_ends(net, net.call("r", framed(hello_of("c")) + request_from("d", client_tier)),
             Outcome::refused, "speaks as");
  CHECK(net.node("r").value() == 0);

  const auto early = net.call("r", framed(hello_of("q")));
  net.server("q", 0, {.urls = {"r"}});
  check_ends(net, early, Outcome::refused, "the id of a server");
  net.node("r").add(2);
  net.run();
  CHECK(net.node("q").value() == 2);
}

TEST_CASE("a client's error is the refusal, once every server has given one") {
  Hosts net;
  net.server("r", 0, {.credentials = tokens});
  net.client("c", {.urls = {"r", "down"}, .credentials = {.client_token = "wrong"}});
  CHECK_NOTHROW(net.host("c").throw_if_refused());
  CHECK_THROWS_WITH(net.host("c").throw_if_refused(true), "r: the token is wrong");
  net.server("down", 0, {.credentials = tokens});
  net.run(1s);
  CHECK_THROWS_AS(net.host("c").throw_if_refused(), AccessDenied);

  net.kill("r");
  net["r"].options.credentials.client_token = "wrong";
  net.start("r");
  net.node("c").add(1);
  CHECK(net.flush("c", 10s));
  CHECK_NOTHROW(net.host("c").throw_if_refused());
}

TEST_CASE("a full server refuses clients, but not peers, until one is idle") {
  Hosts net;
  net.server("r", 0, {.max_connections = 2});
  net.client("idle", {.urls = {"r"}});
  net.run(1s);
  const auto later = net.call("r", framed(hello_of("later")));
  check_ends(net, net.call("r", framed(hello_of("c"))), Outcome::try_again, "limit of 2");
  CHECK(net.is_open(net.call("r", framed(hello_of("q", 1)))));
  CHECK(net.ask("r", Command(Purpose::status)));
  net.run(4s);
  CHECK(net.is_open(net.call("r", framed(hello_of("c")))));
  CHECK(net.is_open(later));
  net.run(1min);
  CHECK(net["idle"].dials == 1);
  net.node("idle").add(3);
  CHECK(net.flush("idle"));
}

TEST_CASE("silent and slow connections hold up nobody") {
  Hosts net;
  net.server("r", 0, {.max_connections = 1});
  std::vector<Hosts::End> silent;
  silent.reserve(64);
  for (int count = 0; count < 64; ++count) silent.push_back(net.call("r"));
  net.client("c", {.urls = {"r"}});
  net.node("c").add(1);
  CHECK(net.flush("c"));
  check_ends(net, silent.front(), Outcome::try_again, "sent no hello");
  for (const char byte : framed(hello_of("slow")).substr(0, 5)) {
    CHECK(net.is_open(silent.back()));
    net.say(silent.back(), {byte});
    net.run(1s);
  }
  CHECK_FALSE(net.is_open(silent.back()));
  CHECK(net.host("r").status(net.now).connections == 1);
}

TEST_CASE("nothing is queued for a connection that does not read") {
  Hosts net;
  net.server("r", 0);
  const auto end = net.call("r", framed(hello_of("c")));
  net.heard(end);
  net.host("r").congested(1, true);
  net.say(end, request_from("c", client_tier));
  CHECK(net.heard(end).empty());
  net.host("r").congested(1, false);
  net.say(end, request_from("c", client_tier));
  CHECK_FALSE(net.heard(end).empty());
}

TEST_CASE("a client dials with backoff, and logs a cause once") {
  Hosts net;
  net.client("c", {.urls = {"r"}});
  net.node("c").add(7);
  CHECK_FALSE(net.flush("c", 1min));
  CHECK(net["c"].dials > 10);
  CHECK(net["c"].dials < 20);
  CHECK(net["c"].log == std::vector<std::string>{"r: connection refused"});
  CHECK(net.host("c").problems() == net["c"].log);
  net.server("r", 0);
  CHECK(net.flush("c", 7s));
  CHECK(net.host("c").problems().empty());
}

TEST_CASE("a client moves at once from a server whose connection ends") {
  Hosts net;
  net.server("a", 0);
  net.server("b", 0, {.urls = {"a"}});
  net.client("c", {.urls = {"a", "b"}});
  const std::string first = net.node("c").server().str();
  net.kill(first);
  net.node("c").add(4);
  CHECK(net.flush("c"));
  net.start(first);
  net.run(10s);
  CHECK(net.node(first).value() == 4);
}

TEST_CASE("a connection on which requests go unanswered is made anew") {
  Hosts net;
  net.server("a", 0);
  net.server("b", 0, {.urls = {"a"}});
  // Either side may be the one that notices.
  for (const auto& [asker, other] : {std::pair{"a", "b"}, std::pair{"b", "a"}}) {
    const std::size_t dials = net["b"].dials;
    net[other].mute = true;
    net.node(asker).add(1);
    net.run(14s);
    CHECK(net["b"].dials == dials);
    net.run(2s);
    CHECK(net["b"].dials > dials);
    net[other].mute = false;
    net.run(30s);
  }
  CHECK(net.node("a").value() == 2);
  CHECK(net.node("b").value() == 2);
}

TEST_CASE("servers may all have one list of peers, themselves included") {
  Hosts net;
  net.server("b", 0, {.urls = {"a", "b"}});
  net.server("a", 0, {.urls = {"a", "b"}});
  net.node("a").add(1);
  net.node("b").add(2);
  net.run(1min);
  CHECK(net["a"].dials == 2);
  for (const char* name : {"a", "b"}) {
    CHECK(net.node(name).value() == 3);
    CHECK(net.host(name).status(net.now).connections == 2);
    CHECK(net.host(name).problems().empty());
  }
}

TEST_CASE("other tuning leaves the limit on keys as it is") {
  Hosts net;
  net.server("r", 0);
  net.client("c", {.urls = {"r"}, .tuning = {.retry_max = 1s}});
  net.node("c").add(1);
  CHECK(net.flush("c"));
  CHECK(net.node("c").tuning().max_key_bytes == 4096);
  CHECK(Node<Count>(Count{}, {.id = "bare"}).tuning().max_key_bytes == 0);
}

TEST_CASE("roots that are not each other's peers are warned of, once") {
  Hosts net;
  net.server("a", 0);
  net.server("b", 0);
  net.server("friend", 0, {.urls = {"a"}});
  net.server("s", 1, {.urls = {"a"}});
  net.client("content", {.urls = {"a", "a", "friend", "s"}});
  CHECK(net["content"].log.size() == 4);  // one for each connection
  net.client("c", {.urls = {"a", "b"}});
  net.server("t", 1, {.urls = {"b", "a"}});
  net.kill("a");
  net.start("a");
  net.run(10s);
  const std::string warning = R"(the roots "a" and "b" are not each other's peers, )"
                              "so each may have only a part of the total";
  for (const char* name : {"c", "t"}) {
    CHECK(std::count(net[name].log.begin(), net[name].log.end(), warning) == 1);
  }
}

TEST_CASE("a dialler takes a hello again, but not that of a second server") {
  Host<Count> host(Count{}, {.fresh_id = "c", .durable = false, .urls = {"url"}});
  const Connection connection = host.poll({}).dials.at(0).connection;
  host.connected(connection);
  host.received(connection, framed(hello_of("b", 0)) + framed(hello_of("b", 0)), {});
  CHECK(host.problems().empty());
  host.received(connection, framed(hello_of("a", 0)), {});
  CHECK_THROWS_WITH(host.throw_if_refused(),
                    ContainsSubstring(R"(url: two servers answer at one URL, "a" and "b")"));
}

TEST_CASE("a host whose store was rolled back halts for good") {
  Hosts net;
  net.server("r", 0);
  const MemoryStore copy = net["r"].disk;
  net.server("q", 0, {.urls = {"r"}});
  net.node("r").add(10);
  net.run();
  net.kill("r");
  net["r"].disk = copy;
  net["r"].watermark.clear();
  net.start("r");
  net.node("r").add(3);
  net.run(10s);
  CHECK(net.host("r").halted());
  CHECK(net.host("r").settled());
  CHECK_THROWS_AS(net.host("r").throw_if_refused(), IdReused);
  net.kill("r");
  CHECK_THROWS_AS(net.start("r"), IdReused);
}

TEST_CASE("bad host options are refused") {
  const auto refused = [](HostOptions options, const char* cause) {
    options.fresh_id = "fresh";
    CHECK_THROWS_WITH(options.validate(), ContainsSubstring(cause));
  };
  refused({}, "a client needs a server");
  refused({.tier = 1}, "needs a peer");
  refused({.tier = 128}, "from 0 to 126");
  refused({.tier = 0, .credentials = {"same", "same"}}, "must differ");
  refused({.tier = 0, .credentials = {std::string(1025, 'x')}}, "1024");
  refused({.tier = 0, .tuning = {.frame_bytes = max_message_bytes + 1}}, "1 MiB");
  refused({.tier = 0, .max_connections = 0}, "max_connections");
  refused({.tier = 0, .hello_timeout = 0s}, "hello_timeout");
}

}  // namespace
}  // namespace handoff::test::connections
