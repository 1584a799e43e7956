#include <atomic>
#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/window.hpp>
#include <handoff/net/client.hpp>
#include <handoff/net/server.hpp>
#include <stdexcept>

#include "site.hpp"

namespace handoff::test::shell {
namespace {

TEST_CASE("a window with a step follows the root's clock, and no client's") {
  const Site site;
  const Window recent(Count{}, 5, 1s);
  std::atomic<WallTime> right = WallTime(1000s);
  std::atomic<WallTime> at_client = right.load();
  ServerOptions serving = site.server();
  serving.clock = [&] { return right.load(); };
  ClientOptions options = site.client();
  options.clock = [&] { return at_client.load(); };
  const Server<Window<Count>> server(serving, recent);
  Client<Window<Count>> client(options, recent);

  client.record(at_client.load(), 1);
  CHECK_THROWS_AS(client.record(WallTime(24h), 2), std::invalid_argument);
  at_client = WallTime(24h);
  client.record(at_client.load(), 4);
  client.refresh();
  CHECK(client.value().head == 1000);
  CHECK(recent.total(client.value()) == 5);

  right = WallTime(1005s);
  client.refresh();
  CHECK(recent.total(client.value()) == 4);
}

}  // namespace
}  // namespace handoff::test::shell
