#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <boost/endian/conversion.hpp>
#include <compare>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <handoff/core/siphash.hpp>
#include <handoff/core/text.hpp>
#include <ostream>
#include <random>
#include <stdexcept>
#include <string>
#include <string_view>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace handoff {

/// A node's name: 1 to 255 bytes of UTF-8, never used by two nodes.
///
/// A server holds one for each live client, so it takes 24 bytes and usually no allocation: short
/// names sit inline, and 32 lower-case hex digits are kept as the 128 bits that they spell.
class Id {
 public:
  using Words = std::array<std::uint64_t, 3>;

  static constexpr std::size_t max_bytes = 255;
  static constexpr std::size_t packed_bytes = 16;

  /// A placeholder that names no node.
  Id() = default;

  template <std::convertible_to<std::string_view> Text>
  Id(const Text& text) {  // NOLINT(google-explicit-constructor): ids are written as strings
    assign(text);
  }

  [[gnu::always_inline]] Id(const Id& other) : words_(other.words_) {
    if (words_[2] == tag_word(heap_tag)) words_[0] = duplicate(*other.heap());
  }
  Id(Id&& other) noexcept : words_(other.words_) { other.words_ = {}; }
  Id& operator=(const Id& other) { return *this = Id(other); }
  Id& operator=(Id&& other) noexcept {
    const Words words = other.words_;
    other.words_ = words_;
    words_ = words;
    return *this;
  }
  [[gnu::always_inline]] ~Id() {
    if (on_heap()) release(heap());
  }

  /// A fresh 128-bit id from the system's random source.
  static Id random() {
    std::random_device source;
    std::string bits(packed_bytes, '\0');
    for (char& byte : bits) byte = static_cast<char>(source());
    return from_packed(bits);
  }

  /// The id whose hex digits spell these 16 bytes.
  static Id from_packed(std::string_view bits) {
    if (bits.size() != packed_bytes) throw std::invalid_argument("a packed id has 16 bytes");
    Id id;
    std::memcpy(id.words_.data(), bits.data(), packed_bytes);
    id.words_.back() = tag_word(packed_tag);
    return id;
  }

  /// A quick way to take most ids that are text. False, and nothing changes, for any other.
  bool assign_if_short_ascii(std::string_view text) noexcept {
    constexpr std::size_t word = sizeof(std::uint64_t);
    if (text.empty() || text.size() > 2 * word || on_heap()) return false;
    const std::size_t cut = std::min(text.size(), word);
    const std::uint64_t first = detail::little_endian({text.begin(), text.begin() + cut});
    const std::uint64_t second = detail::little_endian({text.begin() + cut, text.end()});
    if (((first | second) & 0x8080808080808080U) != 0) return false;
    using boost::endian::native_to_little;
    words_ = {native_to_little(first), native_to_little(second), tag_word(text.size())};
    return true;
  }

  [[nodiscard]] bool empty() const noexcept { return tag() == 0; }
  [[nodiscard]] bool packed() const noexcept { return tag() == packed_tag; }

  /// The 16 bytes of a packed id, otherwise the text.
  [[nodiscard]] std::string_view bytes() const noexcept {
    if (on_heap()) return *heap();
    return {reinterpret_cast<const char*>(words_.data()), packed() ? packed_bytes : tag()};
  }

  /// Unless it is on the heap, an id is its words: equal ids have the same, and no others do.
  [[nodiscard]] bool on_heap() const noexcept { return tag() == heap_tag; }
  [[nodiscard]] const Words& words() const noexcept { return words_; }

  [[nodiscard]] std::string str() const {
    if (!packed()) return std::string(bytes());
    std::string text;
    for (const char byte : bytes()) detail::append_hex(text, static_cast<unsigned char>(byte));
    return text;
  }

  [[nodiscard]] std::string quoted() const { return quote(str()); }

  [[gnu::always_inline]] friend bool operator==(const Id& a, const Id& b) noexcept {
    if (same_words(a.words_, b.words_)) [[likely]] {
      return true;
    }
    return a.on_heap() && b.on_heap() && same_text(a.heap(), b.heap());
  }

  /// The order of the byte format: text before packed ids, and each kind by its bytes.
  friend std::strong_ordering operator<=>(const Id& a, const Id& b) noexcept {
    if (a.packed() != b.packed()) {
      return a.packed() ? std::strong_ordering::greater : std::strong_ordering::less;
    }
    if (a.on_heap() || b.on_heap()) return a.bytes() <=> b.bytes();
    // Inline text is padded with zeros and followed by its length, so the words order as it does.
    std::size_t word = 0;
    while (word < 2 && a.words_[word] == b.words_[word]) ++word;
    return boost::endian::native_to_big(a.words_[word]) <=>
           boost::endian::native_to_big(b.words_[word]);
  }

  /// The same order. Most pairs differ in their first word, and then this takes no call.
  [[gnu::always_inline]] friend bool operator<(const Id& a, const Id& b) noexcept {
    if (a.words_[0] == b.words_[0] || std::max(a.tag(), b.tag()) >= packed_tag)
      return (a <=> b) < 0;
    return boost::endian::native_to_big(a.words_[0]) < boost::endian::native_to_big(b.words_[0]);
  }

  friend std::ostream& operator<<(std::ostream& out, const Id& id) { return out << id.quoted(); }

 private:
  // The last byte is the length of inline text, or one of these. Unused bytes are zero.
  static constexpr std::size_t packed_tag = 24;
  static constexpr std::size_t heap_tag = 25;
  static constexpr unsigned tag_shift = std::endian::native == std::endian::little ? 56 : 0;

  static constexpr std::uint64_t tag_word(std::uint64_t tag) { return tag << tag_shift; }
  [[nodiscard]] std::size_t tag() const noexcept {
    return reinterpret_cast<const unsigned char*>(words_.data())[sizeof words_ - 1];
  }

  [[nodiscard]] const std::string* heap() const noexcept {
    return std::bit_cast<const std::string*>(static_cast<std::uintptr_t>(words_[0]));
  }

  [[gnu::always_inline]] static bool same_words(const Words& a, const Words& b) noexcept {
#ifdef __SSE2__
    // A merge compares many ids, and is bound by its loads.
    const __m128i same = _mm_cmpeq_epi8(_mm_loadu_si128(reinterpret_cast<const __m128i*>(&a)),
                                        _mm_loadu_si128(reinterpret_cast<const __m128i*>(&b)));
    if (_mm_movemask_epi8(same) != 0xFFFF) [[unlikely]] {
      return false;
    }
    return a[2] == b[2];
#else
    return a[0] == b[0] && a[1] == b[1] && a[2] == b[2];
#endif
  }

  // Long ids are rare. With these out of line, copying and comparing take a few instructions.
  [[gnu::cold, gnu::noinline]] static std::uintptr_t duplicate(std::string_view text) {
    return std::bit_cast<std::uintptr_t>(new std::string(text));
  }
  [[gnu::cold, gnu::noinline]] static void release(const std::string* text) noexcept {
    delete text;
  }
  [[gnu::cold, gnu::noinline, gnu::pure]] static bool same_text(const std::string* a,
                                                                const std::string* b) noexcept {
    return *a == *b;
  }

  void assign(std::string_view text) {
    if (text.empty() || text.size() > max_bytes) {
      throw std::invalid_argument("an id has 1 to 255 bytes, not " + std::to_string(text.size()));
    }
    if (!is_utf8(text)) throw std::invalid_argument("id " + quote(text) + " is not UTF-8");
    if (text.size() < sizeof words_) {
      std::memcpy(words_.data(), text.data(), text.size());
      words_[2] |= tag_word(text.size());
    } else if (text.size() == 2 * packed_bytes &&
               text.find_first_not_of(detail::hex_digits) == std::string_view::npos) {
      std::array<char, packed_bytes> bits{};
      for (std::size_t i = 0; i < packed_bytes; ++i) {
        bits[i] = static_cast<char>((detail::hex_digits.find(text[2 * i]) << 4U) |
                                    detail::hex_digits.find(text[(2 * i) + 1]));
      }
      *this = from_packed({bits.data(), bits.size()});
    } else {
      words_ = {duplicate(text), 0, tag_word(heap_tag)};
    }
  }

  Words words_{};
};

/// A node's distance from the roots, which are tier 0. Values move to lower tiers.
using Tier = std::uint32_t;

}  // namespace handoff
