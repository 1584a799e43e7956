#pragma once

#include <chrono>
#include <cstddef>
#include <filesystem>
#include <functional>
#include <handoff/host/connections.hpp>
#include <handoff/host/wait.hpp>
#include <handoff/host/wall_clock.hpp>
#include <iostream>
#include <optional>
#include <string>
#include <vector>

namespace handoff {

/// Of a client's flush, refresh and close.
inline constexpr Duration default_timeout = std::chrono::seconds(10);

/// PEM files for tls:// URLs.
struct TlsFiles {
  std::filesystem::path ca{};           ///< whom to trust when dialling; empty takes the system's
  std::filesystem::path certificate{};  ///< a listener's chain
  std::filesystem::path key{};          ///< empty if it is in `certificate`
};

/// Each file that is named takes the place of that role's text in Credentials.
struct TokenFiles {
  std::filesystem::path client{};
  std::filesystem::path peer{};
};

/// Called on the background thread. It must not call the server or the client that it logs for.
using Logger = std::function<void(const LogLine&)>;

inline void log_warnings_to_stderr(const LogLine& line) {
  if (line.level >= LogLine::Level::warning) std::cerr << "handoff: " + line.text + '\n';
}

inline WallTime system_time() {
  return std::chrono::floor<Duration>(std::chrono::system_clock::now());
}

struct ServerOptions {
  std::filesystem::path data{};
  /// Port 0 takes a free one: see Server::url.
  std::string listen = "tcp://127.0.0.1:7400";
  /// Empty takes the id in the data file, or a fresh one.
  Id id{};
  /// `stored_tier` takes the one in the data file.
  Tier tier = 0;
  std::vector<std::string> peers{};
  Credentials credentials{};
  TlsFiles tls{};
  /// Allows addresses beyond loopback without TLS and a token.
  bool insecure = false;
  /// Signals that stop the server cleanly, such as SIGTERM. They replace the program's handlers.
  std::vector<int> stop_signals{};
  Tuning tuning{};
  std::size_t max_connections = HostOptions().max_connections;
  Duration hello_timeout = HostOptions().hello_timeout;
  Duration silence_timeout = HostOptions().silence_timeout;
  Logger log = log_warnings_to_stderr;
  /// After a migration that dropped a field: layout_of(the earlier monoid), so that its clients are
  /// still counted. The server says as it starts if it needs one.
  std::vector<Layout> earlier{};
  TokenFiles token_files{};
  /// Signals, such as SIGHUP, that call Server::reload. What that would throw is logged.
  std::vector<int> reload_signals{};
  /// By this a root moves the windows that have a step.
  WallClock clock = system_time;
};

struct ClientOptions {
  std::vector<std::string> servers{};
  /// Keeps what is pending from one start to the next. Empty keeps nothing.
  std::filesystem::path data{};
  std::string token{};
  /// Whom to trust at tls:// URLs. Empty takes the system's authorities.
  std::filesystem::path ca{};
  /// Allows addresses beyond loopback without TLS and a token.
  bool insecure = false;
  /// In a stream of updates, how long they gather for one handoff. A flush does not wait for this.
  Duration linger = std::chrono::milliseconds(10);
  /// How long the destructor tries to flush.
  Duration close_timeout = default_timeout;
  Tuning tuning{};
  Duration hello_timeout = HostOptions().hello_timeout;
  Duration silence_timeout = HostOptions().silence_timeout;
  Logger log = log_warnings_to_stderr;
  /// In place of `token`. It is read again for each new connection, so a change is followed.
  std::filesystem::path token_file{};
  /// What a server's status calls this client: up to 128 bytes of text. By default, HOST:PID.
  std::optional<std::string> label{};
  /// How long the constructor waits until a server accepts this client. 0 does not wait.
  Duration wait{0};
  /// By this it refuses a bucket that is too far ahead. Every thread that updates calls it.
  WallClock clock = system_time;
};

/// A server cannot listen at its URL.
struct ListenError : Error {
  using Error::Error;
};

}  // namespace handoff
