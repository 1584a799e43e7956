#pragma once

#include <pthread.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <concepts>
#include <handoff/algebra/whole.hpp>
#include <handoff/host/update_buffer.hpp>
#include <handoff/net/driver.hpp>
#include <handoff/net/served.hpp>
#include <memory>
#include <string>
#include <string_view>
#include <tuple>

namespace handoff {
namespace detail {

/// Rises in a forked child, where a client has lost its thread.
inline std::atomic<unsigned> forks = 0;

inline unsigned count_forks() {
  [[maybe_unused]] static const int registered = pthread_atfork(nullptr, nullptr, [] { ++forks; });
  return forks;
}

inline std::string default_label() {
  std::array<char, 100> host{};
  ::gethostname(host.data(), host.size() - 1);  // a name that is cut short or missing will do
  return as_label(std::string(host.data()) + ':' + std::to_string(::getpid()));
}

}  // namespace detail

/// A client for a plugin or a monoid. Every member may be called from any thread.
///
/// Updates are local, and go to a server in the background. They are safe once flush() returns.
template <PluginOrMonoid T>
class Client {
  using Served = detail::Served<T>;

 public:
  using monoid_type = typename Served::Monoid;
  using value_type = Value<monoid_type>;

  /// Throws for bad options, or as Server does for `data`. Without `wait` all servers may be down.
  /// With it, throws Timeout, or the cause as soon as one has refused and the others have failed.
  explicit Client(const ClientOptions& options, const monoid_type& monoid = Served::monoid())
      : close_timeout_(detail::bounded(options.close_timeout)),
        core_(std::make_unique<Core>(monoid, options)) {
    if (options.wait == Duration{0}) return;
    wait([&](Session& session, Time now) { return session.until_connected(options.wait, now); });
  }

  /// Closes within `close_timeout`, and logs what is left.
  ~Client() {  // NOLINT(bugprone-exception-escape): only out of memory
    // In a forked child the thread, the sockets and the data file are the parent's.
    if (forked()) std::ignore = core_.release();
    const auto begin = [&](Session& s, Time now) { return s.close(close_timeout_, now); };
    if (core_) core_->driver.wait(begin);
  }

  /// Never waits for the network. Throws std::invalid_argument, TooMuchPending, ClientClosed or
  /// what made the client fail; the update then does not count.
  void add(Delta<monoid_type> delta) {
    const Offer offer = core().offer(delta);
    if (offer == Offer::taken) return;
    if (offer == Offer::declined) {
      core_->driver.use([&](Session& session) {
        session.add(delta);
        core_->buffer.reopen();
      });
    }
    core_->driver.wake();
  }

  /// Adds one event, in the terms of the plugin's or the monoid's `of`.
  template <class... Event>
  void record(const Event&... event) {
    if constexpr (Plugin<T>) {
      add(T::of(event...));
    } else {
      add(core().monoid.of(event...));
    }
  }

  /// The plugin's `incr`. An amount that is left out is 1.
  template <class... Arguments>
  void incr(const Arguments&... arguments) {
    if constexpr (requires { T::incr(arguments...); }) {
      add(T::incr(arguments...));
    } else {
      add(T::incr(arguments..., 1));
    }
  }

  template <class... Arguments>
  void decr(const Arguments&... arguments) {
    if constexpr (requires { T::decr(arguments...); }) {
      add(T::decr(arguments...));
    } else {
      add(T::decr(arguments..., 1));
    }
  }

  /// Returns when all earlier updates are on a server's disk. Throws FlushTimeout, or the cause if
  /// a server refused: MonoidMismatch, AccessDenied or ServerRefused.
  void flush(Duration timeout = default_timeout) {
    wait([&](Session& session, Time now) { return session.flush(timeout, now); });
  }

  /// Flushes, then fetches by way of a root. Throws as flush() does, or Timeout.
  void refresh(const Selection& selection = Selection::everything(),
               Duration timeout = default_timeout) {
    wait([&](Session& session, Time now) { return session.refresh(selection, timeout, now); });
  }

  /// Makes a selection readable at once, and refreshes it in the background.
  void watch(Duration every, const Selection& selection = Selection::everything()) {
    core().driver.use([&](Session& session) { session.watch(every, selection); });
    core().driver.wake();
  }

  /// A copy of the plugin's read, which is a lower bound. Throws NotFetched unless everything was
  /// refreshed or is watched.
  [[nodiscard]] auto value() const { return read(&Served::read); }

  /// One key's count, if that key was refreshed or is watched.
  auto operator[](std::string_view key) const {
    return read([&](const value_type& value) { return T::count(value, key); },
                {.keys = {std::string(key)}, .prefixes = {}});
  }

  /// Returns `reader(value)`, in which only the selected keys are meaningful. It runs under a lock,
  /// so it must not call the client.
  template <std::invocable<const value_type&> Reader>
  auto read(const Reader& reader, const Selection& selection = Selection::everything()) const {
    return core().driver.use(
        [&](Session& session) { return reader(session.node().value(selection)); });
  }

  /// The updates that no server is known to have. Also after close().
  [[nodiscard]] value_type pending() const {
    return core().driver.use([](const Session& session) { return session.pending(); });
  }

  /// For the next connections: takes this token, if any, and reads `token_file` and `ca` again.
  /// Throws std::invalid_argument for a bad file or token, and then nothing has changed.
  void reload(const std::string& token = {}) { core().driver.reload({.client_token = token}); }

  /// Flushes, retires and stops, all within the timeout. Throws as flush() does, and is closed then
  /// too. A second call only waits for the first.
  void close(Duration timeout = default_timeout) {
    wait([&](Session& session, Time now) { return session.close(timeout, now); });
  }

 private:
  using Session = handoff::Session<monoid_type>;
  using Offer = typename detail::UpdateBuffer<monoid_type>::Offer;

  struct Core {
    Core(const monoid_type& given, const ClientOptions& options)
        : monoid(given),
          clock(handoff::is_timed(given) ? options.clock : WallClock()),
          buffer(given, networked(options.tuning)),
          driver(given,
                 {.data = options.data,
                  .tier = client_tier,
                  .peers = options.servers,
                  .credentials = {.client_token = options.token},
                  .tls = {.ca = options.ca},
                  .insecure = options.insecure,
                  .tuning = options.tuning,
                  .hello_timeout = options.hello_timeout,
                  .silence_timeout = options.silence_timeout,
                  .log = options.log,
                  .token_files = {.client = options.token_file},
                  .clock = options.clock},
                 Served::name(), options.linger, options.label.value_or(detail::default_label())) {
      driver.use([this](Session& session) { session.attach(buffer); });
    }

    Offer offer(const value_type& delta) {
      if constexpr (TimedMonoid<monoid_type>) {
        if (clock) return buffer.offer(handoff::timely(monoid, delta, clock()));
      }
      return buffer.offer(delta);
    }

    monoid_type monoid;
    WallClock clock;
    detail::UpdateBuffer<monoid_type> buffer;
    detail::Driver<monoid_type> driver;
  };

  void wait(const auto& begin) { detail::throw_if(core().driver.wait(begin)); }

  [[nodiscard]] bool forked() const {
    return detail::forks.load(std::memory_order_relaxed) != forks_;
  }

  [[nodiscard]] Core& core() const {
    if (forked()) throw ClientClosed("this client belongs to the parent process: make a new one");
    return *core_;
  }

  Duration close_timeout_;
  unsigned forks_ = detail::count_forks();
  std::unique_ptr<Core> core_;
};

}  // namespace handoff
