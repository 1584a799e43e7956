#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/core/errors.hpp>
#include <string>
#include <string_view>
#include <vector>

// The secrets that let a node in. They are no relation of the tokens that carry values.

namespace handoff {
namespace detail {

/// The tokens in a text, one to a line, without the blanks around each or a file's byte order mark.
inline std::vector<std::string_view> tokens_in(std::string_view text) {
  constexpr std::string_view blanks = " \t\r\v\f";
  constexpr std::string_view byte_order_mark = "\xEF\xBB\xBF";
  std::vector<std::string_view> tokens;
  while (!text.empty()) {
    std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    // Any line may have one, since files may have been joined.
    if (line.starts_with(byte_order_mark)) line.remove_prefix(byte_order_mark.size());
    line.remove_prefix(std::min(line.find_first_not_of(blanks), line.size()));
    if (!line.empty()) tokens.push_back(line.substr(0, line.find_last_not_of(blanks) + 1));
  }
  return tokens;
}

/// The one that a node or a command presents. Empty if there is none.
inline std::string first_token(std::string_view text) {
  const std::vector<std::string_view> tokens = tokens_in(text);
  return tokens.empty() ? std::string() : std::string(tokens.front());
}

/// Takes the same time wherever the two differ.
inline bool same_secret(std::string_view offered, std::string_view secret) {
  unsigned difference = offered.size() == secret.size() ? 0 : 1;
  for (std::size_t at = 0; at < offered.size() && !secret.empty(); ++at) {
    difference |= static_cast<unsigned>(offered[at] != secret[at % secret.size()]);
  }
  return difference == 0 && !secret.empty();
}

inline bool is_among(std::string_view offered, std::string_view tokens) {
  const auto matches = [&](std::string_view token) { return same_secret(offered, token); };
  return std::ranges::count_if(tokens_in(tokens), matches) > 0;
}

}  // namespace detail

/// A server with neither token lets anyone in. Otherwise a role without a token is refused.
///
/// Each text holds one token to a line, and blanks around a token are ignored. A server accepts
/// them all, so that they can be changed without a pause. The first is the one presented.
struct Credentials {
  std::string client_token{};  ///< to update, read and ask for the status
  std::string peer_token{};    ///< to speak as a server, drain or forget

  [[nodiscard]] bool empty() const { return client_token.empty() && peer_token.empty(); }

  void validate() const {
    constexpr std::size_t max_token_bytes = 1024;
    using detail::require;
    for (const std::string* text : {&client_token, &peer_token}) {
      const std::vector<std::string_view> tokens = detail::tokens_in(*text);
      require(text->empty() || !tokens.empty(), "a token is blank: leave it out to have none");
      for (const std::string_view token : tokens) {
        require(token.size() <= max_token_bytes, "a token has at most 1024 bytes");
      }
    }
    for (const std::string_view token : detail::tokens_in(client_token)) {
      require(!detail::is_among(token, peer_token),
              "the client token and the peer token must differ, or a client could speak as a "
              "server");
    }
  }

  /// Throws std::invalid_argument unless a running node may go from `old` to these.
  void validate_after(const Credentials& old) const {
    validate();
    // Its URLs were allowed because it had them, and a server with none would let anyone in.
    detail::require((old.client_token.empty() || !client_token.empty()) &&
                        (old.peer_token.empty() || !peer_token.empty()),
                    "a reload can change a token, but cannot leave a role without one");
  }

  /// How many there are, for a log.
  [[nodiscard]] std::string summary() const {
    return "client tokens: " + std::to_string(detail::tokens_in(client_token).size()) +
           ", peer tokens: " + std::to_string(detail::tokens_in(peer_token).size());
  }
};

}  // namespace handoff
