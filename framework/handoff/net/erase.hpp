#pragma once

#include <algorithm>
#include <filesystem>
#include <handoff/host/erase_command.hpp>
#include <handoff/net/transport.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <thread>
#include <utility>

namespace handoff {

struct EraseOptions {
  /// The peer token.
  std::string token{};
  /// Whom to trust at a tls:// URL. Empty takes the system's authorities.
  std::filesystem::path ca{};
  /// Allows addresses beyond loopback without TLS and a token.
  bool insecure = false;
  Duration timeout = default_timeout;
};

namespace detail {

/// Moves the bytes of an EraseCommand, on the caller's thread.
class EraseCall final : ConnectionEvents {
 public:
  EraseCall(const std::string& url, const Selection& selection, const EraseOptions& options)
      : url_(url),
        command_(selection, options.token),
        transport_({.tier = client_tier,
                    .peers = {url},
                    .tls = {options.ca},
                    .insecure = options.insecure},
                   {options.token}, *this) {}

  void run(Duration timeout) {
    const Time deadline = now() + timeout;
    while (!command_.finished()) {
      std::this_thread::sleep_for(std::min(command_.pause(), deadline - now()));
      if (now() >= deadline) throw Timeout(url_ + ": " + command_.timeout_text(timeout));
      ask(std::min(deadline, now() + command_.patience()));
    }
  }

 private:
  void ask(Time deadline) {
    Traffic dial;
    dial.dials.push_back({++connection_, 0});
    transport_.carry_out(dial);
    for (bool answered = false; !answered && now() < deadline;) {
      transport_.wait(deadline);
      answered = command_.feed(std::exchange(received_, {}));
      const std::optional<std::string> cause = std::exchange(closed_, {});
      if (!cause || answered) continue;
      if (untrusted_) throw AccessDenied(url_ + ": " + *cause);
      if (!command_.lost(*cause)) throw Error(url_ + ": " + *cause);
      break;
    }
    transport_.drop(connection_);
  }

  void connected(Connection connection) override {
    Traffic request;
    for (std::string& bytes : command_.request()) {
      request.writes.push_back({connection, std::move(bytes)});
    }
    transport_.carry_out(request);
  }

  bool received(Connection /*connection*/, std::string_view bytes) override {
    received_ += bytes;
    return true;
  }

  void closed(Connection /*connection*/, std::string_view cause, bool untrusted) override {
    closed_ = cause;
    untrusted_ = untrusted;
  }

  Connection accepted() override { return 0; }  // it does not listen
  void congested(Connection /*connection*/, bool /*is_congested*/) override {}

  std::string url_;
  EraseCommand command_;
  Transport transport_;
  Connection connection_ = 0;
  std::string received_;
  std::optional<std::string> closed_;
  bool untrusted_ = false;
};

}  // namespace detail

/// Removes keys of the outermost maps at every server, by way of the one at `url`. Returns when all
/// have stored that, and have cleared the keys from their disks. MapOf::select encodes typed keys.
///
/// Throws Timeout, which names the servers that have not; the erasure then goes on. Also throws
/// std::invalid_argument for no key or an empty prefix, AccessDenied, ServerRefused, and Error if
/// the server is out of reach.
inline void erase(const std::string& url, const Selection& selection,
                  const EraseOptions& options = {}) {
  detail::require(options.timeout > Duration{0}, "the timeout must be above 0");
  detail::EraseCall(url, selection, options).run(detail::bounded(options.timeout));
}

}  // namespace handoff
