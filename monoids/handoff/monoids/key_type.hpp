#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <handoff/core/text.hpp>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

// A map holds each key as a string. A plain str is itself. Any other key is its parts, one after
// another, so that the first parts of a tuple are a prefix. These strings sort as the keys do,
// never hold the byte 0xFF, and start with a byte that starts no UTF-8 text.

namespace handoff {

enum class KeyPart : std::uint8_t { str, bytes, integer };

constexpr std::string_view name_of(KeyPart part) {
  if (part == KeyPart::integer) return "int";
  return part == KeyPart::str ? "str" : "bytes";
}

/// One part of a key, decoded. An integer is signed only if it is negative.
using KeyItem = std::variant<std::string, std::uint64_t, std::int64_t>;

namespace detail::key_codec {

inline constexpr char bytes_tag = '\x80';
inline constexpr char str_tag = '\x81';
inline constexpr char text_end = '\x00';
inline constexpr char low_escape = '\x01';   // then 1 or 2, for 0x00 or 0x01
inline constexpr char high_escape = '\xfe';  // then 1 or 2, for 0xFE or 0xFF
inline constexpr unsigned zero_tag = 0xA0;   // more digits move up from it, or down from 0x9F
inline constexpr unsigned digit_bits = 7;
inline constexpr unsigned digit_mask = 0x7F;

constexpr char tag_of(KeyPart part) { return part == KeyPart::str ? str_tag : bytes_tag; }

/// Leaves the part open, as a prefix needs it.
inline void start_text(std::string& key, KeyPart part, std::string_view text) {
  key += tag_of(part);
  for (const char next : text) {
    const auto byte = static_cast<unsigned char>(next);
    if (byte > 0x01 && byte < 0xFE) {
      key += next;
    } else {
      key += byte <= 0x01 ? low_escape : high_escape;
      key += static_cast<char>((byte & 1U) + 1);
    }
  }
}

/// `magnitude` is the number itself, or the complement of a negative one.
inline void append_integer(std::string& key, std::uint64_t magnitude, bool negative) {
  const unsigned digits =
      (static_cast<unsigned>(std::bit_width(magnitude)) + digit_bits - 1) / digit_bits;
  key += static_cast<char>(negative ? zero_tag - 1 - digits : zero_tag + digits);
  const std::uint64_t bits = negative ? ~magnitude : magnitude;
  for (unsigned n = digits; n > 0; --n) {
    key += static_cast<char>((bits >> ((n - 1) * digit_bits)) & digit_mask);
  }
}

// These two take one part off the front of `key`, and refuse all but the one way to write it.

inline std::optional<KeyItem> take_text(std::string_view& key, KeyPart part) {
  const std::size_t end = key.find(text_end);
  if (end == key.npos || key.front() != tag_of(part)) return {};
  std::string text;
  for (std::size_t i = 1; i < end; ++i) {
    char next = key[i];
    if (next == '\xff') return {};
    if (next == low_escape || next == high_escape) {
      ++i;
      if (key[i] != 1 && key[i] != 2) return {};
      next = static_cast<char>((next == low_escape ? 0x00 : 0xFE) + key[i] - 1);
    }
    text += next;
  }
  if (part == KeyPart::str && !is_utf8(text)) return {};
  key.remove_prefix(end + 1);
  return KeyItem(std::move(text));
}

inline std::optional<KeyItem> take_integer(std::string_view& key) {
  if (key.empty()) return {};
  const unsigned tag = static_cast<unsigned char>(key.front());
  const bool negative = tag < zero_tag;
  const std::size_t digits = negative ? zero_tag - 1 - tag : tag - zero_tag;
  if (digits >= key.size()) return {};
  std::uint64_t magnitude = 0;
  for (const char next : key.substr(1, digits)) {
    const unsigned digit = static_cast<unsigned char>(next) ^ (negative ? digit_mask : 0U);
    const bool overflows = magnitude >> ((negative ? 63U : 64U) - digit_bits) != 0;
    if (digit > digit_mask || overflows || (magnitude == 0 && digit == 0)) return {};
    magnitude = (magnitude << digit_bits) | digit;
  }
  key.remove_prefix(1 + digits);
  return negative ? KeyItem(static_cast<std::int64_t>(~magnitude)) : KeyItem(magnitude);
}

inline std::optional<KeyItem> take(std::string_view& key, KeyPart part) {
  return part == KeyPart::integer ? take_integer(key) : take_text(key, part);
}

inline std::string show(const KeyItem& item, KeyPart part) {
  if (const auto* number = std::get_if<std::uint64_t>(&item)) return std::to_string(*number);
  if (const auto* number = std::get_if<std::int64_t>(&item)) return std::to_string(*number);
  const auto& text = std::get<std::string>(item);
  if (part == KeyPart::str) return quote(text);
  // Byte by byte, so that none pass for a character.
  return "b\"" + list_text(text, [](char byte) { return escaped({&byte, 1}, true); }, "") + '"';
}

}  // namespace detail::key_codec

/// What a map's keys are: a str, bytes, an integer from -2^63 to 2^64 - 1, or a tuple of those.
class KeyType {
 public:
  /// A plain str.
  KeyType() : KeyType(KeyPart::str) {}
  explicit KeyType(KeyPart part) : parts_{part}, plain_(part == KeyPart::str) {}

  static KeyType tuple(std::vector<KeyPart> parts) {
    if (parts.empty()) throw std::invalid_argument("a tuple key needs at least one part");
    KeyType type;
    type.parts_ = std::move(parts);
    type.tuple_ = true;
    type.plain_ = false;
    return type;
  }

  [[nodiscard]] std::span<const KeyPart> parts() const { return parts_; }
  [[nodiscard]] bool is_tuple() const { return tuple_; }

  /// Whether a key is one str, which a map holds as it is.
  [[nodiscard]] bool is_plain() const { return plain_; }

  /// Such as `int` or `(str,int)`.
  [[nodiscard]] std::string name() const {
    const std::string names = detail::list_text(parts_, &name_of, ",");
    return tuple_ ? '(' + names + ')' : names;
  }

  /// Appends the part at `index`, which is a str or bytes. A key is all its parts, in order.
  void append(std::string& key, std::size_t index, std::string_view text) const {
    if (plain_) {
      key += text;
      return;
    }
    detail::key_codec::start_text(key, parts_[index], text);
    key += detail::key_codec::text_end;
  }

  /// Appends a part that is an integer.
  static void append(std::string& key, std::uint64_t number) {
    detail::key_codec::append_integer(key, number, false);
  }
  static void append(std::string& key, std::int64_t number) {
    const auto bits = static_cast<std::uint64_t>(number);
    detail::key_codec::append_integer(key, number < 0 ? ~bits : bits, number < 0);
  }

  /// The prefix of the keys whose first part, a str or bytes, starts with `text`.
  [[nodiscard]] std::string starting_with(std::string_view text) const {
    if (plain_) return std::string(text);
    std::string prefix;
    detail::key_codec::start_text(prefix, parts_.front(), text);
    return prefix;
  }

  /// Calls `visit(index, item)` for each part. Throws std::invalid_argument if this is no key.
  template <class Visit>
  void decode(std::string_view key, const Visit& visit) const {
    if (plain_) {
      validate_plain(key);
      visit(std::size_t{0}, KeyItem(std::string(key)));
      return;
    }
    std::string_view rest = key;
    for (std::size_t index = 0; index < parts_.size(); ++index) {
      const std::optional<KeyItem> item = detail::key_codec::take(rest, parts_[index]);
      if (!item || (index + 1 == parts_.size() && !rest.empty())) refuse(key);
      visit(index, *item);
    }
  }

  /// Throws std::invalid_argument unless `key` is a key of this type.
  void validate(std::string_view key) const {
    if (plain_) {
      validate_plain(key);
    } else {
      decode(key, [](std::size_t /*index*/, const KeyItem& /*item*/) {});
    }
  }

  static void validate_plain(std::string_view key) {
    if (!is_utf8(key)) throw std::invalid_argument("key " + quote(key) + " is not UTF-8");
  }

  /// A key as text, such as `("eu", 1)`. What is no key shows as its bytes.
  [[nodiscard]] std::string show(std::string_view key) const {
    if (plain_) return quote(key);
    std::string text;
    std::string_view rest = key;
    for (const KeyPart part : parts_) {
      const std::optional<KeyItem> item = detail::key_codec::take(rest, part);
      if (!item) return quote(key);
      text.append(text.empty() ? "" : ", ").append(detail::key_codec::show(*item, part));
    }
    if (!rest.empty()) return quote(key);
    return tuple_ ? '(' + text + ')' : text;
  }

  friend bool operator==(const KeyType&, const KeyType&) = default;

 private:
  [[noreturn]] void refuse(std::string_view key) const {
    throw std::invalid_argument("the bytes " + quote(key) + " are no key of type " + name());
  }

  std::vector<KeyPart> parts_;
  bool tuple_ = false;
  bool plain_;
};

}  // namespace handoff
