#pragma once

#include <compare>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/whole.hpp>
#include <handoff/monoids/key_type.hpp>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>
#include <variant>

// The C++ types of a map's keys, in terms of KeyType.

namespace handoff {

/// A key, or a part of one, that may hold any bytes. A std::string must be UTF-8.
struct KeyBytes {
  std::string bytes;

  friend std::strong_ordering operator<=>(const KeyBytes&, const KeyBytes&) = default;
};

namespace detail {

template <class T>
concept KeyInteger = std::integral<T> && !std::same_as<T, bool> && !std::same_as<T, char>;

/// A parameter that takes any integer which a T can hold, as Whole does, but no bool.
template <class T>
struct IntegerArgument {
  template <KeyInteger Number>
  constexpr IntegerArgument(Number number)  // NOLINT(google-explicit-constructor): of(7, 1)
      : value(exactly<T>(number, "a key")) {}

  T value;
};

template <class T>
struct PartTraits {
  static_assert(KeyInteger<T>,
                "a map's key is a std::string, a KeyBytes, an integer, or a std::tuple of those");
  using Argument = IntegerArgument<T>;
  static constexpr KeyPart part = KeyPart::integer;

  static void append(const KeyType& /*type*/, std::string& key, std::size_t /*index*/, Argument n) {
    using Wide = std::conditional_t<std::is_signed_v<T>, std::int64_t, std::uint64_t>;
    KeyType::append(key, Wide{n.value});
  }
  static T from(const KeyItem& item) {
    const auto* negative = std::get_if<std::int64_t>(&item);
    return negative != nullptr ? exactly<T>(*negative, "a key")
                               : exactly<T>(std::get<std::uint64_t>(item), "a key");
  }
};

template <>
struct PartTraits<std::string> {
  using Argument = std::string_view;
  static constexpr KeyPart part = KeyPart::str;

  static void append(const KeyType& type, std::string& key, std::size_t index, Argument text) {
    KeyType::validate_plain(text);
    type.append(key, index, text);
  }
  static std::string from(const KeyItem& item) { return std::get<std::string>(item); }
};

template <>
struct PartTraits<KeyBytes> {
  using Argument = KeyBytes;
  static constexpr KeyPart part = KeyPart::bytes;

  static void append(const KeyType& type, std::string& key, std::size_t index, const Argument& b) {
    type.append(key, index, b.bytes);
  }
  static KeyBytes from(const KeyItem& item) { return {std::get<std::string>(item)}; }
};

/// What MapOf needs of its keys: their type, and the way to and from the strings that it holds.
template <class Key>
struct Keys {
  using Argument = typename PartTraits<Key>::Argument;
  using Decoded = Key;

  static const KeyType& type() {
    static const KeyType one(PartTraits<Key>::part);
    return one;
  }
  static std::string encode(const Argument& given) {
    std::string key;
    PartTraits<Key>::append(type(), key, 0, given);
    return key;
  }
  static Key decode(std::string_view key) {
    Key result{};
    type().decode(key, [&](std::size_t /*index*/, const KeyItem& item) {
      result = PartTraits<Key>::from(item);
    });
    return result;
  }
};

template <class... Parts>
struct Keys<std::tuple<Parts...>> {
  using Argument = std::tuple<typename PartTraits<Parts>::Argument...>;
  using Decoded = std::tuple<Parts...>;

  static const KeyType& type() {
    static const KeyType one = KeyType::tuple({PartTraits<Parts>::part...});
    return one;
  }
  static std::string encode(const Argument& given) {
    return std::apply([](const auto&... parts) { return first_parts(parts...); }, given);
  }
  static Decoded decode(std::string_view key) {
    Decoded result;
    type().decode(key, [&](std::size_t index, const KeyItem& item) {
      std::size_t at = 0;
      const auto set = [&]<class Part>(Part& part) {
        if (at == index) part = PartTraits<Part>::from(item);
        ++at;
      };
      std::apply([&](auto&... parts) { (set(parts), ...); }, result);
    });
    return result;
  }

  template <class... First>
  static std::string first_parts(const First&... first) {
    static_assert(sizeof...(First) <= sizeof...(Parts), "the key has fewer parts than this");
    std::string key;
    [&]<std::size_t... I>(std::index_sequence<I...>) {
      (PartTraits<std::tuple_element_t<I, Decoded>>::append(type(), key, I, first), ...);
    }(std::index_sequence_for<First...>());
    return key;
  }
};

/// Keys that come and go as the map holds them.
struct HeldKeys {
  using Argument = std::string_view;
  using Decoded = std::string;

  static std::string_view encode(std::string_view key) { return key; }
  static std::string decode(std::string_view key) { return std::string(key); }
};

template <>
struct Keys<std::string> : HeldKeys {
  static const KeyType& type() {
    static const KeyType one;
    return one;
  }
};

template <>
struct Keys<KeyType> : HeldKeys {
  KeyType chosen;

  [[nodiscard]] const KeyType& type() const { return chosen; }
};

}  // namespace detail
}  // namespace handoff
