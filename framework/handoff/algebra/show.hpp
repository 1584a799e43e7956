#pragma once

#include <array>
#include <charconv>
#include <concepts>
#include <cstddef>
#include <handoff/algebra/aggregate.hpp>
#include <handoff/algebra/concepts.hpp>
#include <handoff/core/text.hpp>
#include <initializer_list>
#include <iterator>
#include <sstream>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>

namespace handoff {
namespace detail {

inline constexpr std::string_view no_show_text = "<no show() or operator<<>";

inline std::string enclosed(char open, std::initializer_list<std::string> items, char close) {
  return open + list_text(items, [](const std::string& item) { return item; }) + close;
}

/// `Member` says that `x` lies within a struct or a variant, whose author has not asked to print
/// it.
template <class T, bool Member = false>
std::string show_plain(const T& x);

template <bool Member, class T>
std::string show_part(const T& x) {
  return detail::show_plain<T, Member>(x);
}

template <class T>
concept Streamable = requires(std::ostream& out, const T& x) { out << x; };

/// Not every extended type is, such as __float128.
template <class T>
concept PrintableNumber =
    std::is_arithmetic_v<T> && requires(char* text, const T& x) { std::to_chars(text, text, +x); };

template <class T>
concept TupleLike = requires { typename std::tuple_size<T>::type; };

/// std::apply knows no `get` of a user's.
template <class T>
concept StandardTuple =
    TupleLike<T> && (std::tuple_size_v<T> == 0 || requires(const T& x) { std::get<0>(x); });

template <class T>
concept OptionalLike = requires(const T& x) { x.has_value(), *x; };

/// A template's operator<< may be declared and yet not compile: Boost's variant's for alternatives
/// that have none, and its optional's without a further header.
template <class T>
inline constexpr bool surely_streams = Streamable<T>;

template <template <class...> class Template, class... Argument>
inline constexpr bool surely_streams<Template<Argument...>> =
    Streamable<Template<Argument...>> && !OptionalLike<Template<Argument...>> &&
    (surely_streams<Argument> && ...);

template <class T, bool Member>
concept ShownByStream = Streamable<T> && (!Member || surely_streams<T>);

template <class T>
std::string show_streamed(const T& x) {
  std::ostringstream out;
  out << x;  // NOLINT(bugprone-unintended-char-ostream-output): show_enum sees to that
  return out.str();
}

template <bool Member, class T>
std::string show_items(const T& items) {
  return '{' + list_text(items, [](const auto& item) { return detail::show_part<Member>(item); }) +
         '}';
}

/// An array or a pointer. Only one of char is text, and neither is read beyond its end.
template <bool Member, class T>
std::string show_raw(const T& x) {
  if constexpr (std::same_as<std::remove_cv_t<std::remove_extent_t<T>>, char>) {
    const std::string_view text(x, std::size(x));
    return quote(text.substr(0, text.find_last_not_of('\0') + 1));
  } else if constexpr (std::is_array_v<T>) {
    return detail::show_items<Member>(x);
  } else if constexpr (std::convertible_to<T, const char*>) {
    return x == nullptr ? "null" : quote(x);
  } else if constexpr (std::convertible_to<T, const void*>) {
    return x == nullptr ? "null" : detail::show_streamed<const void*>(x);
  } else {
    return std::string(no_show_text);
  }
}

/// By its own operator<<, or else as a number.
template <class T>
std::string show_enum(const T& x) {
  const auto number = static_cast<std::underlying_type_t<T>>(x);
  if constexpr (Streamable<T>) {
    // A stream takes a plain enumeration of one byte for a character.
    std::string text = detail::show_streamed(x);
    if (sizeof x > 1 || text != std::string(1, static_cast<char>(number))) return text;
  }
  return detail::show_plain(number);
}

template <bool Member, class T>
std::string show_parts(const T& x) {
  if constexpr (HanaStruct<T>) {
    return boost::hana::unpack(boost::hana::accessors<T>(), [&](const auto&... member) {
      return enclosed('{',
                      {(std::string(boost::hana::first(member).c_str()) + ": " +
                        detail::show_part<true>(boost::hana::second(member)(x)))...},
                      '}');
    });
  } else if constexpr (OptionalLike<T>) {
    return x.has_value() ? detail::show_part<Member>(*x) : "none";
  } else if constexpr (requires { x.valueless_by_exception(), x.index(); }) {
    if (x.valueless_by_exception()) return "valueless";
    // With its index, since two alternatives may print alike. <variant> has this `visit`.
    return '#' + std::to_string(x.index()) + ' ' +
           visit([](const auto& held) { return detail::show_part<true>(held); }, x);
  } else if constexpr (requires { x.time_since_epoch().count(); }) {
    return detail::show_plain(x.time_since_epoch().count());
  } else if constexpr (requires { T::period::den, x.count(); }) {
    return detail::show_plain(x.count());
  } else if constexpr (requires { std::begin(x) != std::end(x); }) {
    return detail::show_items<Member>(x);
  } else if constexpr (StandardTuple<T>) {
    return std::apply(
        [](const auto&... item) {
          return enclosed('(', {detail::show_part<Member>(item)...}, ')');
        },
        x);
  } else if constexpr (!TupleLike<T> && Unpackable<T>) {
    return detail::unpack_members(x, [](const auto&... item) {
      return enclosed('{', {detail::show_part<true>(item)...}, '}');
    });
  } else {
    return std::string(no_show_text);
  }
}

template <class T, bool Member>
std::string show_plain(const T& x) {
  if constexpr (std::same_as<T, bool>) {
    return x ? "true" : "false";
  } else if constexpr (PrintableNumber<T>) {
    // The shortest text that reads back exactly, so unequal floats never look alike.
    std::array<char, 64> text{};
    return {text.data(), std::to_chars(text.data(), text.data() + text.size(), +x).ptr};
  } else if constexpr (std::is_array_v<T> || std::is_pointer_v<T>) {
    return detail::show_raw<Member>(x);
  } else if constexpr (std::is_null_pointer_v<T>) {
    return "null";
  } else if constexpr (std::is_enum_v<T>) {
    return detail::show_enum(x);
  } else if constexpr (std::convertible_to<T, std::string_view>) {
    return quote(x);
  } else if constexpr (ShownByStream<T, Member>) {
    return detail::show_streamed(x);
  } else {
    return detail::show_parts<Member>(x);
  }
}

}  // namespace detail

/// A value as text, for reports and errors: by the monoid's `show`, by operator<<, or else part by
/// part, for containers, optionals, variants, tuples, aggregates and Hana structs.
template <HandoffMonoid M>
std::string show(const M& monoid, const Value<M>& x) {
  if constexpr (requires { monoid.show(x); }) {
    return monoid.show(x);
  } else {
    return detail::show_plain(x);
  }
}

}  // namespace handoff
