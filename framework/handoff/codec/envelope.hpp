#pragma once

#include <algorithm>
#include <boost/endian/conversion.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/operations.hpp>
#include <handoff/codec/archive.hpp>
#include <handoff/codec/crc32.hpp>
#include <handoff/core/errors.hpp>
#include <handoff/core/messages.hpp>
#include <string>
#include <string_view>

// magic (4) | version (1) | kind (1) | fingerprint (8) | body length (varint) | body | CRC-32 (4)

namespace handoff {

/// The version of what may be stored: replicas, their messages, rows and watermarks.
inline constexpr std::uint8_t format_version = 1;

/// The version of what only passes between running nodes: packets, frames, hellos and answers.
inline constexpr std::uint8_t wire_version = 1;

/// The most bytes that a decoder takes unless it is given another limit.
inline constexpr std::size_t default_max_bytes = std::size_t{1} << 30U;

/// What an envelope holds.
enum class Kind : std::uint8_t {
  replica = 1,
  message = 2,
  packet = 3,
  row = 4,
  frame = 5,
  hello = 6,
  answer = 7,
  watermark = 8
};

namespace detail {

inline constexpr std::string_view magic = "HOFF";
inline constexpr std::size_t checksum_bytes = 4;

constexpr bool is_wire(Kind kind) {
  return kind == Kind::packet || kind == Kind::frame || kind == Kind::hello || kind == Kind::answer;
}

constexpr std::uint8_t version_of(Kind kind) {
  return is_wire(kind) ? wire_version : format_version;
}

[[noreturn, gnu::cold]] inline void throw_unknown_version(Kind kind, std::uint64_t version) {
  const std::string name =
      (is_wire(kind) ? "wire" : "format") + (" version " + std::to_string(version));
  if (version == 0) InputArchive::fail("there is no " + name);
  throw DecodeError(name + " is newer than version " + std::to_string(version_of(kind)) +
                    ", which this release reads: upgrade");
}

[[gnu::cold]] inline std::string kind_name(Kind kind) {
  switch (kind) {
    case Kind::replica: return "a replica";
    case Kind::message: return "a replica's message";
    case Kind::packet: return "a node's packet";
    case Kind::row: return "a node's stored row";
    case Kind::frame: return "a frame of a node's packet";
    case Kind::hello: return "a hello";
    case Kind::answer: return "an answer that ends a connection";
    case Kind::watermark: return "a store's watermark";
  }
  return "unknown kind " + std::to_string(static_cast<unsigned>(kind));
}

template <HandoffMonoid M>
[[noreturn, gnu::cold]] void throw_mismatch(const M& monoid, const M* other = nullptr) {
  const std::string mine = handoff::signature(monoid);
  throw MonoidMismatch("foreign type: the input was made for another monoid, or with other " +
                       ("parameters, than " + quote(printable(mine))) +
                       (other ? compare_types({{}, mine}, {{}, handoff::signature(*other)}) : ""));
}

}  // namespace detail

/// An envelope whose frame and checksum are sound.
struct Envelope {
  Kind kind;
  std::uint64_t fingerprint;
  std::string_view body;

  /// Wraps what `write(OutputArchive&)` writes.
  template <class Write>
  static std::string wrap(Kind kind, std::uint64_t fingerprint, const Write& write) {
    std::string bytes;
    bytes.reserve(120);
    OutputArchive archive(bytes);
    archive.raw(detail::magic);
    archive(detail::version_of(kind), kind);
    archive.fixed(fingerprint, sizeof fingerprint);
    const std::size_t length_at = bytes.size();
    archive.varint(0);
    write(archive);
    const std::size_t length = bytes.size() - length_at - 1;
    if (length < 0x80) {
      bytes[length_at] = static_cast<char>(length);
    } else {
      std::string longer;
      detail::ByteWriter(longer).varint(length);
      bytes.replace(length_at, 1, longer);
    }
    archive.fixed(detail::crc32(bytes), detail::checksum_bytes);
    return bytes;
  }

  /// Wraps a body that is ready, in three parts.
  static std::string around(Kind kind, std::uint64_t fingerprint, std::string_view first,
                            std::string_view second, std::string_view third) {
    const std::size_t length = first.size() + second.size() + third.size();
    detail::FieldBuffer<24> head;
    head.raw(detail::magic);
    head.varint(detail::version_of(kind));
    head.varint(static_cast<std::uint8_t>(kind));
    const std::uint64_t print = boost::endian::native_to_little(fingerprint);
    head.raw({reinterpret_cast<const char*>(&print), sizeof print});
    head.varint(length);
    const std::size_t covered = head.bytes().size() + length;
    std::string bytes(covered + detail::checksum_bytes, '\0');
    char* at = bytes.data();
    for (const std::string_view part : {head.bytes(), first, second, third}) {
      at = std::copy_n(part.data(), part.size(), at);
    }
    boost::endian::store_little_u32(reinterpret_cast<unsigned char*>(at),
                                    detail::crc32({bytes.data(), covered}));
    return bytes;
  }

  /// Throws a DecodeError that names the first fault. The body points into `bytes`.
  static Envelope open(std::string_view bytes, std::size_t max_bytes = default_max_bytes) {
    if (bytes.size() > max_bytes) {
      throw DecodeError(std::to_string(bytes.size()) + " bytes are over the limit of " +
                        std::to_string(max_bytes));
    }
    if (!bytes.starts_with(detail::magic) && !detail::magic.starts_with(bytes)) {
      throw DecodeError("foreign bytes: they do not start with handoff's magic number");
    }
    detail::ByteReader archive(bytes);
    archive.raw(detail::magic.size());
    const std::uint64_t version = archive.fixed(1);
    const auto kind = static_cast<Kind>(archive.fixed(1));
    if (version > detail::version_of(kind)) detail::throw_unknown_version(kind, version);
    const std::uint64_t fingerprint = archive.fixed(sizeof(std::uint64_t));
    const std::uint64_t length = archive.varint();
    if (length > archive.remaining() || archive.remaining() - length < detail::checksum_bytes) {
      throw DecodeError("truncated bytes: " + std::to_string(bytes.size()) +
                        " cannot hold the announced body of " + std::to_string(length));
    }
    const std::string_view body = archive.raw(static_cast<std::size_t>(length));
    const std::string_view covered(bytes.data(), bytes.size() - archive.remaining());
    if (archive.fixed(detail::checksum_bytes) != detail::crc32(covered)) {
      throw DecodeError("damaged bytes: the checksum does not match");
    }
    if (archive.remaining() != 0) InputArchive::fail("trailing bytes follow the checksum");
    if (version == 0) detail::throw_unknown_version(kind, version);
    return {.kind = kind, .fingerprint = fingerprint, .body = body};
  }

  /// Returns `read(InputArchive&)`, which must use up the body, if this is the kind and the monoid
  /// that the caller expects.
  template <HandoffMonoid M, class Read>
  auto read(Kind expected_kind, const M& monoid, std::uint64_t expected_fingerprint,
            const Read& read) const {
    if (kind != expected_kind) {
      throw DecodeError("wrong kind: expected " + detail::kind_name(expected_kind) + ", found " +
                        detail::kind_name(kind));
    }
    if (fingerprint != expected_fingerprint) detail::throw_mismatch(monoid);
    InputArchive archive(body);
    auto result = read(archive);
    if (archive.remaining() != 0) InputArchive::fail("some are left over in the body");
    return result;
  }
};

}  // namespace handoff
