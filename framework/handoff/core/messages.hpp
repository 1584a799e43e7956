#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <handoff/core/text.hpp>
#include <string>
#include <string_view>

// The wording that errors and log lines share.

namespace handoff::detail {

/// Controls, line separators, and the marks that reorder or hide text.
constexpr bool steers_a_terminal(std::uint32_t point) {
  const auto in = [&](std::uint32_t low, std::uint32_t high) {
    return low <= point && point <= high;
  };
  return point < 0x20 || in(0x7F, 0x9F) || in(0x200E, 0x200F) || in(0x2028, 0x202E) ||
         in(0x2066, 0x2069) || point == 0x061C || point == 0x200B || point == 0xFEFF;
}

/// Text from elsewhere, fit for a log line or a terminal.
[[gnu::cold]] inline std::string printable(std::string_view text, std::size_t max_bytes = 600) {
  std::string out;
  while (!text.empty() && out.size() < max_bytes) {
    const auto [point, length] = first_code_point(text);
    out += length == 0 || steers_a_terminal(point) ? "?" : text.substr(0, length);
    text.remove_prefix(length == 0 ? 1 : length);
  }
  return text.empty() ? out : out + "...";
}

/// Only the first line: the rest of a Python exception is a traceback, with this machine's paths.
inline std::string describe(const std::exception& fault) {
  const std::string_view text = fault.what();
  return printable(text.substr(0, text.find('\n')));
}

struct TypeText {
  std::string_view name;
  std::string_view signature;  // empty if it is from the first release, which gave none
};

/// What follows the names in a type mismatch, since two types may share a name.
[[gnu::cold]] inline std::string compare_types(const TypeText& first, const TypeText& second) {
  constexpr std::size_t shown_bytes = 200;
  const std::string_view a = first.signature;
  const std::string_view b = second.signature;
  if (a.empty() || b.empty()) {
    if (first.name != second.name) return {};
    return ". One has the signature " + printable(a.empty() ? b : a, shown_bytes) +
           "; the other's differs, and is from a release that did not give it";
  }
  const auto same = std::mismatch(a.begin(), a.end(), b.begin(), b.end()).first - a.begin();
  // Back to the start of the word, so that no number or character is cut in two.
  const auto common = a.substr(0, static_cast<std::size_t>(same));
  const std::size_t at = common.find_last_of("(),;: ") + 1;
  const bool named = a == first.name && b == second.name;
  if (named && at == 0) return {};
  const std::string both = named ? ". They"
                                 : ". The signatures are " + printable(a, shown_bytes) + " and " +
                                       printable(b, shown_bytes) + ", which";
  // A hello cuts a long signature short, and marks that with three dots.
  const auto is_cut_here = [&](std::string_view text) {
    return text.ends_with("...") && common.size() + 3 >= text.size();
  };
  if (is_cut_here(a) || is_cut_here(b)) {
    return both + " differ after their first " + std::to_string(at) + " bytes";
  }
  const auto rest = [&](std::string_view text) { return quote(printable(text.substr(at), 40)); };
  return both + " differ from byte " + std::to_string(at + 1) + ": " + rest(a) + " against " +
         rest(b);
}

}  // namespace handoff::detail
