#pragma once

#include <array>
#include <cstddef>
#include <handoff/codec/envelope.hpp>
#include <optional>
#include <string>
#include <string_view>

// On a connection each message follows its length: four bytes, least significant first.

namespace handoff::detail {

inline constexpr std::size_t length_bytes = 4;

/// An envelope has room to spare, so one that is moved in needs no new memory.
inline std::string with_length(std::string message) {
  std::array<char, length_bytes> length{};
  for (std::size_t byte = 0; byte < length_bytes; ++byte) {
    length[byte] = static_cast<char>(message.size() >> (8 * byte));
  }
  message.insert(0, length.data(), length_bytes);
  return message;
}

/// Cuts a stream into messages. It holds only bytes that have arrived, whatever a length announces.
class StreamReader {
 public:
  void feed(std::string_view bytes) {
    buffer_.erase(0, taken_);
    taken_ = 0;
    buffer_ += bytes;
  }

  /// The kind of the next message, as soon as its first bytes have come and are an envelope's.
  [[nodiscard]] std::optional<Kind> next_kind() const {
    const std::size_t start = taken_ + length_bytes;
    const std::size_t kind_at = start + magic.size() + 1;
    if (buffer_.size() <= kind_at || buffer_.compare(start, magic.size(), magic) != 0) return {};
    return static_cast<Kind>(buffer_[kind_at]);
  }

  /// The bytes that are yet to be taken.
  [[nodiscard]] std::size_t size() const { return buffer_.size() - taken_; }

  /// The next message if all of it has come, without taking it. Otherwise it is empty.
  [[nodiscard]] std::string_view peek() const {
    if (size() < length_bytes) return {};
    const std::string_view rest = std::string_view(buffer_).substr(taken_);
    const auto length = little_endian(rest.substr(0, length_bytes));
    if (length > rest.size() - length_bytes) return {};
    return rest.substr(length_bytes, static_cast<std::size_t>(length));
  }

  /// The next whole message, valid until the next call of either method.
  std::optional<std::string_view> next(std::size_t max_bytes) {
    const std::string_view rest = std::string_view(buffer_).substr(taken_);
    if (rest.empty()) release();
    if (rest.size() < length_bytes) return std::nullopt;
    const auto size = static_cast<std::size_t>(little_endian(rest.substr(0, length_bytes)));
    if (size > max_bytes) {
      throw DecodeError("a message of " + std::to_string(size) + " bytes is over the limit of " +
                        std::to_string(max_bytes) +
                        ": perhaps the other side speaks another protocol, or only one uses TLS");
    }
    if (rest.size() - length_bytes < size) return std::nullopt;
    taken_ += length_bytes + size;
    return rest.substr(length_bytes, size);
  }

 private:
  /// An idle connection must not keep the room that one large message took.
  void release() {
    constexpr std::size_t kept_bytes = 4096;
    buffer_.clear();
    taken_ = 0;
    if (buffer_.capacity() > kept_bytes) buffer_.shrink_to_fit();
  }

  std::string buffer_;
  std::size_t taken_ = 0;
};

}  // namespace handoff::detail
