#pragma once

#include <cstddef>
#include <tuple>
#include <type_traits>
#include <utility>

// A structured binding must name every field, so a struct that gains one would break the programs
// that bind it. Such a struct derives its std::tuple_size from Binds, with the fields that it had.

namespace handoff {
namespace detail {

template <auto... Fields>
struct Binds : std::integral_constant<std::size_t, sizeof...(Fields)> {
  static constexpr std::tuple bound_fields{Fields...};
};

template <class T>
concept Bound = requires { std::tuple_size<T>::bound_fields; };

}  // namespace detail

/// For structured bindings.
template <std::size_t N, class T>
  requires detail::Bound<std::remove_cvref_t<T>>
constexpr auto&& get(T&& whole) {
  return std::forward<T>(whole).*std::get<N>(std::tuple_size<std::remove_cvref_t<T>>::bound_fields);
}

}  // namespace handoff

template <std::size_t N, handoff::detail::Bound T>
// NOLINTNEXTLINE(bugprone-std-namespace-modification): only this library's types are Bound
struct std::tuple_element<N, T> {
  using type = std::remove_reference_t<decltype(handoff::get<N>(std::declval<T&>()))>;
};
