// The server and the clients of the rows on large values, for one kind of value.

#include <arpa/inet.h>
#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <handoff/host/command.hpp>
#include <handoff/net/client.hpp>
#include <handoff/net/erase.hpp>
#include <handoff/net/server.hpp>
#include <iomanip>
#include <thread>
#include <vector>

#include "../bench.hpp"
#include "kinds.hpp"

#ifndef HANDOFF_BENCH_KIND  // for `make lint`
#define HANDOFF_BENCH_KIND Counts
#endif

namespace handoff::bench::large {
namespace {

using namespace std::chrono_literals;
using Kind = HANDOFF_BENCH_KIND;
using Monoid = std::remove_cvref_t<decltype(Kind::monoid())>;

constexpr Duration patience = 10min;
constexpr std::uint64_t calls = 21;  // of what is too quick to time once

// As MAX_PENDING_BYTES in rig.py.
constexpr Tuning limits{.max_pending_bytes = std::size_t{128} << 20U};

std::string page(std::uint64_t number) { return "/page/" + std::to_string(number); }

/// A client of the server whose URL is the first argument.
struct Visitor : Client<Monoid> {
  explicit Visitor(const Arguments& arguments)
      : Client({.servers = {arguments.words.at(0)}, .close_timeout = patience, .tuning = limits},
               Kind::monoid()) {}

  void view(const std::string& key) {
    Value<Monoid> one;
    Kind::put(one, key, 0);
    add(one);
    flush(patience);
  }

  /// A read is a lower bound, so it may take several.
  void refresh_until(const Selection& selection, const auto& arrived) {
    const Time deadline = detail::now() + patience;
    for (refresh(selection, patience); !read(arrived, selection); refresh(selection, patience)) {
      require(detail::now() < deadline, "every update arrives");
      std::this_thread::sleep_for(50ms);
    }
  }

  void require_page(const Selection& selection, std::uint64_t number) const {
    const auto right = [&](const auto& x) { return Kind::holds(x, page(number), number); };
    require(read(right, selection), "the key that was read is exact");
  }
};

void report_median(std::vector<double> times) {
  std::ranges::sort(times);
  report("seconds", times.at(times.size() / 2));
}

/// DATA, TIER, PEER...
void serve(const Arguments& arguments) {
  Server<Monoid> server({.data = arguments.words.at(0),
                         .listen = "tcp://127.0.0.1:0",
                         .tier = static_cast<Tier>(arguments.number(1)),
                         .peers = {arguments.words.begin() + 2, arguments.words.end()},
                         .stop_signals = {SIGTERM},
                         .tuning = limits,
                         .log = [](const LogLine&) {}},
                        Kind::monoid());
  std::cout << server.url() << '\n' << std::flush;
  server.wait();
}

/// URL, KEYS, BATCH. Each batch of new keys is one update, and is flushed.
void fill(const Arguments& arguments) {
  const std::uint64_t keys = arguments.number(1);
  Visitor client(arguments);
  double seconds = 0;
  for (std::uint64_t number = 0; number < keys;) {
    Value<Monoid> batch;
    const std::uint64_t end = std::min(keys, number + arguments.number(2));
    for (; number < end; ++number) Kind::put(batch, page(number), number);
    seconds += wall_seconds([&] {
      client.add(batch);
      client.flush(patience);
    });
  }
  report("seconds", seconds);
}

/// URL, FIRST, KEYS, BYSTANDERS. The value must be the pages from FIRST on, and a key for each
/// bystander that there has been.
void download(const Arguments& arguments) {
  const std::uint64_t first = arguments.number(1);
  const std::uint64_t keys = arguments.number(2);
  const std::uint64_t size = keys - first + arguments.number(3);
  Visitor client(arguments);
  const auto all_there = [&](const auto& x) { return Kind::size(x) >= size; };
  report("seconds",
         wall_seconds([&] { client.refresh_until(Selection::everything(), all_there); }));
  const auto exact = [&](const auto& x) {
    for (std::uint64_t number = first; number < keys; ++number) {
      if (!Kind::holds(x, page(number), number)) return false;
    }
    return Kind::size(x) == size;
  };
  require(client.read(exact), "every key is exact, and there is no other");
}

/// URL, KEYS. Waits for a thousand pages from all over, which costs the server little.
void await_pages(const Arguments& arguments) {
  const std::uint64_t keys = arguments.number(1);
  Selection some{.keys = {page(keys - 1)}, .prefixes = {}};
  for (std::uint64_t number = 1; number < keys - 1; number += 1 + (keys / 1000)) {
    some.keys.push_back(page(number));
  }
  Visitor(arguments).refresh_until(some, [&](const auto& x) {
    return std::ranges::all_of(some.keys, [&](const auto& key) { return Kind::views(x, key) > 0; });
  });
}

/// URL, NUMBER. Says when it had that page, by the monotonic clock that all processes share.
void read_page(const Arguments& arguments) {
  const Selection one{.keys = {page(arguments.number(1))}, .prefixes = {}};
  Visitor client(arguments);
  client.refresh(one, patience);
  const std::chrono::duration<double> at = std::chrono::steady_clock::now().time_since_epoch();
  client.require_page(one, arguments.number(1));
  std::cout << std::setprecision(15);
  report("at", at.count());
}

/// URL, KEYS. No prefix is asked for twice, and each is a whole key that no other extends.
void read_prefixes(const Arguments& arguments) {
  const std::uint64_t keys = arguments.number(1);
  Visitor client(arguments);
  std::vector<double> times;
  for (std::uint64_t call = 0; call < calls; ++call) {
    const std::uint64_t number = keys - 1 - (call * keys / calls * 4 / 5);
    const Selection prefix{.keys = {}, .prefixes = {page(number)}};
    times.push_back(wall_seconds([&] { client.refresh(prefix, patience); }));
    client.require_page(prefix, number);
  }
  report_median(times);
}

/// What `handoff status` does, without starting Python.
std::string status_at(const Url& url) {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_port = htons(url.port);
  Command command(Purpose::status);
  const std::string request = command.request();
  const int socket = ::socket(AF_INET, SOCK_STREAM, 0);
  require(::inet_pton(AF_INET, url.host.c_str(), &address.sin_addr) == 1 &&
              ::connect(socket, reinterpret_cast<sockaddr*>(&address), sizeof address) == 0 &&
              ::send(socket, request.data(), request.size(), MSG_NOSIGNAL) > 0,
          "the server takes a command");
  std::array<char, 4096> input{};
  for (;;) {
    const ssize_t size = ::recv(socket, input.data(), input.size(), 0);
    require(size > 0, "the server answers");
    if (const auto json = command.feed({input.data(), static_cast<std::size_t>(size)})) {
      ::close(socket);
      return *json;
    }
  }
}

std::uint64_t pending_at(const Url& url) {
  const std::string json = status_at(url);
  const std::string_view name = "\"pending_keys\": ";
  return std::stoull(json.substr(json.find(name) + name.size()));
}

/// URL, BACKLOG. An update goes before each call, so that no answer can be kept for the next.
void status(const Arguments& arguments) {
  const Url url = Url::parse(arguments.words.at(0));
  Visitor client(arguments);
  std::vector<double> times(calls);
  for (double& time : times) {
    client.view("/bystander");
    time = wall_seconds([&] { require(pending_at(url) > arguments.number(1), "all is pending"); });
  }
  report_median(times);
}

/// URL. Waits until no more is pending than a bystander's key accounts for.
void await_drain(const Arguments& arguments) {
  const Time deadline = detail::now() + patience;
  while (pending_at(Url::parse(arguments.words.at(0))) > 10) {
    require(detail::now() < deadline, "the backlog drains");
    std::this_thread::sleep_for(50ms);
  }
}

/// URL
void erase_first_page(const Arguments& arguments) {
  handoff::erase(arguments.words.at(0), {.keys = {page(0)}, .prefixes = {}}, {.timeout = patience});
}

/// URL. Flushes one update, pauses for a millisecond, and so on until its input ends. The first
/// flush counts too, with the time to connect.
void bystander(const Arguments& arguments) {
  const std::string key = "/bystander/" + Id::random().str();
  Visitor client(arguments);
  std::uint64_t flushes = 1;
  double worst = wall_seconds([&] { client.view(key); });
  std::cout << "ready\n" << std::flush;
  for (pollfd input{STDIN_FILENO, POLLIN, 0}; ::poll(&input, 1, 1) == 0; ++flushes) {
    worst = std::max(worst, wall_seconds([&] { client.view(key); }));
  }
  const Selection own{.keys = {key}, .prefixes = {}};
  client.refresh_until(own, [&](const auto& x) {
    require(Kind::views(x, key) <= flushes, "no flush counts twice");
    return Kind::views(x, key) == flushes;
  });
  std::cout << worst << '\n';
}

const std::array roles{Registered("serve", serve),
                       Registered("fill", fill),
                       Registered("download", download),
                       Registered("await-pages", await_pages),
                       Registered("read-page", read_page),
                       Registered("read-prefixes", read_prefixes),
                       Registered("status", status),
                       Registered("await-drain", await_drain),
                       Registered("erase-first-page", erase_first_page),
                       Registered("bystander", bystander)};

}  // namespace
}  // namespace handoff::bench::large
