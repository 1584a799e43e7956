#pragma once

#include <array>
#include <charconv>
#include <concepts>
#include <functional>
#include <handoff/algebra/concepts.hpp>
#include <handoff/core/text.hpp>
#include <iterator>
#include <sstream>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>

namespace handoff {
namespace detail {

inline constexpr std::string_view no_show_text = "<no show() or operator<<>";

template <class T>
std::string show_plain(const T& x) {
  if constexpr (std::same_as<T, bool>) {
    return x ? "true" : "false";
  } else if constexpr (std::is_arithmetic_v<T>) {
    // The shortest text that reads back exactly, so unequal floats never look alike.
    std::array<char, 64> text{};
    return {text.data(), std::to_chars(text.data(), text.data() + text.size(), +x).ptr};
  } else if constexpr (std::convertible_to<T, std::string_view>) {
    return quote(x);
  } else if constexpr (requires(std::ostream& out) { out << x; }) {
    std::ostringstream out;
    out << x;
    return out.str();
  } else if constexpr (std::is_enum_v<T>) {
    return show_plain(static_cast<std::underlying_type_t<T>>(x));
  } else if constexpr (requires { x.has_value(), *x; }) {
    return x.has_value() ? show_plain(*x) : "none";
  } else if constexpr (requires { std::begin(x) != std::end(x); }) {
    return '{' + list_text(x, [](const auto& item) { return show_plain(item); }) + '}';
  } else if constexpr (requires { typename std::tuple_size<T>::type; }) {
    const auto show_each = [](const auto&... items) {
      return std::array<std::string, sizeof...(items)>{show_plain(items)...};
    };
    return '(' + list_text(std::apply(show_each, x), std::identity()) + ')';
  } else {
    return std::string(no_show_text);
  }
}

}  // namespace detail

/// A value as text, for reports and errors.
template <HandoffMonoid M>
std::string show(const M& monoid, const Value<M>& x) {
  if constexpr (requires { monoid.show(x); }) {
    return monoid.show(x);
  } else {
    return detail::show_plain(x);
  }
}

}  // namespace handoff
