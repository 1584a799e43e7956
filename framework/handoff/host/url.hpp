#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <handoff/core/errors.hpp>
#include <handoff/core/text.hpp>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

namespace handoff {

/// tcp://HOST:PORT, tls://HOST:PORT or nats://HOST:PORT/NAME. An IPv6 host is in brackets.
struct Url {
  std::string scheme;
  std::string host;
  std::uint16_t port = 0;
  std::string name;  ///< of a server on NATS: letters, digits, - and _, so it is one subject token

  /// Throws std::invalid_argument.
  static Url parse(std::string_view text) {
    // What comes before an @ may be a password, so it must not reach an error message.
    detail::require(text.find('@') == std::string_view::npos,
                    "a URL cannot hold credentials: give them in a file or the environment");
    const auto require = [&](bool holds, const char* rule) {
      if (!holds) throw std::invalid_argument("bad URL " + quote(text) + ": " + rule);
    };
    const std::size_t scheme_end = text.find("://");
    Url url;
    url.scheme = text.substr(0, scheme_end);
    require(scheme_end != std::string_view::npos &&
                (url.scheme == "tcp" || url.scheme == "tls" || url.scheme == "nats"),
            "it must start with tcp://, tls:// or nats://");
    std::string_view rest = text.substr(scheme_end + 3);
    const std::size_t slash = std::min(rest.find('/'), rest.size());
    url.name = rest.substr(std::min(slash + 1, rest.size()));
    rest = rest.substr(0, slash);
    const std::size_t colon = std::min(rest.rfind(':'), rest.size());
    const auto port = number(rest.substr(std::min(colon + 1, rest.size())), UINT16_MAX);
    require(port.has_value(), "it needs a port from 0 to 65535, as in tcp://127.0.0.1:7400");
    url.port = static_cast<std::uint16_t>(port.value_or(0));
    rest = rest.substr(0, colon);
    const bool bracketed = rest.starts_with('[') && rest.ends_with(']');
    url.host = bracketed ? rest.substr(1, rest.size() - 2) : rest;
    require(is_word(url.host, bracketed ? ":.%" : "-_."),
            "it needs a host name or an address, and an IPv6 address needs brackets");
    require(url.scheme == "nats" ? is_word(url.name, "-_") : url.name.empty(),
            url.scheme == "nats" ? "it must end in /NAME, made of letters, digits, - and _"
                                 : "it cannot have a path");
    return url;
  }

  [[nodiscard]] std::string str() const {
    const bool v6 = host.find(':') != std::string::npos;
    return scheme + "://" + (v6 ? '[' + host + ']' : host) + ':' + std::to_string(port) +
           (name.empty() ? "" : '/' + name);
  }

  /// Judged by the text alone, so that no name server has a say.
  [[nodiscard]] bool is_loopback() const {
    if (host == "localhost" || host == "::1") return true;
    if (!host.starts_with("127.") || std::count(host.begin(), host.end(), '.') != 3) return false;
    for (std::string_view rest = host;; rest.remove_prefix(rest.find('.') + 1)) {
      if (!number(rest.substr(0, rest.find('.')), UINT8_MAX)) return false;
      if (rest.find('.') == std::string_view::npos) return true;
    }
  }

  /// Throws std::invalid_argument unless it is safe to listen on or to dial this address.
  void require_safe(bool tls, bool token, bool insecure) const {
    if (is_loopback() || insecure || (tls && token)) return;
    const char* lack = tls ? "a token" : "TLS";
    throw std::invalid_argument(str() + " is not a loopback address, so it needs " +
                                (tls || token ? lack : "TLS and a token") +
                                ". On a network that you trust, the insecure option waives that");
  }

 private:
  static std::optional<unsigned> number(std::string_view digits, unsigned most) {
    unsigned value = 0;
    const auto [stop, error] = std::from_chars(digits.data(), digits.data() + digits.size(), value);
    if (error != std::errc{} || stop != digits.data() + digits.size() || value > most)
      return std::nullopt;
    return value;
  }

  static bool is_word(std::string_view text, std::string_view marks) {
    constexpr std::size_t max_bytes = 253;
    return !text.empty() && text.size() <= max_bytes && std::ranges::all_of(text, [&](char c) {
      return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
             marks.find(c) != std::string_view::npos;
    });
  }
};

}  // namespace handoff
