// What has expired or was erased leaves the rows at once, and the disk at the next scrub.

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <chrono>
#include <handoff/core/random.hpp>
#include <handoff/host/erase_command.hpp>
#include <handoff/host/scrubber.hpp>
#include <string>
#include <vector>

#include "support/nodes.hpp"
#include "support/stats.hpp"

namespace handoff::test::scrubbing {
namespace {

using namespace std::chrono_literals;
using Net = Nodes<StatsMonoid>;
using Path = StatsMonoid::Path;

/// A block writes most keys as a difference from the one before, so its leaves are unpacked too.
bool holds(const std::vector<Row>& rows, const std::string& text) {
  std::string all;
  detail::PackedRows blocks;
  for (const Row& row : rows) {
    all += row.key + row.value;
    InputArchive body(detail::HostRows::body(row));
    if (detail::is_packed_row(row.key)) blocks.load_row(body, detail::RowKey(row.key));
  }
  std::move(blocks).unpack([&](const std::string& key, const auto& /*leaf*/) { all += key; });
  return all.find(text) != std::string::npos;
}

std::string key_of(std::uint64_t bucket) { return "<bucket " + std::to_string(bucket) + '>'; }

TEST_CASE("the batch that expires a bucket takes out its leaves, and no others") {
  const StatsMonoid monoid;
  Node<StatsMonoid> node(monoid, {.id = "r", .tier = GENERATE(0U, 1U)});
  MemoryStore store;
  const auto commit = [&](const Stats& delta) {
    node.add(delta);
    Output out = node.poll(Time{0});
    store.write(out.rows);
    node.stored(out.batch);
    return out;
  };
  CHECK(commit(pages("other", 100)).expired == Expired::nothing);
  for (const std::uint64_t bucket : {0U, 1U, 2U}) {
    CHECK(commit(recent_page(bucket, key_of(bucket))).expired == Expired::nothing);
  }
  REQUIRE((holds(store.rows(), key_of(0)) && holds(store.rows(), key_of(1))));
  CHECK(commit(recent_page(4, "new")).expired == Expired::some);
  CHECK_FALSE((holds(store.rows(), key_of(0)) || holds(store.rows(), key_of(1))));
  CHECK((holds(store.rows(), key_of(2)) && holds(store.rows(), "other99")));
}

TEST_CASE("a bucket that one root expires leaves the entries of idle and of lost roots") {
  Net net{StatsMonoid(GENERATE(Path::keyed, Path::plain, Path::not_monotone))};
  net.start("a", 0, {{"idle", 0}, {"late", 0}});
  net.start("idle", 0, {{"a", 0}}).add(recent_page(1, "<idle>"));
  net.start("late", 0, {{"a", 0}}).add(recent_page(2, "<late>"));
  net.run_for(5s);
  REQUIRE(holds(net.rows("idle"), "<late>"));
  net.down.insert("late");
  net["a"].add(recent_page(9, "new"));
  net.run_for(5s);
  for (const Id id : {"a", "idle"}) {
    CHECK_FALSE((holds(net.rows(id), "<idle>") || holds(net.rows(id), "<late>")));
  }
  // It would halt if another root had moved the head of its entry.
  net.down.clear();
  net.restart("late").add(recent_page(3, "<late>"));
  net.run_for(60s);
  for (const Id id : {"a", "idle", "late"}) {
    CHECK_FALSE(holds(net.rows(id), "<late>"));
    CHECK(net[id].value() == recent_page(9, "new"));
  }
}

TEST_CASE("under loss and restarts, no node keeps a row of an expired bucket") {
  const StatsMonoid monoid(GENERATE(Path::keyed, Path::not_monotone));
  Random random(GENERATE(1U, 2U, 3U));
  Net net(monoid);
  net.loses = [&](const Letter&) { return random.chance(0.2); };
  net.start("a", 0, {{"b", 0}});
  net.start("b", 0, {{"a", 0}});
  net.start("c", 1, {{"b", 0}, {"a", 0}});
  const std::vector<Id> ids{"a", "b", "c"};
  Stats total;
  for (std::uint64_t step = 0; step < 40; ++step) {
    const std::uint64_t bucket = (step / 4) + random.below(4);
    monoid.plus(total, recent_page(bucket, key_of(bucket)));
    net[ids[random.below(3)]].add(recent_page(bucket, key_of(bucket)));
    net.run_for(1ms * (1 + random.below(60)));
    if (random.chance(0.3)) net.restart(ids[random.below(3)]);
  }
  net.loses = {};
  net.run_for(60s);
  CHECK((net["a"].value() == total && net["b"].value() == total));
  for (std::uint64_t bucket = 0; bucket + 3 <= total.recent.head; ++bucket) {
    for (const Id& id : ids) CHECK_FALSE(holds(net.rows(id), key_of(bucket)));
  }
}

TEST_CASE("a server that owes a scrub keeps an erasure from finishing") {
  Net net{StatsMonoid()};
  net.extensions = true;
  net.start("a", 0, {{"b", 0}}).add(page("alice"));
  net.start("b", 0, {{"a", 0}}).owes_scrub(true);
  net["a"].erase(7, {.keys = {"alice"}, .prefixes = {}});
  net.run_for(5s);
  CHECK(net["a"].erasure(7).with_text == std::vector<Id>{"b"});
  net["b"].owes_scrub(false);
  net.run_for(5s);
  CHECK(net["a"].erasure(7).with_text.empty());
}

TEST_CASE("scrubs for expiry take a hundredth of the time, and an erasure's does not wait") {
  detail::Scrubber scrubber(false);
  const Output expiring{.rows = {}, .batch = 1, .messages = {}, .expired = Expired::some};
  Duration spent{0};
  Time now{0};
  for (; now < 1000s; now += 100ms) {
    const bool scrubs = scrubber.plan(expiring, now) == Scrub::rewrite;
    scrubber.stored(now, now + (scrubs ? 50ms : 1ms));
    if (scrubs) spent += 50ms;
  }
  CHECK((spent >= 9s && spent <= 10200ms));
  CHECK(scrubber.plan({.rows = {}, .batch = 1, .messages = {}, .scrub = true}, now) ==
        Scrub::rewrite);
  scrubber.stored(now, now);
  CHECK_FALSE(scrubber.is_owed());
}

TEST_CASE("while a reader holds the log, nothing more is rewritten and the scrub stays owed") {
  detail::Scrubber scrubber(true);
  REQUIRE(scrubber.plan({}, 0s) == Scrub::rewrite);
  scrubber.fail(Scrub::empty_log);
  scrubber.stored(0s, 0s);
  CHECK((scrubber.is_urgent() && scrubber.deadline() > 0s));
  CHECK(scrubber.plan({.rows = {}, .batch = 1, .messages = {}, .scrub = true}, 1s) ==
        Scrub::empty_log);
  scrubber.stored(1s, 1s);
  CHECK((scrubber.is_urgent() && scrubber.plan({}, 1s) == Scrub::rewrite));
  scrubber.stored(1s, 1s);
  CHECK_FALSE((scrubber.is_urgent() || scrubber.is_owed()));
}

TEST_CASE("a scrub leaves commits half of the time, and what is erased meanwhile gets another") {
  detail::Scrubber scrubber(true);
  REQUIRE(scrubber.plan({}, 0s) == Scrub::rewrite);
  scrubber.pause(Scrub::copy);
  CHECK_FALSE(scrubber.stored(0s, 10ms));
  CHECK((scrubber.is_urgent() && scrubber.plan({}, 19ms) == Scrub::nothing));
  CHECK(scrubber.plan({.rows = {}, .batch = 1, .messages = {}, .scrub = true}, 20ms) ==
        Scrub::copy);
  CHECK((scrubber.stored(20ms, 30ms) && scrubber.is_urgent()));
  REQUIRE(scrubber.plan({}, 30ms) == Scrub::rewrite);
  scrubber.pause(Scrub::discard);
  scrubber.stored(30ms, 40ms);
  scrubber.hurry();
  REQUIRE(scrubber.plan({}, 40ms) == Scrub::discard);
  CHECK((scrubber.stored(40ms, 50ms) && !scrubber.is_owed()));
}

TEST_CASE("an erasure finishes with the first scrub that covers it, though more are owed") {
  Net net{StatsMonoid()};
  Node<StatsMonoid>& root = net.start("a", 0, {});
  root.owes_scrub(true);
  root.erase(7, {.keys = {"alice"}, .prefixes = {}});
  net.run_for(1s);
  root.scrub_began();
  root.erase(8, {.keys = {"bob"}, .prefixes = {}});
  net.run_for(1s);
  CHECK(root.unfinished_erasures().size() == 2);
  root.scrub_ended();
  net.run_for(1s);
  CHECK(root.unfinished_erasures() == std::vector<std::uint64_t>{8});
}

TEST_CASE("an erase command outlasts lost and repeated pieces, and erases once") {
  const HostOptions options{.fresh_id = "run", .tier = 0};
  detail::ConnectionTable connections(options);
  detail::EraseRequests requests;
  Node<StatsMonoid> node(StatsMonoid(), {.id = "r", .tier = 0});
  node.add(pages("key", 200));
  Selection selection;
  for (int n = 1; n < 200; ++n) selection.keys.push_back("key" + std::to_string(n));
  EraseCommand command(selection, "");
  command.limit_messages(300);
  const auto send = [&](const std::vector<std::string>& messages) {
    const Connection connection = connections.accept(0s);
    for (const std::string& message : messages) {
      REQUIRE(message.size() <= 300);
      const auto hello = detail::Hello::from(Envelope::open(std::string_view(message).substr(4)));
      const auto answer = requests.obey(node, connections, connection, hello.payload);
      if (answer) return command.feed(detail::with_length(answer->to_bytes()));
    }
    return false;
  };
  REQUIRE(send(command.request()));
  std::vector<std::string> pieces = command.request();
  pieces.erase(pieces.begin() + 2);
  REQUIRE(send(pieces));
  CHECK((node.value().pages.size() == 200 && !command.finished()));
  pieces = command.request();
  pieces.insert(pieces.begin(), std::string(pieces.front()));
  REQUIRE(send(pieces));
  node.add(page("key5"));
  command.request();
  REQUIRE(send(pieces));
  CHECK(node.value().pages.size() == 2);
}

}  // namespace
}  // namespace handoff::test::scrubbing
