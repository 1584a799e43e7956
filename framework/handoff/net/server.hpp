#pragma once

#include <handoff/net/driver.hpp>
#include <handoff/net/options.hpp>
#include <handoff/net/served.hpp>
#include <string>

namespace handoff {

/// A durable server for a plugin or a monoid, on a thread of its own. Thread-safe.
template <PluginOrMonoid T>
class Server {
  using Served = detail::Served<T>;

 public:
  using monoid_type = typename Served::Monoid;

  /// Returns once it serves. Throws std::invalid_argument, ListenError, StoreLocked, StoreError,
  /// StoreMismatch, MonoidMismatch or IdReused.
  explicit Server(const ServerOptions& options, const monoid_type& monoid = Served::monoid())
      : driver_(monoid, checked(options), Served::name()) {
    detail::throw_if(driver_.wait([](Session& session, Time) { return session.until_started(); }));
  }

  /// With the port that it really has.
  [[nodiscard]] const std::string& url() const { return driver_.url(); }

  [[nodiscard]] Status status() const {
    return driver_.use([](Session& session) { return session.host().status(detail::now()); });
  }

  /// A root's read. Throws NotFetched above tier 0.
  [[nodiscard]] auto value() const {
    return driver_.use([](Session& session) {
      return session.node().look(Selection::everything(),
                                 [](const auto& x) { return Served::read(x); });
    });
  }

  /// Takes each token that is given, and reads the files of tokens and of TLS again. Connections
  /// that came in with a token that is now withdrawn are ended, and all others go on. Throws
  /// std::invalid_argument for a bad file or token, and then nothing has changed.
  void reload(const Credentials& credentials = {}) { driver_.reload(credentials); }

  /// Blocks until it has been stopped, signalled or drained. Throws if it ended for another cause:
  /// StoreError or IdReused.
  void wait() {
    detail::throw_if(driver_.wait([](Session& session, Time) { return session.until_ended(); }));
  }

  /// Finishes the commit in progress, and frees the port and the data file, as the destructor does.
  void stop() { driver_.stop(); }

 private:
  using Session = handoff::Session<monoid_type>;

  static const ServerOptions& checked(const ServerOptions& options) {
    detail::require(!options.data.empty(), "a server needs a data file");
    detail::require(options.tier < client_tier || options.tier == stored_tier,
                    "a server's tier must be from 0 to 126");
    return options;  // NOLINT(bugprone-return-const-ref-from-parameter): used at once
  }

  mutable detail::Driver<monoid_type> driver_;
};

}  // namespace handoff
