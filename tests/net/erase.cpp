#include <sqlite3.h>

#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_exception.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <fstream>
#include <handoff/net/client.hpp>
#include <handoff/net/erase.hpp>
#include <handoff/net/server.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <sstream>
#include <string>

#include "site.hpp"

namespace handoff::test::shell {
namespace {

bool on_disk(const Site& site, const std::string& text) {
  std::ostringstream bytes;
  for (const auto& file : fs::directory_iterator(site / "")) {
    bytes << std::ifstream(file.path(), std::ios::binary).rdbuf();
    bytes.clear();  // an empty file counts as a failure
  }
  return bytes.str().find(text) != std::string::npos;
}

TEST_CASE("erase returns when the keys have left the files, and waits for a reader") {
  using Catch::Matchers::ContainsSubstring;
  using Catch::Matchers::MessageMatches;
  const Site site;
  const Selection prefix{.keys = {}, .prefixes = {"<bob"}};
  CHECK_THROWS_AS(erase(site.url(), prefix), Error);
  CHECK_THROWS_AS(erase(site.url(), Selection::everything()), std::invalid_argument);
  ServerOptions options = site.server();
  options.id = "root";
  options.credentials = {"client", "peer"};
  const Server<CounterMapPlugin> server(options);
  ClientOptions calling = site.client();
  calling.token = "client";
  Client<CounterMapPlugin> client(calling);
  Selection many;
  for (int n = 0; n < 1500; ++n) many.keys.push_back("<alice " + std::to_string(n) + '>');
  for (const std::string& key : many.keys) client.incr(key);
  for (const char* key : {"<bob 1>", "<bob 2>", "<carol>"}) client.incr(key);
  client.flush(60s);
  REQUIRE(on_disk(site, "<alice"));

  CHECK_THROWS_AS(erase(site.url(), many, {.token = "client"}), AccessDenied);
  erase(site.url(), many, {.token = "peer", .timeout = 60s});
  CHECK_FALSE(on_disk(site, "<alice"));

  sqlite3* reader = nullptr;
  sqlite3_open(options.data.c_str(), &reader);
  CHECK(sqlite3_exec(reader, "BEGIN; SELECT count(*) FROM rows", {}, {}, {}) == SQLITE_OK);
  CHECK_THROWS_MATCHES(erase(site.url(), prefix, {.token = "peer", .timeout = 1s}), Timeout,
                       MessageMatches(ContainsSubstring("on the disk of \"root\"")));
  sqlite3_close(reader);
  erase(site.url(), prefix, {.token = "peer", .timeout = 60s});
  CHECK_FALSE(on_disk(site, "<bob"));
  client.refresh(Selection::everything(), 60s);
  CHECK(show(CounterMapPlugin::monoid(), client.value()) == R"({"<carol>": 1})");
}

}  // namespace
}  // namespace handoff::test::shell
