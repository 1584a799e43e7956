#pragma once

#include <bit>
#include <boost/endian/conversion.hpp>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace handoff {

struct SipKey {
  std::uint64_t k0 = 0;
  std::uint64_t k1 = 0;
};

namespace detail {

/// Up to eight bytes as a little-endian number. The loads overlap, so that no size needs a loop.
[[gnu::always_inline]] inline std::uint64_t little_endian(std::string_view bytes) noexcept {
  using boost::endian::load_little_u16, boost::endian::load_little_u32;
  const auto* data = reinterpret_cast<const unsigned char*>(bytes.data());
  const std::size_t size = bytes.size();
  if (size == 8) return boost::endian::load_little_u64(data);
  if (size >= 4) {
    return load_little_u32(data) |
           (std::uint64_t{load_little_u32(data + size - 4)} << (8 * (size - 4)));
  }
  if (size >= 2) {
    return load_little_u16(data) |
           (std::uint64_t{load_little_u16(data + size - 2)} << (8 * (size - 2)));
  }
  return size == 0 ? 0 : *data;
}

}  // namespace detail

/// SipHash-1-3, the keyed hash behind CPython's and Rust's tables; the same on every platform.
/// It is spelled out here because Boost has a SipHash only from 1.88.
inline std::uint64_t siphash13(SipKey key, std::string_view bytes) noexcept {
  std::uint64_t v0 = key.k0 ^ 0x736f6d6570736575U;
  std::uint64_t v1 = key.k1 ^ 0x646f72616e646f6dU;
  std::uint64_t v2 = key.k0 ^ 0x6c7967656e657261U;
  std::uint64_t v3 = key.k1 ^ 0x7465646279746573U;
  const auto absorb = [&](std::uint64_t word) __attribute__((always_inline)) {
    v3 ^= word;
    v0 += v1;
    v2 += v3;
    v1 = std::rotl(v1, 13) ^ v0;
    v3 = std::rotl(v3, 16) ^ v2;
    v0 = std::rotl(v0, 32) + v3;
    v2 += v1;
    v1 = std::rotl(v1, 17) ^ v2;
    v3 = std::rotl(v3, 21) ^ v0;
    v2 = std::rotl(v2, 32);
    v0 ^= word;
  };
  const std::uint64_t length = bytes.size();
  for (; bytes.size() >= 8; bytes.remove_prefix(8)) {
    absorb(detail::little_endian(bytes.substr(0, 8)));
  }
  absorb(detail::little_endian(bytes) | (length << 56U));
  v2 ^= 0xffU;
  absorb(0);
  absorb(0);
  absorb(0);
  return v0 ^ v1 ^ v2 ^ v3;
}

}  // namespace handoff
