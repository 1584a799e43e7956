#pragma once

#include <bit>
#include <cereal/cereal.hpp>
#include <cereal/types/array.hpp>
#include <cereal/types/map.hpp>
#include <cereal/types/optional.hpp>
#include <cereal/types/set.hpp>
#include <cereal/types/tuple.hpp>
#include <cereal/types/utility.hpp>
#include <cereal/types/vector.hpp>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/bytes.hpp>
#include <handoff/core/id.hpp>
#include <limits>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

// cereal archives that are portable, compact, canonical and safe on bytes from anywhere.

namespace handoff {

/// Appends to a string. Beside cereal's call operator it has raw, fixed and varint.
// NOLINTNEXTLINE(misc-multiple-inheritance): cereal requires its base
class OutputArchive : public detail::ByteWriter,
                      public cereal::OutputArchive<OutputArchive, cereal::AllowEmptyClassElision> {
 public:
  explicit OutputArchive(std::string& out, bool only_measured = false)
      : ByteWriter(out),
        cereal::OutputArchive<OutputArchive, cereal::AllowEmptyClassElision>(this),
        only_measured_(only_measured) {}

  /// Whether only the number of bytes will be used, so that entries need not be sorted.
  [[nodiscard]] bool only_measured() const { return only_measured_; }

 private:
  bool only_measured_;
};

/// Reads from bytes that must outlive it. Every fault is a DecodeError. Beside cereal's call
/// operator it has raw, fixed, varint, length, remaining and fail.
// NOLINTNEXTLINE(misc-multiple-inheritance): cereal requires its base
class InputArchive : public detail::ByteReader,
                     public cereal::InputArchive<InputArchive, cereal::AllowEmptyClassElision> {
 public:
  explicit InputArchive(std::string_view bytes)
      : ByteReader(bytes),
        cereal::InputArchive<InputArchive, cereal::AllowEmptyClassElision>(this) {}

  template <class T>
  T read() {
    T x{};
    (*this)(x);
    return x;
  }
};

template <std::integral T>
void save(OutputArchive& archive, const T& number) {
  static_assert(sizeof(T) <= 8, "an integer of more than 64 bits needs its own save and load");
  if constexpr (sizeof(T) == 1) {
    archive.fixed(static_cast<unsigned char>(number), 1);
  } else if constexpr (std::is_signed_v<T>) {
    const auto doubled = static_cast<std::uint64_t>(number) << 1U;
    archive.varint(number < 0 ? ~doubled : doubled);
  } else {
    archive.varint(number);
  }
}

template <std::integral T>
void load(InputArchive& archive, T& number) {
  static_assert(sizeof(T) <= 8, "an integer of more than 64 bits needs its own save and load");
  if constexpr (sizeof(T) == 1) {
    const std::uint64_t byte = archive.fixed(1);
    if (std::same_as<T, bool> && byte > 1) InputArchive::fail("a flag is neither 0 nor 1");
    number = static_cast<T>(byte);
  } else {
    std::uint64_t wire = archive.varint();
    if (wire > std::numeric_limits<std::make_unsigned_t<T>>::max()) {
      InputArchive::fail("a number is too large for its field");
    }
    if constexpr (std::is_signed_v<T>) wire = (wire & 1U) == 0 ? wire >> 1U : ~(wire >> 1U);
    number = static_cast<T>(wire);
  }
}

namespace detail {

template <class T>
concept PortableFloat = std::same_as<T, float> || std::same_as<T, double>;

template <class T>
using FloatBits = std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>;

}  // namespace detail

template <detail::PortableFloat T>
void save(OutputArchive& archive, const T& number) {
  // -0.0 equals 0.0, so it must give the same bytes.
  archive.fixed(number == 0 ? 0 : std::bit_cast<detail::FloatBits<T>>(number), sizeof(T));
}

template <detail::PortableFloat T>
void load(InputArchive& archive, T& number) {
  number = std::bit_cast<T>(static_cast<detail::FloatBits<T>>(archive.fixed(sizeof(T))));
}

template <std::same_as<std::string> T>
void save(OutputArchive& archive, const T& text) {
  archive.varint(text.size());
  archive.raw(text);
}

inline void load(InputArchive& archive, std::string& text) { text = archive.raw(archive.length()); }

namespace detail {

[[gnu::always_inline]] inline void save_id(auto& writer, const Id& id) {
  writer.varint(id.packed() ? 0 : id.bytes().size());
  writer.raw(id.bytes());
}

inline void load_id(ByteReader& reader, Id& id) {
  const std::size_t size = reader.length();
  if (size == 0) {
    id = Id::from_packed(reader.raw(Id::packed_bytes));
    return;
  }
  if (size > Id::max_bytes) ByteReader::fail("an id is over the limit of 255 bytes");
  const std::string_view text = reader.raw(size);
  if (id.assign_if_short_ascii(text)) return;
  if (!is_utf8(text)) ByteReader::fail("an id is not UTF-8");
  id = text;
  if (id.packed()) ByteReader::fail("a 128-bit id is spelled out");
}

}  // namespace detail

template <std::same_as<Id> T>
void save(OutputArchive& archive, const T& id) {
  detail::save_id(archive, id);
}

inline void load(InputArchive& archive, Id& id) { detail::load_id(archive, id); }

/// cereal's own loader allocates for all the items first, and one may be far larger than a byte.
template <class T, class Allocator>
  requires(!std::is_arithmetic_v<T>)
void load(InputArchive& archive, std::vector<T, Allocator>& items) {
  items.clear();
  for (std::size_t n = archive.length(); n > 0; --n) archive(items.emplace_back());
}

template <class T>
void save(OutputArchive& archive, const cereal::SizeTag<T>& tag) {
  archive.varint(tag.size);
}

template <class T>
void load(InputArchive& archive, cereal::SizeTag<T>& tag) {
  tag.size = archive.length();
}

template <class T>
void save(OutputArchive& archive, const cereal::NameValuePair<T>& pair) {
  archive(pair.value);
}

template <class T>
void load(InputArchive& archive, cereal::NameValuePair<T>& pair) {
  archive(pair.value);
}

}  // namespace handoff

CEREAL_SETUP_ARCHIVE_TRAITS(handoff::InputArchive, handoff::OutputArchive)
