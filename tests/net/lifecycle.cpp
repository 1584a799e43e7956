#include "../cpp/support/lifecycle.hpp"

#include <catch2/catch_test_macros.hpp>
#include <fstream>
#include <future>
#include <handoff/net/client.hpp>
#include <handoff/net/server.hpp>
#include <map>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "site.hpp"

namespace handoff::test::shell {
namespace {

using lifecycle::Settings;
using lifecycle::Sum;

/// Real servers and clients, on loopback.
class Shells {
 public:
  void serve(const std::string& name, const Settings& settings) {
    ServerOptions options = sites_[name].server();
    options.credentials.client_token = settings.token;
    options.tier = settings.above.empty() ? 0 : 1;
    if (!settings.above.empty()) options.peers = {sites_[settings.above].url()};
    servers_[name] = std::make_unique<Server<Sum>>(options, settings.monoid);
  }

  void connect(const std::vector<std::string>& names, const Settings& settings) {
    ClientOptions options{.token = settings.token, .close_timeout = 0s, .log = {}};
    for (const std::string& name : names) options.servers.push_back(sites_[name].url());
    if (settings.data) options.data = file("client");
    options.wait = bearable(settings.wait);
    client_ = std::make_unique<Client<Sum>>(options, settings.monoid);
  }

  void reload(const std::string& name, const std::string& tokens) {
    if (name == "client") {
      client_->reload(tokens);
    } else {
      servers_.at(name)->reload({.client_token = tokens});
    }
  }

  void drain(const std::string& name) { sites_[name].ask(Command(Purpose::drain)); }

  void stop(const std::string& name) { servers_.erase(name); }

  void replace(const std::string& name) {
    stop(name);
    fs::remove(file(name));
  }

  void add(std::uint64_t amount) { client_->add(amount); }
  void flush(Duration timeout) { client_->flush(bearable(timeout)); }
  void refresh(Duration timeout) { client_->refresh(Selection::everything(), bearable(timeout)); }
  void close(Duration timeout) { client_->close(timeout); }
  std::uint64_t pending() { return client_->pending(); }
  std::uint64_t value() { return client_->value(); }
  std::uint64_t total(const std::string& name) { return servers_.at(name)->value(); }
  std::uint64_t slots(const std::string& name) { return servers_.at(name)->status().census.slots; }
  void sleep(Duration span) { std::this_thread::sleep_for(span); }

  std::uint64_t pending_in_file() {
    const Site site;
    ClientOptions options = site.client();
    options.data = site / "copy";
    for (const std::string end : {"", "-wal"}) {
      const std::string part = file("client") + end;
      if (fs::exists(part)) fs::copy(part, options.data.string() + end);
    }
    return Client<Sum>(options).pending();
  }

  void damage(const std::string& name, const std::string& how) {
    const std::string data = file(name);
    if (how == "delete") fs::remove(data);
    if (how == "empty") fs::resize_file(data, 0);
    if (how == "tear-lock") fs::resize_file(data + "-lock", 10);
    if (how == "pad-lock") std::ofstream(data + "-lock", std::ios::app) << "padding";
    if (how == "copy") fs::copy(data, data + ".copy");
    if (how == "put-back") fs::rename(data + ".copy", data);
  }

 private:
  static Duration bearable(Duration timeout) { return std::min<Duration>(timeout, 5min); }
  std::string file(const std::string& name) { return sites_[name].server().data.string(); }

  std::map<std::string, Site> sites_;
  std::map<std::string, std::unique_ptr<Server<Sum>>> servers_;
  std::unique_ptr<Client<Sum>> client_;
};

TEST_CASE("the lifecycle's scenarios hold on the C++ shell") {
  for (const lifecycle::Scenario& scenario : lifecycle::scenarios()) {
    Shells world;
    lifecycle::Player(world).play(scenario);
  }
}

TEST_CASE("a data file's name may end in a slash, and may not be a link without end") {
  const Site site;
  ServerOptions options = site.server();
  options.data = site / "file/";
  CHECK_NOTHROW(Server<Sum>(options));
  fs::create_symlink("gone/../link", options.data = site / "link");
  CHECK_THROWS_AS(Server<Sum>(options), StoreError);
}

TEST_CASE("a logger that blocks holds up no deadline, and one that waits is refused") {
  const Site site;
  std::promise<Client<Sum>*> made;
  std::promise<void> logging;
  std::promise<void> resume;
  std::atomic<bool> first = true;
  std::atomic<bool> refused = false;
  ClientOptions options = site.client();
  options.log = [&](const LogLine&) {
    if (!first.exchange(false)) return;
    try {
      made.get_future().get()->flush();
    } catch (const std::logic_error&) {
      refused = true;
    }
    logging.set_value();
    resume.get_future().wait();
  };
  Client<Sum> client(options);
  made.set_value(&client);
  logging.get_future().wait();
  client.add(7);
  CHECK_THROWS_AS(client.flush(1ms), FlushTimeout);
  CHECK(refused);
  resume.set_value();
}

TEST_CASE("a monoid that throws at any one of a client's sums loses no update that was accepted") {
  for (int failures = 1; failures <= 4; ++failures) {
    const Site site;
    const Server<Sum> server(site.server());
    const Sum monoid;
    ClientOptions options = site.client();
    options.linger = 1h;
    Client<Sum> client(options, monoid);
    client.add(1);
    while (server.value() == 0) std::this_thread::sleep_for(1ms);
    // Each thread has a shard of its own, whose sum reaches the node as 13.
    for (int thread = 0; thread < 3; ++thread) {
      std::jthread([&] {
        client.add(6);
        client.add(7);
      });
    }
    *monoid.unlucky = failures;
    for (int flush = 0; flush < failures; ++flush) CHECK_THROWS(client.flush());
    client.flush();
    CHECK(server.value() == 40);
  }
}

}  // namespace
}  // namespace handoff::test::shell
