#pragma once

#include <cstddef>
#include <handoff/core/errors.hpp>
#include <handoff/core/messages.hpp>
#include <string>
#include <string_view>

// A label is what a client calls itself, for operators. Unlike an id, it need not be unique.

namespace handoff::detail {

inline constexpr std::size_t max_label_bytes = 128;

/// Any text as a label: cut short, and with nothing in it that a terminal would obey.
inline std::string as_label(std::string_view text, std::size_t max_bytes = max_label_bytes) {
  std::string label;
  while (!text.empty()) {
    const auto [point, length] = first_code_point(text);
    const std::string_view next =
        length == 0 || steers_a_terminal(point) ? "?" : text.substr(0, length);
    if (label.size() + next.size() > max_bytes) break;
    label += next;
    text.remove_prefix(length == 0 ? 1 : length);
  }
  return label;
}

inline void validate_label(std::string_view label) {
  require(label.size() <= max_label_bytes, "a label has at most 128 bytes");
  require(as_label(label) == label, "a label must be UTF-8 text without control characters");
}

}  // namespace handoff::detail
