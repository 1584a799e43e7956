#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <chrono>
#include <filesystem>
#include <fstream>
#include <handoff/net/client.hpp>
#include <handoff/net/server.hpp>
#include <handoff/plugins/counter/counter.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <optional>
#include <sstream>
#include <string>
#include <thread>
#include <vector>

#include "site.hpp"

namespace handoff::test::shell {
namespace {

using Catch::Matchers::ContainsSubstring;

using CounterServer = Server<CounterPlugin>;
using CounterClient = Client<CounterPlugin>;

template <class Condition>
bool eventually(const Condition& condition) {
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(1ms);
  }
  return true;
}

std::string contents(const fs::path& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

TEST_CASE("threads count exactly while their server restarts and their client closes") {
  const Site site;
  std::optional<CounterServer> server(site.server());
  ClientOptions options = site.client();
  options.data = site / "client.db";
  CounterClient client(options);
  client.watch(1ms);
  std::atomic<std::uint64_t> accepted = 0;
  std::atomic<bool> read_too_little = false;
  const auto work = [&] {
    try {
      for (std::uint64_t mine = 1;; ++mine) {
        client.incr();
        ++accepted;
        if (mine % 100 == 0 && client.value() < mine) read_too_little = true;
        if (mine % 1000 == 0) client.flush();
      }
    } catch (const ClientClosed&) {
      return;
    }
  };
  {
    const std::jthread a(work);
    const std::jthread b(work);
    const std::jthread c(work);
    for (int restart = 0; restart < 3; ++restart) {
      const std::uint64_t goal = server->value() + 5000;
      CHECK(eventually([&] { return server->value() > goal; }));
      server.emplace(site.server());
    }
    client.close();
  }
  CHECK(server->value() == accepted);
  CHECK_FALSE(read_too_little);
  CHECK(server->status().census.slots == 0);
}

TEST_CASE("updates arrive, and watched reads follow, without a call that waits") {
  const Site site;
  Client<Count> writer(site.client());
  CounterClient reader(site.client());
  CHECK_THROWS_AS(reader.value(), NotFetched);
  reader.watch(1ms);
  writer.add(2);
  const Server<Count> server(site.server());
  CHECK(eventually([&] { return reader.value() == 2; }));
  writer.record(3);
  writer.record(4);
  CHECK(eventually([&] { return reader.value() == 9; }));
}

TEST_CASE("a flush does not wait for updates to gather") {
  const Site site;
  const CounterServer server(site.server());
  ClientOptions options = site.client();
  options.linger = 1h;
  CounterClient client(options);
  for (std::uint64_t total = 1; total <= 3; ++total) {
    client.incr();
    client.flush();
    CHECK(server.value() == total);
  }
}

TEST_CASE("a close without a server reports what is pending, and a data file keeps it") {
  const Site site;
  ClientOptions options = site.client();
  options.data = site / "client.db";
  CounterClient first(options);
  CHECK_THROWS_AS(CounterClient(options), StoreLocked);
  CHECK_THROWS_AS(CounterClient(options), StoreError);
  first.incr(7);
  CHECK(eventually([&] {
    try {
      first.flush(1ms);
    } catch (const FlushTimeout& error) {
      return ContainsSubstring("with 7 pending; " + site.url()).match(error.what());
    }
    return false;
  }));
  CHECK_THROWS_AS(first.refresh(Selection::everything(), 0s), FlushTimeout);
  first.incr(1);
  CHECK_THROWS_AS(first.close(0s), FlushTimeout);
  CHECK(first.pending() == 8);
  CHECK_THROWS_AS(first.incr(), ClientClosed);
  CHECK_NOTHROW(first.close());

  const CounterServer server(site.server());
  for (const std::uint64_t total : {9U, 10U}) {
    CounterClient next(options);
    next.incr();
    next.close();
    CHECK(server.value() == total);
  }
}

TEST_CASE("a destructor logs what it could not flush") {
  const Site site;
  std::string log;
  ClientOptions options = site.client();
  options.log = [&](const LogLine& line) { log += line.text; };
  CounterClient(options).incr(7);
  CHECK_THAT(log, ContainsSubstring("with 7 pending"));
}

TEST_CASE("a full client refuses updates, and loses none that it accepted") {
  const Site site;
  const Tuning small{.max_pending_bytes = 16384, .page_bytes = 1024, .max_key_bytes = 50};
  ClientOptions options = site.client();
  options.tuning = small;
  options.data = site / "client.db";
  std::atomic<std::size_t> accepted = 0;
  {
    Client<CounterMapPlugin> client(options);
    const auto fill = [&](const std::string& prefix) {
      try {
        for (int key = 0; key < 100'000; ++key, ++accepted)
          client.incr(prefix + std::to_string(key));
      } catch (const TooMuchPending&) {
        return;
      }
    };
    {
      const std::jthread a(fill, "a");
      const std::jthread b(fill, "b");
    }
    CHECK(accepted < 4000);
    CHECK(client.pending().size() == accepted);
  }
  ServerOptions server_options = site.server();
  server_options.tuning = small;
  const Server<CounterMapPlugin> server(server_options);
  Client<CounterMapPlugin> client(options);
  client.flush();
  client.incr("more");
  client.close();
  CHECK(server.value().size() == accepted + 1);
}

TEST_CASE("a bad update throws at once, and a read needs its key fetched") {
  const Site site;
  const Server<CounterMapPlugin> server(site.server());
  Client<CounterMapPlugin> client({.servers = {site.url()}, .tuning = {.retry_max = 1s}});
  client.incr("a", 2);
  CHECK_THROWS_AS(client.incr("a", -1), std::invalid_argument);
  CHECK_THROWS_WITH(client.incr("\xff"), ContainsSubstring("not UTF-8"));
  CHECK_THROWS_WITH(client.incr(std::string(4096, 'k')), ContainsSubstring("too long"));
  CHECK_THROWS_AS(client.flush(-1s), std::invalid_argument);
  client.refresh({.keys = {"a"}, .prefixes = {}}, Duration::max());
  CHECK(client["a"] == 2);
  CHECK_THROWS_AS(client["b"], NotFetched);
  CHECK(server.value().size() == 1);
}

TEST_CASE("an update of many frames arrives whole") {
  const Site site;
  const Server<CounterMapPlugin> server(site.server());
  Client<CounterMapPlugin> client(site.client());
  CounterMapPlugin::Counts counts;
  for (int key = 0; key < 400; ++key) counts[std::string(4000, 'k') + std::to_string(key)] = 1;
  client.add(counts);
  client.flush(5min);
  CHECK(CounterMapPlugin::monoid().equal(server.value(), counts));
}

TEST_CASE("a refusal is a client's error, and not a timeout") {
  const Site site;
  ServerOptions server_options = site.server();
  server_options.credentials.client_token = "secret";
  const Server<CounterMapPlugin> server(server_options);
  ClientOptions options = site.client();
  CHECK_THROWS_AS(CounterClient(options).refresh(), AccessDenied);
  options.token = "secret";
  CounterClient client(options);
  client.incr();
  CHECK_THROWS_AS(client.flush(), MonoidMismatch);
  CHECK_THROWS_WITH(client.close(), ContainsSubstring("has counter-map, but"));
}

TEST_CASE("a refresh without a root says that the updates are safe") {
  const Site site;
  const Site down;
  ServerOptions options = site.server();
  options.tier = 1;
  options.peers = {down.url()};
  const CounterServer server(options);
  CounterClient client(site.client());
  client.incr();
  client.flush();
  CHECK_THROWS_WITH(client.refresh(Selection::everything(), 10ms), ContainsSubstring("are safe"));
  const CounterServer root(down.server());
  client.refresh();
  CHECK(root.value() == 1);
}

TEST_CASE("bad options are refused before a file is made") {
  const Site site;
  const auto refused = [&](const std::string& url, const char* cause) {
    const ClientOptions options{.servers = {url}, .data = site / "client.db"};
    CHECK_THROWS_WITH(CounterClient(options), ContainsSubstring(cause));
  };
  refused("127.0.0.1:1", "bad URL");
  refused("tcp://127.0.0.1:0", "port is 0");
  refused("nats://127.0.0.1:1/name", "NATS needs Python");
  CHECK_THROWS_WITH(CounterClient({}), "a client needs a server");

  ServerOptions options = site.server();
  options.listen = "tls://127.0.0.1:0";
  CHECK_THROWS_WITH(CounterServer(options), ContainsSubstring("needs a certificate"));
  options.tls.certificate = site / "absent.pem";
#ifdef HANDOFF_NET_TLS
  CHECK_THROWS_WITH(CounterServer(options), ContainsSubstring("no such file"));
#else
  CHECK_THROWS_WITH(CounterServer(options), ContainsSubstring("needs OpenSSL"));
#endif
  options.listen = site.url();
  CHECK_THROWS_WITH(CounterServer(options), ContainsSubstring("would not use the certificate"));
  // This machine, by a spelling that the rule does not take for loopback.
  options = site.server();
  options.listen = "tcp://LOCALHOST:0";
  CHECK_THROWS_WITH(CounterServer(options), ContainsSubstring("needs TLS and a token"));
  refused("tcp://LOCALHOST" + site.url().substr(site.url().rfind(':')), "needs TLS and a token");
  CHECK(fs::is_empty(site / ""));
  options.insecure = true;
  CHECK_NOTHROW(CounterServer(options));
}

TEST_CASE("a data file opens for one server at a time, of its own kind") {
  const Site site;
  ServerOptions options = site.server();
  CounterServer first(options);
  CHECK_THROWS_AS(CounterServer(options), ListenError);
  fs::create_symlink(options.data, site / "link");
  CHECK_THROWS_AS(CounterServer({.data = site / "link", .listen = "tcp://127.0.0.1:0"}),
                  StoreLocked);
  first.stop();
  first.wait();
  CHECK_THROWS_AS(Server<CounterMapPlugin>(options), MonoidMismatch);
  options.id = "another";
  CHECK_THROWS_AS(CounterServer(options), StoreMismatch);
  fs::resize_file(options.data, 0);
  CHECK_THROWS_WITH(CounterServer(options), ContainsSubstring("holds 0 commits"));
  fs::remove(options.data);
  CHECK(CounterServer(options).status().self.id == "another");

  const std::string text(200, 'x');
  std::ofstream(options.data) << text;
  CHECK_THROWS_WITH(CounterServer(options),
                    ContainsSubstring("server.db\": file is not a database"));
  CHECK(contents(options.data) == text);
  options.data = site / "absent" / "file";
  CHECK_THROWS_AS(CounterServer(options), StoreError);
}

TEST_CASE("a data file does not open without a write-ahead log") {
  const Site site;
  sqlite3_vfs* const usual = sqlite3_vfs_find(nullptr);
  sqlite3_vfs_register(sqlite3_vfs_find("unix-none"), 1);  // it has no shared memory
  CHECK_THROWS_WITH(CounterServer(site.server()), ContainsSubstring("cannot keep a write-ahead"));
  sqlite3_vfs_register(usual, 1);
}

TEST_CASE("a flipped bit gives the right value or an error") {
  const Site site;
  const ServerOptions options = site.server();
  const auto part = [&](const char* suffix) { return options.data.string() + suffix; };
  std::map<std::string, std::string> killed;
  {
    const CounterServer server(options);
    CounterClient client(site.client());
    client.incr(42);
    client.close();
    for (const char* suffix : {"", "-wal", "-lock"}) killed[part(suffix)] = contents(part(suffix));
  }
  const std::map<std::string, std::string> stopped{
      {part(""), contents(part(""))}, {part("-wal"), ""}, {part("-lock"), contents(part("-lock"))}};
  Random random(1);
  std::size_t errors = 0;
  for (int trial = 0; trial < 120; ++trial) {
    auto files = trial % 2 == 0 ? killed : stopped;
    std::string& bytes = files[part(trial % 2 == 0 ? "-wal" : "")];
    std::size_t at = 0;
    // Most of a page is unused, and zero.
    while (at = random.below(bytes.size()), bytes[at] == 0) {
    }
    bytes[at] = static_cast<char>(static_cast<unsigned char>(bytes[at]) ^ (1U << random.below(8)));
    for (const auto& [name, data] : files) std::ofstream(name, std::ios::binary) << data;
    try {
      const CounterServer server(options);
      CHECK(server.value() == 42);
    } catch (const StoreError&) {
      ++errors;
    }
  }
  CHECK(errors > 60);
}

TEST_CASE("a forked child cannot use its parent's client, nor harm it") {
  const Site site;
  const CounterServer server(site.server());
  std::optional<CounterClient> client(site.client());
  client->incr(5);
  const pid_t child = ::fork();
  if (child == 0) {
    try {
      client->incr();
    } catch (const ClientClosed&) {
      client.reset();
      ::_exit(0);
    }
    ::_exit(1);
  }
  int status = -1;
  CHECK(::waitpid(child, &status, 0) == child);
  CHECK(status == 0);
  client->close();
  CHECK(server.value() == 5);
}

}  // namespace
}  // namespace handoff::test::shell
