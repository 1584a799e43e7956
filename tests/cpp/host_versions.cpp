#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <handoff/host/session.hpp>
#include <handoff/laws/report.hpp>
#include <handoff/sim/model.hpp>
#include <handoff/sim/result.hpp>
#include <string>
#include <type_traits>
#include <vector>

#include "support/lifecycle.hpp"

namespace handoff::test::versions {
namespace {

using Catch::Matchers::ContainsSubstring;
using detail::Features;
using detail::Hello;
using lifecycle::Sum;

/// A client's hello as the first release wrote it, and then `more`.
std::string hello_with(const std::string& more) {
  return Envelope::wrap(Kind::hello, fingerprint(Sum{}), [&](OutputArchive& archive) {
    archive(Purpose::node, std::string(), Id("c"), client_tier, Id("run"), std::string("sum"),
            std::uint64_t{Tuning().max_pending_bytes}, std::uint64_t{4096}, std::uint64_t{0},
            std::vector<Id>());
    archive.raw(more);
  });
}

std::string later_fields(std::uint64_t version, std::uint64_t features) {
  std::string bytes;
  OutputArchive archive(bytes);
  archive(version, features, std::string("sum(x,)"));
  return bytes;
}

/// A root, and a client's Node that speaks to it after any hello.
struct Pair {
  explicit Pair(const std::string& hello) {
    root.received(connection, detail::with_length(hello), {});
    client.add(13);
  }

  /// Returns the root's last message.
  std::string exchange() {
    std::string last;
    for (int round = 0; round < 4; ++round) {
      for (const Write& write : root.poll({}).writes) {
        last = write.bytes.substr(detail::length_bytes);
        if (Envelope::open(last).kind == Kind::packet) client.receive(last, {});
      }
      for (const Outgoing& message : client.poll({}).messages) {
        try {
          root.received(connection, detail::with_length(message.bytes), {});
        } catch (const std::runtime_error& error) {
          CHECK(error.what() == std::string("unlucky"));
        }
      }
    }
    return last;
  }

  Sum monoid;
  Host<Sum> root{monoid, {.id = "r", .fresh_id = "run", .tier = 0, .durable = false}};
  Connection connection = root.accepted({});
  Node<Sum> client{Sum{}, {.id = "c", .tier = client_tier, .peers = {{"r", 0}}, .durable = false}};
};

TEST_CASE("a hello names its wire version and features, and one without them has none") {
  const Hello old = Hello::from(Envelope::open(hello_with({})));
  CHECK((old.newest_wire_version == 1 && old.features == 0 && old.signature.empty()));
  const std::string reply = Pair(hello_with({})).root.poll({}).writes.at(0).bytes;
  const Hello mine = Hello::from(Envelope::open(std::string_view(reply).substr(4)));
  CHECK((mine.newest_wire_version == wire_version && mine.features == 11));
  CHECK(mine.signature == "sum(x,)");
}

TEST_CASE("an earlier and a later release both hand off") {
  for (const std::string& more :
       {std::string(), later_fields(7, ~std::uint64_t{0}) + "\x01w\x09" + '\0' + "unknown"}) {
    Pair pair(hello_with(more));
    pair.exchange();
    CHECK(pair.root.node().value() == 13);
  }
}

TEST_CASE("only a node that has the feature is sent the outcome for a failed monoid") {
  for (const std::uint64_t features : {std::uint64_t{0}, Features::monoid_failures}) {
    Pair pair(hello_with(later_fields(1, features)));
    *pair.monoid.unlucky = 1;
    const std::string last = pair.exchange();
    const auto answer = detail::Answer::from(Envelope::open(last));
    CHECK(answer.outcome == (features == 0 ? Outcome::try_again : Outcome::monoid_failed));
    CHECK(answer.text == "the monoid of the server \"r\" failed: unlucky");
  }
}

TEST_CASE("an unknown command is refused, and is never taken for another") {
  for (const Purpose purpose : {Purpose::status, Purpose::drain, Purpose::forget}) {
    CHECK(command_named(to_string(purpose)) == purpose);
  }
  for (const char* verb : {"", "node", "drian", "Status"}) {
    CHECK_THROWS_WITH(command_named(verb), ContainsSubstring("there is no command"));
  }
  Hello later;
  later.purpose = static_cast<Purpose>(99);  // NOLINT(*EnumCastOutOfRange): a later release's
  CHECK_THROWS_AS(Command(later.purpose), std::invalid_argument);
  Pair pair(later.to_bytes());
  const std::string last = pair.exchange();
  CHECK_THAT(detail::Answer::from(Envelope::open(last)).text, ContainsSubstring("later release"));
  CHECK(pair.root.node().phase() == Phase::active);
}

TEST_CASE("results that have gained fields bind as they did in the first release") {
  auto [rows, batch, messages] = Output{.rows = {}, .batch = 7, .messages = {}};
  static_assert(std::is_same_v<decltype(messages), std::vector<Outgoing>>);
  CHECK((rows.empty() && batch == 7));

  Census census{1, 2, 3, 4};
  auto& [slots, tokens, notices, tombstones] = census;
  tombstones = slots + tokens + notices;
  CHECK(census == Census{1, 2, 3, 6});

  const auto [src, clocks] = SlotReport("c", Clocks{});
  static_assert(std::is_same_v<decltype(src), const Id>);
  const auto [ok, broken, failure, trace, states] = ModelResult{};
  static_assert(std::is_same_v<decltype(states), const std::size_t>);
  const auto [time, issued, reads, held, entries, clients, sent, bytes] = Sample{};
  static_assert(std::is_same_v<decltype(held), const Census>);
  const auto [signature, samples, values, seed, results] = LawReport{};
  static_assert(std::is_same_v<decltype(results), const std::vector<LawResult>>);
}

}  // namespace
}  // namespace handoff::test::versions
