#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <handoff/core/siphash.hpp>
#include <string_view>

#ifdef __x86_64__
#include <wmmintrin.h>
#endif

namespace handoff::detail {

inline constexpr std::size_t crc_table_size = 256;

/// Entry b of table n is the remainder of byte b with n zero bytes after it.
inline constexpr auto crc_tables = [] {
  std::array<std::uint32_t, 8 * crc_table_size> tables{};
  for (std::uint32_t byte = 0; byte < crc_table_size; ++byte) {
    std::uint32_t crc = byte;
    for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1U) ^ ((crc & 1U) * 0xEDB88320U);
    tables[byte] = crc;
  }
  for (std::size_t n = crc_table_size; n < tables.size(); ++n) {
    const std::uint32_t shorter = tables[n - crc_table_size];
    tables[n] = (shorter >> 8U) ^ tables[shorter & 0xFFU];
  }
  return tables;
}();

/// Eight bytes at a time. Boost's takes one, and was a third of a handoff's cost.
inline std::uint32_t crc32_by_tables(std::string_view bytes) noexcept {
  const auto remainder = [](std::uint64_t byte, std::size_t zeros) {
    return crc_tables[(zeros * crc_table_size) + (byte & 0xFFU)];
  };
  std::uint32_t crc = 0xFFFFFFFFU;
  for (; bytes.size() >= 8; bytes.remove_prefix(8)) {
    const std::uint64_t word = little_endian(bytes.substr(0, 8)) ^ crc;
    crc = remainder(word, 7) ^ remainder(word >> 8U, 6) ^ remainder(word >> 16U, 5) ^
          remainder(word >> 24U, 4) ^ remainder(word >> 32U, 3) ^ remainder(word >> 40U, 2) ^
          remainder(word >> 48U, 1) ^ remainder(word >> 56U, 0);
  }
  for (const char byte : bytes) {
    crc = (crc >> 8U) ^ remainder(crc ^ static_cast<unsigned char>(byte), 0);
  }
  return ~crc;
}

#ifdef __x86_64__
// NOLINTBEGIN(portability-simd-intrinsics): other processors use the tables

/// Moves `x` forward by the distance that `powers` stand for, modulo the polynomial, onto `next`.
[[gnu::target("pclmul")]] inline __m128i crc_fold(__m128i x, __m128i powers, __m128i next) {
  return _mm_clmulepi64_si128(x, powers, 0x00) ^ _mm_clmulepi64_si128(x, powers, 0x11) ^ next;
}

/// For 16 bytes or more. This is Intel's folding by carry-less multiplication, with reflected bits.
[[gnu::target("pclmul")]] inline std::uint32_t crc32_by_folding(std::string_view bytes) noexcept {
  const auto load = [](const char* from) {
    return _mm_loadu_si128(reinterpret_cast<const __m128i*>(from));
  };
  const __m128i by_16_bytes = _mm_set_epi64x(0x0CCAA009E, 0x1751997D0);
  const char* at = bytes.data() + 16;
  const char* const end = bytes.data() + bytes.size();
  __m128i x = load(bytes.data()) ^ _mm_cvtsi32_si128(-1);
  if (bytes.size() >= 128) {
    // Four lanes, so that no multiplication waits for the one before.
    const __m128i by_64_bytes = _mm_set_epi64x(0x1C6E41596, 0x154442BD4);
    __m128i second = load(at);
    __m128i third = load(at + 16);
    __m128i fourth = load(at + 32);
    for (at += 48; end - at >= 64; at += 64) {
      x = crc_fold(x, by_64_bytes, load(at));
      second = crc_fold(second, by_64_bytes, load(at + 16));
      third = crc_fold(third, by_64_bytes, load(at + 32));
      fourth = crc_fold(fourth, by_64_bytes, load(at + 48));
    }
    x = crc_fold(crc_fold(crc_fold(x, by_16_bytes, second), by_16_bytes, third), by_16_bytes,
                 fourth);
  }
  for (; end - at >= 16; at += 16) x = crc_fold(x, by_16_bytes, load(at));
  if (at != end) {
    // Leading zeros change nothing, so they fill `x` and the last bytes up to two whole blocks.
    std::array<char, 48> padded{};
    char* const blocks = padded.data() + (end - at);
    _mm_storeu_si128(reinterpret_cast<__m128i*>(blocks + 16), load(end - 16));
    _mm_storeu_si128(reinterpret_cast<__m128i*>(padded.data() + 16), x);
    x = crc_fold(load(blocks), by_16_bytes, load(blocks + 16));
  }
  // From 128 bits to 64, and by Barrett's reduction to 32.
  const __m128i low_halves = _mm_set_epi32(0, -1, 0, -1);
  const __m128i barrett = _mm_set_epi64x(0x1F7011641, 0x1DB710641);
  x = _mm_srli_si128(x, 8) ^ _mm_clmulepi64_si128(x, by_16_bytes, 0x10);
  x = _mm_srli_si128(x, 4) ^
      _mm_clmulepi64_si128(x & low_halves, _mm_set_epi64x(0, 0x163CD6124), 0);
  const __m128i quotient = _mm_clmulepi64_si128(x & low_halves, barrett, 0x10) & low_halves;
  x ^= _mm_clmulepi64_si128(quotient, barrett, 0x00);
  return ~static_cast<std::uint32_t>(_mm_cvtsi128_si32(_mm_srli_si128(x, 4)));
}

// NOLINTEND(portability-simd-intrinsics)
#endif

/// zlib's CRC-32.
inline std::uint32_t crc32(std::string_view bytes) noexcept {
#ifdef __x86_64__
  if (bytes.size() >= 16 && __builtin_cpu_supports("pclmul")) return crc32_by_folding(bytes);
#endif
  return crc32_by_tables(bytes);
}

}  // namespace handoff::detail
