#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <handoff/core/errors.hpp>
#include <handoff/core/siphash.hpp>
#include <string>
#include <string_view>

// The numbers and byte strings that all formats are made of. Unlike a cereal archive, which owns
// several hash tables, these cost nothing to construct.

namespace handoff::detail {

/// Appends to a string.
class ByteWriter {
 public:
  explicit ByteWriter(std::string& out) : out_(&out) {}

  void raw(std::string_view bytes) { *out_ += bytes; }

  /// The low `size` bytes, at most 8, least significant first.
  void fixed(std::uint64_t number, std::size_t size) {
    if (size == 1) {
      out_->push_back(static_cast<char>(number));
      return;
    }
    std::array<char, sizeof number> bytes{};
#pragma GCC unroll 8
    for (std::size_t i = 0; i < bytes.size(); ++i) bytes[i] = static_cast<char>(number >> (8 * i));
    raw({bytes.data(), std::min(size, bytes.size())});
  }

  /// LEB128: seven bits to a byte, least significant first.
  void varint(std::uint64_t number) {
    for (; number >= 0x80; number >>= 7U) *out_ += static_cast<char>(number | 0x80U);
    *out_ += static_cast<char>(number);
  }

 private:
  std::string* out_;
};

/// A few fields on the stack. The caller gives a size that they cannot exceed.
template <std::size_t Size>
class FieldBuffer {
 public:
  [[gnu::always_inline]] void varint(std::uint64_t number) {
    char* at = bytes_.data() + size_;
    for (; number >= 0x80; number >>= 7U) *at++ = static_cast<char>(number | 0x80U);
    *at++ = static_cast<char>(number);
    size_ = static_cast<std::size_t>(at - bytes_.data());
  }

  [[gnu::always_inline]] void raw(std::string_view bytes) {
    std::memcpy(bytes_.data() + size_, bytes.data(), bytes.size());
    size_ += bytes.size();
  }

  [[nodiscard]] std::string_view bytes() const { return {bytes_.data(), size_}; }

 private:
  std::array<char, Size> bytes_;  // NOLINT(*-member-init): it is written before it is read
  std::size_t size_ = 0;
};

/// Reads from bytes that must outlive it. Every fault is a DecodeError.
class ByteReader {
 public:
  explicit ByteReader(std::string_view bytes) : rest_(bytes) {}

  [[noreturn, gnu::cold]] static void fail(std::string_view fault) {
    throw DecodeError("malformed bytes: " + std::string(fault));
  }

  [[nodiscard]] std::size_t remaining() const { return rest_.size(); }

  // In a large program the compiler runs out of room to inline, and a call costs more than these.

  [[gnu::always_inline]] std::string_view raw(std::size_t size) {
    if (size > rest_.size()) fail_truncated();
    const std::string_view bytes(rest_.begin(), rest_.begin() + size);
    rest_.remove_prefix(size);
    return bytes;
  }

  [[gnu::always_inline]] std::uint64_t fixed(std::size_t size) { return little_endian(raw(size)); }

  std::uint64_t varint() {
    const std::uint64_t first = fixed(1);
    return first < 0x80 ? first : rest_of_varint(first & 0x7FU);
  }

  /// A count of items, each of at least one byte. Bounded, so that it is safe to allocate for.
  std::size_t length() {
    const std::uint64_t count = varint();
    if (count > rest_.size()) fail_length(count);
    return static_cast<std::size_t>(count);
  }

 private:
  [[noreturn, gnu::cold]] static void fail_truncated() {
    throw DecodeError("truncated bytes: they end inside a field");
  }

  [[noreturn, gnu::cold]] void fail_length(std::uint64_t count) const {
    fail("a length of " + std::to_string(count) + " exceeds the " + std::to_string(rest_.size()) +
         " bytes left");
  }

  [[gnu::noinline]] std::uint64_t rest_of_varint(std::uint64_t number) {
    for (unsigned shift = 7;; shift += 7) {
      const std::uint64_t byte = fixed(1);
      if (shift == 63 && byte > 1) fail("a number exceeds 64 bits");
      if (byte == 0) fail("a number is padded");
      number |= (byte & 0x7FU) << shift;
      if (byte < 0x80) return number;
    }
  }

  std::string_view rest_;
};

}  // namespace handoff::detail
