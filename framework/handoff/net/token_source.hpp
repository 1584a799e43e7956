#pragma once

#include <cerrno>
#include <cstddef>
#include <filesystem>
#include <fstream>
#include <handoff/net/options.hpp>
#include <stdexcept>
#include <string>
#include <system_error>

namespace handoff::detail {

/// Where a node's tokens come from: for each role a file, or else a text.
struct TokenSource {
  Credentials texts;
  TokenFiles files;

  /// Throws std::invalid_argument for a file that it cannot use.
  [[nodiscard]] Credentials read() const {
    return {files.client.empty() ? texts.client_token : read_file(files.client),
            files.peer.empty() ? texts.peer_token : read_file(files.peer)};
  }

  /// Each token that is given takes the place of that role's text or file.
  [[nodiscard]] TokenSource with(const Credentials& given) const {
    TokenSource next = *this;
    if (!given.client_token.empty()) {
      next.texts.client_token = given.client_token;
      next.files.client.clear();
    }
    if (!given.peer_token.empty()) {
      next.texts.peer_token = given.peer_token;
      next.files.peer.clear();
    }
    return next;
  }

 private:
  /// An empty file is refused: it would let anyone in where a token was meant.
  static std::string read_file(const std::filesystem::path& path) {
    constexpr std::size_t max_bytes = std::size_t{64} << 10U;
    std::ifstream file(path, std::ios::binary);
    if (!file) {
      const std::string cause = std::generic_category().message(errno);
      throw std::invalid_argument("cannot read " + quote(path.string()) + ": " + cause);
    }
    std::string text(max_bytes + 1, '\0');
    file.read(text.data(), static_cast<std::streamsize>(text.size()));
    text.resize(static_cast<std::size_t>(file.gcount()));
    require(text.size() <= max_bytes && is_utf8(text) && !tokens_in(text).empty(),
            quote(path.string()) + " must hold a secret, as UTF-8 text of at most 64 KiB");
    return std::string(bare_token(text));
  }
};

}  // namespace handoff::detail
