#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/generators/catch_generators_range.hpp>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/core/random.hpp>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "support/nodes.hpp"
#include "support/replicas.hpp"
#include "support/stats.hpp"

// A reader, or a server above tier 0, downloads what is selected and new to it, and nothing else.

namespace handoff::test::reads {
namespace {

using namespace std::chrono_literals;

Selection named(std::vector<std::string> keys) { return {.keys = std::move(keys), .prefixes = {}}; }
Selection under(std::string prefix) { return {.keys = {}, .prefixes = {std::move(prefix)}}; }

Stats selected(const Stats& x, const Selection& selection) {
  const StatsMonoid monoid;
  return detail::part_at(monoid, x, detail::leaf_paths(monoid, x, &selection));
}

/// Root r, and a chain of `servers` above it: s1, s2 and so on. Readers c and d use the last.
struct Chain : Nodes<StatsMonoid> {
  Chain(bool extended, Tier servers, const Tuning& tuning = {}) : Nodes(StatsMonoid(), tuning) {
    extensions = extended;
    Peer last{"r", 0};
    start(last.id, 0);
    for (Tier tier = 1; tier <= servers; ++tier) {
      const Peer next{"s" + std::to_string(tier), tier};
      start(next.id, tier, {last});
      last = next;
    }
    for (const char* id : {"c", "d"}) start(id, client_tier, {last});
  }

  /// What has been sent to a node since the last call, page by page.
  std::vector<Stats> pages_for(const Id& id) {
    std::vector<Stats> found;
    for (std::size_t& at = counted_[id]; at < sent.size(); ++at) {
      if (sent[at].to == id) found.push_back(open(sent[at]).message.val.value_or(Stats{}));
    }
    return found;
  }

  std::size_t keys_for(const Id& id) {
    std::size_t keys = 0;
    for (const Stats& read : pages_for(id)) keys += read.pages.size();
    return keys;
  }

 private:
  std::map<Id, std::size_t> counted_;
};

TEST_CASE("no number of other selections costs a watch or a prefix its cursor") {
  Chain net(GENERATE(false, true), GENERATE(Tier{0}, Tier{1}));
  const auto prefix = [](int n) { return "/" + std::to_string(n) + "/"; };
  for (int n = 0; n <= 20; ++n) net["r"].add(pages(prefix(n), 2));
  net["c"].watch(2s, under(prefix(20)));
  for (int lap = 0; lap < 2; ++lap) {
    for (int n = 0; n < 20; ++n) {
      net["r"].add(page("/elsewhere"));
      CHECK(net.refresh("c", under(prefix(n))).pages.contains(prefix(n) + "1"));
    }
    net.run_for(3s);
    CHECK(net.keys_for("c") == (lap == 0 ? 42 : 0));
  }
}

TEST_CASE("a watch that grows, and refreshes that share a round, download only what is new") {
  const bool extended = GENERATE(false, true);
  Chain net(extended, GENERATE(Tier{0}, Tier{1}));
  auto& client = net["c"];
  for (const char* prefix : {"/a/", "/b/", "/c/"}) net["r"].add(pages(prefix, 5));
  client.watch(1h, under("/a/"));
  net.run_for(1s);
  CHECK(net.keys_for("c") == 5);
  client.watch(1h, named({"/b/0"}));
  net.run_for(1s);
  CHECK(net.keys_for("c") == 1);

  net["r"].add(page("/a/1"));
  net.refresh("c", under("/c/"));
  CHECK(net.keys_for("c") == 5);
  client.refresh(under("/a/"));
  client.refresh(named({"/b/0", "/b/1"}));
  CHECK(net.refresh("c", under("/c/")).pages.at("/a/1") == 2);
  CHECK(net.keys_for("c") == 2);
  CHECK(net.refresh("c") == net["r"].value());
  CHECK(net.keys_for("c") == (extended ? 3 : 15));
}

TEST_CASE("keys with many different cursors share a few round trips") {
  const bool extended = GENERATE(false, true);
  Chain net(extended, 0);
  Selection all;
  for (int n = 0; n < (extended ? 300 : 20); ++n) {
    all.keys.push_back(std::to_string(n));
    net["c"].refresh(named({all.keys.back()}));
    net["r"].add(page(all.keys[all.keys.size() / 2]));
    net.settle();
  }
  net.sent.clear();
  CHECK(net.refresh("c", all) == net["r"].value());
  CHECK(net.letters("c", "r").size() == (extended ? 2 : 1));
}

TEST_CASE("what is in no map is downloaded once, and with every selection") {
  Chain net(true, GENERATE(Tier{0}, Tier{1}));
  net["r"].add(pages("/", 3));
  for (std::uint64_t total = 1; total <= 2; ++total) {
    net["r"].add({.total = 1});
    for (const char* key : {"/0", "/1", "/2"}) CHECK(net.refresh("c", named({key})).total == total);
    CHECK(std::ranges::count(net.pages_for("c"), total, &Stats::total) == 1);
  }
}

TEST_CASE("a server fetches only what its readers select") {
  Chain net(GENERATE(false, true), 2);
  for (const char* prefix : {"/a/", "/b/"}) net["r"].add(pages(prefix, 10));
  CHECK(net.refresh("c", named({"/b/3"})) == page("/b/3"));
  CHECK(net.refresh("d", under("/a/")) == pages("/a/", 10));
  CHECK(net.refresh("c", under("/a/")).pages.size() == 11);
  for (const char* id : {"s1", "s2"}) {
    CHECK(net.keys_for(id) == 11);
    CHECK_FALSE(net[id].has_fetched());
  }

  // Not even after an erasure does it fetch for a reader that no longer asks.
  if (!net.extensions) return;
  net["r"].link({"s1", 1});
  net["s1"].link({"s2", 2});
  net["r"].erase(1, named({"/a/0"}));
  net.settle();
  CHECK(net.keys_for("s1") == 0);
  CHECK(net.refresh("d") == net["r"].value());
}

TEST_CASE("a cursor that a server gave before it had the keys misses none of them") {
  Chain net(GENERATE(false, true), 1, {.page_bytes = 20});
  net["r"].add(pages("/", 10));
  net.refresh("d", named({"/7"}));
  net.down = {"r"};
  const auto ticket = net["c"].refresh();
  net.run_for(5s);
  CHECK((!net["c"].refreshed(ticket) && net["c"].state().val == page("/7")));
  net.down = {};
  net.settle();
  CHECK(net["c"].value() == pages("/", 10));
}

TEST_CASE("a goal holds for one start of a server, and no late page of another reaches it") {
  Chain net(GENERATE(false, true), 1, {.page_bytes = 10});
  net["r"].add(pages("/", 10));
  net.refresh("d");
  const auto ticket = net["c"].refresh();
  const auto until_fresh_page = [&] {
    net.sent.clear();
    net.run_until([&] {
      if (net.sent.empty() || net.sent.back().to != "c") return false;
      return net.open(net.sent.back()).page.value_or(detail::ReadReply{}).fresh;
    });
    const Letter letter = net.sent.back();
    net.deliver(letter);
    return net.open(letter);
  };
  auto late = until_fresh_page();
  late.page->position.cursor = {.seen = 1000};
  net.restart("s1");
  net["r"].add(pages("/more/", 30));
  until_fresh_page();
  net["c"].receive(to_bytes(late), net.now);
  CHECK_FALSE(net["c"].refreshed(ticket));
  net.run_until([&] { return net["c"].refreshed(ticket); });
  CHECK(net["c"].value() == net["r"].value());
}

TEST_CASE("a refresh of a key or a small prefix does not wait for another reader's download") {
  const auto [extended, servers] = GENERATE(table<bool, Tier>({{false, 1}, {true, 1}, {true, 2}}));
  const Selection small = GENERATE(named({"/z"}), under("/z"));
  Chain net(extended, servers, {.page_bytes = 10});
  net["r"].add(pages("/", 40));
  net["r"].add(page("/z"));
  const auto everything = net["d"].refresh();
  for (std::uint64_t count = 1; count <= 2; ++count) {
    const Time start = net.now;
    CHECK(net.refresh("c", small).pages.at("/z") == count);
    CHECK(net.now - start <= 8 * (servers + 1) * Chain::latency);
    net["r"].add(page("/z"));
  }
  CHECK(net["s1"].state().val.pages.size() < 30);
  net.run_until([&] { return net["d"].refreshed(everything); });
  CHECK(net["d"].value().pages.size() == 41);
}

TEST_CASE("readers of the same keys share a server's download") {
  Chain net(true, 1, {.page_bytes = 20});
  net["r"].add(pages("/", 20));
  net["d"].refresh();
  net.run_for(5 * Chain::latency);
  CHECK(net.refresh("c") == pages("/", 20));
  CHECK(net.keys_for("s1") == 20);
}

TEST_CASE("a round's value is fresh only after its own flush") {
  Chain net(true, 1, {.page_bytes = 10});
  net["r"].add(pages("/", 30));
  net["d"].refresh();
  net.run_for(5 * Chain::latency);
  net["c"].add(page("/z"));
  net.refresh("c", named({"/z"}));
  CHECK(net["r"].value().pages.contains("/z"));
}

TEST_CASE("a packet with too many reads or pages is refused") {
  Chain net(true, 0);
  net.refresh("c");
  auto request = net.open(net.letters("c", "r").back());
  request.extensions.put(detail::Extension::reads, std::optional<Selection>(),
                         std::vector<detail::Read>(256));
  CHECK_THROWS_MATCHES(net["r"].receive(to_bytes(request), net.now), DecodeError,
                       says("too many reads"));
  auto reply = net.open(net.letters("r", "c").back());
  reply.extensions.put(detail::Extension::reads, std::vector<detail::ReadReply>(256));
  CHECK_THROWS_MATCHES(net["c"].receive(to_bytes(reply), net.now), DecodeError,
                       says("too many pages"));
}

TEST_CASE("any mix of selections reads exactly, and without faults gets no value twice") {
  const auto seed = GENERATE(range(std::uint64_t{0}, std::uint64_t{12}));
  CAPTURE(seed);
  Random random(seed);
  const bool faulty = seed % 2 == 1;
  Chain net(!faulty || seed % 4 == 1, static_cast<Tier>(seed % 3),
            {.page_bytes = (faulty || seed % 3 == 0) && random.chance(0.5) ? 16U : 1000U});
  if (faulty) net.loses = [&](const Letter& /*letter*/) { return random.chance(0.15); };
  const auto text = [&](std::uint64_t shortest) {
    std::string made;
    for (auto n = shortest + random.below(4 - shortest); n > 0; --n) made += "ab"[random.below(2)];
    return made;
  };
  std::set<std::pair<std::string, std::uint64_t>> downloaded;
  for (int step = 0; step < 25; ++step) {
    for (auto n = random.below(4); n > 0; --n) net["r"].add(page(text(1)));
    if (random.chance(0.2)) net["r"].add({.total = 1});
    if (faulty && random.chance(0.2)) {
      net.flush("r");
      net.restart(seed % 3 > 0 && random.chance(0.5) ? "s1" : "r");
    }
    Selection selection;
    for (auto n = random.below(3); n > 0; --n) selection.keys.push_back(text(1));
    for (auto n = random.below(3); n > 0; --n) selection.prefixes.push_back(text(0));
    const Stats& read = net.refresh(random.chance(0.7) ? "c" : "d", selection);
    REQUIRE(selected(read, selection) == selected(net["r"].value(), selection));
    if (faulty) continue;
    for (const Stats& got : net.pages_for("c")) {
      for (const auto& [key, count] : got.pages) REQUIRE(downloaded.emplace(key, count).second);
    }
  }
}

}  // namespace
}  // namespace handoff::test::reads
