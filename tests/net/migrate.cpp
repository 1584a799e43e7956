#include <catch2/catch_test_macros.hpp>
#include <cstdint>
#include <handoff/monoids/record.hpp>
#include <handoff/net/client.hpp>
#include <handoff/net/migrate.hpp>
#include <handoff/net/server.hpp>
#include <handoff/plugins/counter/counter.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <stdexcept>
#include <type_traits>

#include "site.hpp"

namespace handoff::test::shell {
namespace {

struct Work {
  std::uint64_t jobs = 0;
  CounterMapPlugin::Counts hits;
};

TEST_CASE("a C++ server is migrated, and counts clients of its earlier types") {
  const Site site;
  const auto hits = field("hits", &Work::hits, MapOf<Count>());
  const auto wider = record(field("jobs", &Work::jobs, Count()), hits);
  const auto renamed = record(field("tasks", &Work::jobs, Count()), hits);
  const auto count_one = [&] {
    Client<CounterMapPlugin> client(site.client());
    client.record("key");
    client.refresh();
    client.close();
    return client.value().at("key");
  };
  const fs::path data = site.server().data;
  const MigrateOptions into{.into = "hits"};
  {
    const Server<CounterMapPlugin> server(site.server());
    CHECK(count_one() == 1);
    CHECK_THROWS_AS(migrate(data, CounterMapPlugin(), wider, into), StoreLocked);
  }
  CHECK_THROWS_AS(migrate(data, CounterMapPlugin(), wider), std::invalid_argument);
  CHECK_THROWS_AS(migrate(data, CounterPlugin(), wider, {.into = "jobs"}), MonoidMismatch);
  CHECK(migrate(data, CounterMapPlugin(), wider, into).steps.size() == 2);
  CHECK(migrate(data, CounterMapPlugin(), wider, into).steps.empty());
  CHECK(migrate(data, wider, renamed, {.rename = {{"jobs", "tasks"}}}).steps.size() == 1);
  const Server<std::remove_const_t<decltype(renamed)>> server(site.server(), renamed);
  CHECK(count_one() == 2);
  CHECK(server.value().hits.at("key") == 2);
}

}  // namespace
}  // namespace handoff::test::shell
