// What the C++ shell adds to labels and changes of tokens: defaults, files and signals.

#include <unistd.h>

#include <atomic>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <csignal>
#include <fstream>
#include <handoff/net/client.hpp>
#include <handoff/net/server.hpp>
#include <handoff/plugins/counter/counter.hpp>
#include <string>
#include <thread>

#include "site.hpp"

namespace handoff::test::shell::daily {
namespace {

using Catch::Matchers::ContainsSubstring;
using Catch::Matchers::EndsWith;

void replace(const fs::path& path, const std::string& text) {
  std::ofstream(path.string() + ".new", std::ios::binary) << text;
  fs::rename(path.string() + ".new", path);
}

bool rises_above(const std::atomic<int>& count, int before) {
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  while (count <= before && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(1ms);
  }
  return count > before;
}

TEST_CASE("a C++ client has a label, by default with its process id") {
  const Site site;
  const Server<CounterPlugin> server(site.server());
  ClientOptions options = site.client();
  options.wait = 1min;
  const Client<CounterPlugin> unnamed(options);
  CHECK_THAT(server.status().clients.at(0).label, EndsWith(':' + std::to_string(::getpid())));
  options.label = " web-3";
  const Client<CounterPlugin> named(options);
  CHECK(server.status().clients.at(0).label == " web-3");
  options.label = "a\nb";
  CHECK_THROWS_AS(Client<CounterPlugin>(options), std::invalid_argument);
}

TEST_CASE("a signal makes a C++ server read its tokens again, and a client follows its file") {
  const Site site;
  const fs::path file = site / "token";
  std::atomic<int> reloads = 0;
  std::atomic<int> errors = 0;
  ServerOptions options = site.server();
  options.token_files.client = file;
  options.reload_signals = {SIGHUP};
  options.log = [&](const LogLine& line) {
    if (line.text.starts_with("reloaded")) ++reloads;
    if (line.text.starts_with("the old credentials stay")) ++errors;
  };
  CHECK_THROWS_WITH(Server<CounterPlugin>(options), ContainsSubstring("No such file"));
  replace(file, "\xEF\xBB\xBFold\r\n");
  Server<CounterPlugin> server(options);
  ClientOptions client_options = site.client();
  client_options.token_file = file;
  client_options.wait = 1min;
  Client<CounterPlugin> client(client_options);

  std::atomic<int> added = 0;
  std::jthread load([&](const std::stop_token& stop) {
    for (; !stop.stop_requested(); ++added) {
      client.incr();
      std::this_thread::sleep_for(100us);
    }
  });
  for (const std::string text : {"\n", "new\nold\n", "new\n"}) {
    const std::atomic<int>& outcomes = text == "\n" ? errors : reloads;
    const int before = outcomes;
    replace(file, text);
    REQUIRE(std::raise(SIGHUP) == 0);
    REQUIRE(rises_above(outcomes, before));
    REQUIRE(rises_above(added, added + 10));
    client.flush(1min);
  }
  load = {};
  client.close(1min);
  CHECK(server.value() == static_cast<std::uint64_t>(added));

  client_options.token_file.clear();
  client_options.token = "old";
  CHECK_THROWS_AS(Client<CounterPlugin>(client_options), AccessDenied);
  fs::remove(file);
  CHECK_THROWS_AS(server.reload(), std::invalid_argument);
  server.reload({.client_token = "old\n"});
  CHECK_NOTHROW(Client<CounterPlugin>(client_options));
}

}  // namespace
}  // namespace handoff::test::shell::daily
