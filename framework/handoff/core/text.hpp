#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace handoff {
namespace detail {

inline constexpr std::string_view hex_digits = "0123456789abcdef";

inline void append_hex(std::string& out, unsigned char byte) {
  out += hex_digits[byte >> 4U];
  out += hex_digits[byte & 15U];
}

struct CodePoint {
  std::uint32_t value;
  std::size_t length;  // 0: not UTF-8
};

constexpr CodePoint first_code_point(std::string_view text) noexcept {
  const std::uint32_t lead = static_cast<unsigned char>(text.front());
  if (lead < 0x80) return {.value = lead, .length = 1};
  const std::size_t length = 2U + (lead >= 0xE0 ? 1U : 0U) + (lead >= 0xF0 ? 1U : 0U);
  if (lead < 0xC2 || lead > 0xF4 || text.size() < length) return {};
  std::uint32_t value = lead & (0x7FU >> length);
  for (const char next : text.substr(1, length - 1)) {
    const std::uint32_t byte = static_cast<unsigned char>(next);
    if ((byte & 0xC0U) != 0x80) return {};
    value = (value << 6U) | (byte & 0x3FU);
  }
  const bool overlong = (length == 3 && value < 0x800) || (length == 4 && value < 0x10000);
  const bool surrogate = value >= 0xD800 && value <= 0xDFFF;
  if (overlong || surrogate || value > 0x10FFFF) return {};
  return {.value = value, .length = length};
}

/// Escapes control characters and stray bytes, and within quotes also quotes and backslashes.
inline std::string escaped(std::string_view text, bool within_quotes = false) {
  std::string out;
  while (!text.empty()) {
    const auto [value, length] = first_code_point(text);
    const std::string_view bytes = text.substr(0, length == 0 ? 1 : length);
    if (value < 0x20 || (value >= 0x7F && value < 0xA0)) {
      for (const char byte : bytes) append_hex(out += "\\x", static_cast<unsigned char>(byte));
    } else {
      if (within_quotes && (value == '"' || value == '\\')) out += '\\';
      out += bytes;
    }
    text.remove_prefix(bytes.size());
  }
  return out;
}

/// What `describe` says of each item, with `comma` in between.
template <class Items, class Describe>
std::string list_text(const Items& items, const Describe& describe, std::string_view comma = ", ") {
  std::string text;
  for (const auto& item : items) text.append(text.empty() ? "" : comma).append(describe(item));
  return text;
}

}  // namespace detail

constexpr bool is_utf8(std::string_view text) noexcept {
  unsigned bits = 0;
  for (const char byte : text) bits |= static_cast<unsigned char>(byte);
  if (bits < 0x80) return true;
  while (!text.empty()) {
    const std::size_t length = detail::first_code_point(text).length;
    if (length == 0) return false;
    text.remove_prefix(length);
  }
  return true;
}

/// `text` in double quotes, safe for a terminal: control characters and stray bytes are escaped.
[[gnu::noinline]] inline std::string quote(std::string_view text) {
  return '"' + detail::escaped(text, true) + '"';
}

}  // namespace handoff
