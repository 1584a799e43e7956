// The C++ server and client, and a load generator for any server.

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <csignal>
#include <deque>
#include <handoff/net/client.hpp>
#include <handoff/net/server.hpp>
#include <handoff/plugins/counter/counter.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <random>
#include <thread>
#include <vector>

#include "bench.hpp"

namespace handoff::bench::network {
namespace {

using namespace std::chrono_literals;
using CounterClient = Client<CounterPlugin>;

std::uint64_t total_at(const std::string& url) {
  CounterClient reader({.servers = {url}});
  reader.refresh();
  return reader.value();
}

/// What a load does to a counter.
struct OneCounter {
  using Monoid = Count;

  static std::uint64_t total(const std::string& url) { return total_at(url); }
  static std::uint64_t next_update() { return 1; }
};

/// The same for a map: each update is to one of the keys of `redis-benchmark -r 1000`, at random.
class ManyCounters {
 public:
  using Monoid = detail::Served<CounterMapPlugin>::Monoid;

  ManyCounters() {  // NOLINT(bugprone-random-generator-seed): each run has the same keys
    while (updates_.size() < 1000) {
      const std::string digits = std::to_string(updates_.size());
      updates_.emplace_back().emplace("/page/" + std::string(12 - digits.size(), '0') + digits, 1);
    }
  }

  static std::uint64_t total(const std::string& url) {
    Client<CounterMapPlugin> reader({.servers = {url}});
    reader.refresh();
    std::uint64_t sum = 0;
    for (const auto& [key, count] : reader.value()) sum += count;
    return sum;
  }

  const Value<Monoid>& next_update() { return updates_[random_() % updates_.size()]; }

 private:
  std::vector<Value<Monoid>> updates_;
  std::minstd_rand random_;  // NOLINT(*-msc51-cpp, *-random-generator-seed): the same in each run
};

template <class Work>
double on_two_threads(const Work& work) {
  return wall_seconds([&] {
    const std::jthread first(work, 0U);
    const std::jthread second(work, 1U);
  });
}

/// DATA
template <class Plugin>
void serve(const Arguments& arguments) {
  Server<Plugin> server(
      {.data = arguments.words.at(0), .listen = "tcp://127.0.0.1:0", .stop_signals = {SIGTERM}});
  std::cout << server.url() << '\n' << std::flush;
  server.wait();
}

/// COUNT for each thread
void shared_atomic(const Arguments& arguments) {
  const std::uint64_t count = arguments.number(0);
  std::atomic<std::uint64_t> total = 0;
  const double seconds = on_two_threads([&](unsigned) {
    for (std::uint64_t done = 0; done < count; ++done)
      total.fetch_add(1, std::memory_order_relaxed);
  });
  require(total == 2 * count, "every increment counted");
  report("seconds", seconds / static_cast<double>(2 * count));
}

/// URL, COUNT for each thread. The time includes a last flush.
void client_incr(const Arguments& arguments) {
  const std::string& url = arguments.words.at(0);
  const std::uint64_t count = arguments.number(1);
  const std::uint64_t before = total_at(url);
  CounterClient client({.servers = {url}});
  double seconds = on_two_threads([&](unsigned) {
    for (std::uint64_t done = 0; done < count; ++done) client.incr();
  });
  seconds += wall_seconds([&] { client.flush(); });
  require(total_at(url) == before + (2 * count), "every increment counted");
  report("seconds", seconds / static_cast<double>(2 * count));
}

/// URL, CLIENTS (even), COUNT for each. Two threads take turns over their clients, then flush them.
void durable_increments(const Arguments& arguments) {
  const std::string& url = arguments.words.at(0);
  const std::uint64_t count = arguments.number(2);
  const std::uint64_t before = total_at(url);
  std::array<std::deque<CounterClient>, 2> halves;
  for (std::uint64_t made = 0; made < arguments.number(1); ++made) {
    halves.at(made % 2).emplace_back(ClientOptions{.servers = {url}});
  }
  const double seconds = on_two_threads([&](unsigned half) {
    for (std::uint64_t done = 0; done < count; ++done) {
      for (CounterClient& client : halves.at(half)) client.incr();
    }
    for (CounterClient& client : halves.at(half)) client.flush();
  });
  const std::uint64_t issued = arguments.number(1) * count;
  require(total_at(url) == before + issued, "every increment counted");
  report("rate", static_cast<double>(issued) / seconds);
}

/// URL, COUNT
void flush_latency(const Arguments& arguments) {
  const std::string& url = arguments.words.at(0);
  const std::uint64_t before = total_at(url);
  CounterClient client({.servers = {url}});
  std::vector<double> times(arguments.number(1));
  for (double& time : times) {
    time = wall_seconds([&] {
      client.incr();
      client.flush();
    });
  }
  require(total_at(url) == before + times.size(), "every increment counted");
  std::sort(times.begin(), times.end());
  report("p50", times.at(times.size() / 2));
  report("p99", times.at(times.size() * 99 / 100));
}

/// One real client Host on a blocking socket. Many share a thread, as redis-benchmark's do.
template <class M>
class Caller {
 public:
  explicit Caller(const Url& url)
      : host_(M{}, {.fresh_id = Id::random(), .durable = false, .urls = {url.str()}}),
        connection_(host_.poll(detail::now()).dials.at(0).connection) {
    sockaddr_in address{};
    address.sin_family = AF_INET;
    address.sin_port = htons(url.port);
    const int on = 1;
    require(::inet_pton(AF_INET, url.host.c_str(), &address.sin_addr) == 1 &&
                ::connect(socket_, reinterpret_cast<sockaddr*>(&address), sizeof address) == 0 &&
                ::setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0,
            "the server takes connections");
    host_.connected(connection_);
    speak(detail::now());
  }
  Caller(const Caller&) = delete;
  Caller& operator=(const Caller&) = delete;
  ~Caller() { ::close(socket_); }

  [[nodiscard]] int socket() const { return socket_; }
  [[nodiscard]] Node<M>& node() { return host_.node(); }

  /// The tokens that the server has acknowledged.
  [[nodiscard]] std::uint64_t handoffs() { return node().state().sck - node().census().tokens; }

  void listen(Time now) {
    const ssize_t size = ::recv(socket_, input_.data(), input_.size(), 0);
    require(size > 0, "the server keeps the connection");
    host_.received(connection_, {input_.data(), static_cast<std::size_t>(size)}, now);
  }

  void speak(Time now) {
    for (const Write& write : host_.poll(now).writes) {
      require(::send(socket_, write.bytes.data(), write.bytes.size(), MSG_NOSIGNAL) > 0,
              "the server reads");
    }
  }

 private:
  Host<M> host_;
  Connection connection_;
  int socket_ = ::socket(AF_INET, SOCK_STREAM, 0);
  std::array<char, 512> input_{};
};

/// Callers that add 1 at each reply, so that each request carries a token.
template <class Updates>
class Load {
  using Caller = network::Caller<typename Updates::Monoid>;

 public:
  Load(const Url& url, std::size_t connections) : events_(connections) {
    while (callers_.size() < connections) {
      Caller& caller = callers_.emplace_back(url);
      epoll_event event{.events = EPOLLIN, .data = {.ptr = &caller}};
      require(::epoll_ctl(epoll_, EPOLL_CTL_ADD, caller.socket(), &event) == 0, "epoll works");
    }
  }
  Load(const Load&) = delete;
  Load& operator=(const Load&) = delete;
  ~Load() { ::close(epoll_); }

  /// Returns the handoffs made meanwhile.
  std::uint64_t run(Duration span) {
    const std::uint64_t before = handoffs();
    for (const Time end = detail::now() + span; detail::now() < end;) turn(true);
    return handoffs() - before;
  }

  /// Returns all that was added, once the server has it.
  std::uint64_t finish() {
    for (Caller& caller : callers_) caller.node().retire();
    for (Caller& caller : callers_) {
      while (caller.node().phase() != Phase::retired) turn(false);
    }
    return issued_;
  }

 private:
  std::uint64_t handoffs() {
    std::uint64_t sum = 0;
    for (Caller& caller : callers_) sum += caller.handoffs();
    return sum;
  }

  void turn(bool adding) {
    const int ready =
        ::epoll_wait(epoll_, events_.data(), static_cast<int>(events_.size()), 30'000);
    require(ready > 0, "the server replies");
    const Time now = detail::now();
    for (auto event = events_.begin(); event != events_.begin() + ready; ++event) {
      Caller& caller = *static_cast<Caller*>(event->data.ptr);
      caller.listen(now);
      if (adding) {
        caller.node().add(updates_.next_update());
        ++issued_;
      }
      caller.speak(now);
    }
  }

  int epoll_ = ::epoll_create1(0);
  Updates updates_;
  std::deque<Caller> callers_;
  std::vector<epoll_event> events_;
  std::uint64_t issued_ = 0;
};

/// URL, CONNECTIONS, MILLISECONDS
template <class Updates>
void durable_handoffs(const Arguments& arguments) {
  const std::string& url = arguments.words.at(0);
  const std::uint64_t before = Updates::total(url);
  Load<Updates> load(Url::parse(url), arguments.number(1));
  load.run(300ms);
  std::uint64_t handoffs = 0;
  const std::chrono::milliseconds span(arguments.number(2));
  const double seconds = wall_seconds([&] { handoffs = load.run(span); });
  const std::uint64_t issued = load.finish();
  require(Updates::total(url) == before + issued, "every increment counted");
  report("rate", static_cast<double>(handoffs) / seconds);
}

const Registered serving("serve-counter", serve<CounterPlugin>);
const Registered serving_map("serve-counter-map", serve<CounterMapPlugin>);
const Registered atomic("shared-atomic", shared_atomic);
const Registered incr("client-incr", client_incr);
const Registered increments("durable-increments", durable_increments);
const Registered latency("flush-latency", flush_latency);
const Registered handoffs("durable-handoffs", durable_handoffs<OneCounter>);
const Registered handoffs_map("durable-handoffs-map", durable_handoffs<ManyCounters>);

}  // namespace
}  // namespace handoff::bench::network
