// A server with enough connections to write on a thread of its own, and to read them directly.

#include <atomic>
#include <catch2/catch_test_macros.hpp>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <handoff/net/client.hpp>
#include <handoff/net/server.hpp>
#include <handoff/plugins/counter/counter.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <optional>
#include <string>
#include <thread>

#include "site.hpp"

namespace handoff::test::shell {
namespace {

/// Connections that say nothing, and only make a server count as busy.
class Onlookers {
 public:
  explicit Onlookers(const Site& site) {
    while (sockets_.size() < 128) {
      sockets_.emplace_back(io_).connect(
          {boost::asio::ip::address_v4::loopback(), Url::parse(site.url()).port});
    }
  }

 private:
  boost::asio::io_context io_;
  std::deque<boost::asio::ip::tcp::socket> sockets_;
};

/// The server's options, with time enough for the onlookers.
ServerOptions patient_server(const Site& site) {
  ServerOptions options = site.server();
  options.hello_timeout = 10min;
  return options;
}

TEST_CASE("a crowd's small and large updates and reads count once, across a restart") {
  const Site site;
  std::optional<Server<CounterMapPlugin>> server(patient_server(site));
  std::optional<Onlookers> onlookers(site);
  std::deque<Client<CounterMapPlugin>> clients;
  while (clients.size() < 10) clients.emplace_back(site.client());
  CounterMapPlugin::Counts large;
  for (int key = 0; key < 40; ++key) large[std::string(1000, 'k') + std::to_string(key)] = 1;
  for (int round = 1; round <= 12; ++round) {
    for (auto& client : clients) {
      client.incr("small");
      if (round % 4 == 0) client.add(large);
    }
    if (round == 8) {
      server.emplace(patient_server(site));
      onlookers.emplace(site);
    }
    for (auto& client : clients) client.flush(60s);
  }
  clients.front().refresh();
  const CounterMapPlugin::Counts read = clients.front().value();
  CHECK(read.size() == 41);
  for (const auto& [key, count] : read) CHECK(count == (key == "small" ? 120U : 30U));
  for (auto& client : clients) client.close();
  CHECK(server->status().census.slots == 0);
}

TEST_CASE("a commit that fails under a crowd stops the server, and is not acknowledged") {
  const Site site;
  Server<CounterPlugin> server(patient_server(site));
  const Onlookers onlookers(site);
  Client<CounterPlugin> client(site.client());
  client.incr();
  client.flush();
  fs::remove(site / "server.db");
  client.incr();
  CHECK_THROWS_AS(server.wait(), StoreError);
  CHECK_THROWS_AS(client.flush(50ms), FlushTimeout);
}

TEST_CASE("a server that was held up for longer than hello_timeout still answers a hello") {
  namespace asio = boost::asio;
  const Site site;
  std::atomic<int> stage = 0;
  ServerOptions options = site.server();
  options.hello_timeout = 1s;
  options.log = [&](const LogLine& line) {
    if (!line.text.starts_with("reloaded")) return;
    stage = 1;
    while (stage != 2) std::this_thread::sleep_for(1ms);
  };
  Server<CounterPlugin> server(options);
  asio::io_context io;
  asio::ip::tcp::socket socket(io);
  socket.connect({asio::ip::address_v4::loopback(), Url::parse(server.url()).port});
  while (server.status().connections == 0) std::this_thread::sleep_for(1ms);
  server.reload();
  while (stage != 1) std::this_thread::sleep_for(1ms);
  Command command(Purpose::status, "");
  asio::write(socket, asio::buffer(command.request()));
  std::this_thread::sleep_for(options.hello_timeout);
  stage = 2;
  std::optional<std::string> answer;
  for (std::string bytes(4096, '\0'); !answer;) {
    answer = command.feed({bytes.data(), socket.read_some(asio::buffer(bytes))});
  }
  CHECK(answer->starts_with('{'));
}

}  // namespace
}  // namespace handoff::test::shell
