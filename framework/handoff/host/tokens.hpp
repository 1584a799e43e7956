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

inline constexpr std::size_t max_token_bytes = 1024;

/// Without the blanks and line ends around it, or a file's byte order mark.
inline std::string_view bare_token(std::string_view text) {
  constexpr std::string_view blanks = " \t\r\n\v\f";
  constexpr std::string_view byte_order_mark = "\xEF\xBB\xBF";
  for (std::size_t before = 0; before != text.size();) {
    before = text.size();
    if (text.starts_with(byte_order_mark)) text.remove_prefix(byte_order_mark.size());
    text.remove_prefix(std::min(text.find_first_not_of(blanks), text.size()));
  }
  return text.substr(0, text.find_last_not_of(blanks) + 1);
}

/// Unlike a comment, or a line of PEM or JSON, which anyone could guess.
inline bool is_plain_token(std::string_view line) {
  constexpr std::string_view marks = "-._~+/=";  // those of a bearer token
  const auto is_alphanumeric = [](char c) {
    return (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
  };
  return std::ranges::any_of(line, is_alphanumeric) && std::ranges::all_of(line, [&](char c) {
           return is_alphanumeric(c) || marks.find(c) != std::string_view::npos;
         });
}

/// Whether a program such as base64 may have wrapped one secret between these two lines.
inline bool may_be_wrapped(std::string_view line, std::string_view next) {
  const auto is_hex = [](std::string_view text) {
    return text.find_first_not_of("0123456789abcdefABCDEF") == std::string_view::npos;
  };
  const std::size_t width = line.size();
  if (next.size() > width || line.ends_with('=') || (is_hex(line) && !is_hex(next))) return false;
  const bool is_stub = next.ends_with('=') || (width >= 20 && next.size() < 32);
  // 64 hex digits are the token that the manual recommends.
  const bool is_usual_width = width >= 60 && width <= 80 && (width != 64 || !is_hex(line));
  return is_usual_width || (is_stub && next.size() < width);
}

/// The tokens in a text. A line with just `or` always parts two. Otherwise each line is one only if
/// that is beyond doubt: the first release took any text for one token, which must stay as strong.
inline std::vector<std::string_view> tokens_in(std::string_view text) {
  std::vector<std::string_view> tokens;
  std::vector<std::string_view> lines;  // since the last `or`
  const auto end_part = [&] {
    if (lines.size() > 1 && (!std::ranges::all_of(lines, is_plain_token) ||
                             std::ranges::adjacent_find(lines, may_be_wrapped) != lines.end())) {
      tokens.emplace_back(lines.front().data(), lines.back().data() + lines.back().size());
    } else {
      tokens.insert(tokens.end(), lines.begin(), lines.end());
    }
    lines.clear();
  };
  for (text = bare_token(text); !text.empty();) {
    const std::size_t end = std::min(text.find('\n'), text.size() - 1) + 1;
    const std::string_view line = bare_token(text.substr(0, end));
    text.remove_prefix(end);
    if (line == "or" && !lines.empty() && !text.empty()) {
      end_part();
    } else if (!line.empty()) {
      lines.push_back(line);
    }
  }
  end_part();
  return tokens;
}

/// What a node or a command presents. Empty if there is no token. A lone one keeps its blanks,
/// since a server of the first release that was given the same text compares every byte.
inline std::string first_token(std::string_view text) {
  const std::vector<std::string_view> tokens = tokens_in(text);
  if (tokens.empty()) return {};
  return std::string(tokens.size() == 1 && text.size() <= max_token_bytes ? text : tokens.front());
}

inline bool spans_lines(std::string_view token) {
  return bare_token(token).find('\n') != std::string_view::npos;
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
  const auto matches = [&](std::string_view token) {
    return same_secret(bare_token(offered), token);
  };
  return std::ranges::count_if(tokens_in(tokens), matches) > 0;
}

}  // namespace detail

/// A server with neither token lets anyone in. Otherwise a role without a token is refused.
///
/// A text may hold several tokens: one to a line, or with a line `or` between them. Lines that may
/// be one wrapped secret are one token, and blanks around a token are ignored. A server accepts
/// them all, so that they can be changed without a pause. The first is the one presented.
struct Credentials {
  std::string client_token{};  ///< to update, read and ask for the status
  std::string peer_token{};    ///< to speak as a server, drain or forget

  [[nodiscard]] bool empty() const { return client_token.empty() && peer_token.empty(); }

  void validate() const {
    using detail::require;
    for (const std::string* text : {&client_token, &peer_token}) {
      const std::vector<std::string_view> tokens = detail::tokens_in(*text);
      require(text->empty() || !tokens.empty(), "a token is blank: leave it out to have none");
      for (const std::string_view token : tokens) {
        require(token.size() <= detail::max_token_bytes, "a token has at most 1024 bytes");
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
    // Taken for one token, an old and a new one would shut out everyone who has the old.
    for (const std::string_view token : all()) {
      const auto was_joined = [&](std::string_view held) {
        return token != held && (token.starts_with(held) || token.ends_with(held));
      };
      detail::require(!detail::spans_lines(token) || std::ranges::none_of(old.all(), was_joined),
                      "the old token and the lines beside it could be one secret: put a line with "
                      "just `or` between two tokens");
    }
  }

  /// How texts of several lines were read, for a log. Empty if there is none.
  [[nodiscard]] std::string caution() const {
    if (std::ranges::any_of(all(), detail::spans_lines)) {
      return "several lines are taken for one token (" + summary() +
             "): if they are two, put a line with just `or` between them";
    }
    if (!detail::spans_lines(client_token) && !detail::spans_lines(peer_token)) return {};
    return "each of several tokens is accepted by itself (" + summary() + ')';
  }

  /// How many there are, for a log.
  [[nodiscard]] std::string summary() const {
    return "client tokens: " + std::to_string(detail::tokens_in(client_token).size()) +
           ", peer tokens: " + std::to_string(detail::tokens_in(peer_token).size());
  }

 private:
  [[nodiscard]] std::vector<std::string_view> all() const {
    std::vector<std::string_view> tokens = detail::tokens_in(client_token);
    for (const std::string_view token : detail::tokens_in(peer_token)) tokens.push_back(token);
    return tokens;
  }
};

}  // namespace handoff
