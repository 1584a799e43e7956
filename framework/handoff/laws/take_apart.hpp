#pragma once

#include <any>
#include <array>
#include <cmath>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/aggregate.hpp>
#include <handoff/laws/part.hpp>
#include <limits>
#include <optional>
#include <stdexcept>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>

// C++ values as Parts, and back. Any value type must compile here, so a type is opened only when
// it is certain that it can be made again.

namespace handoff::detail {

template <class T>
concept PlainNumber = (std::integral<T> && !std::same_as<T, bool> && sizeof(T) <= 8) ||
                      std::same_as<T, float> || std::same_as<T, double>;

/// A container claims to be copyable whatever it holds. The depth ends a recursive type.
template <class T, int Depth = 4>
consteval bool really_copies() {
  if constexpr (!std::copy_constructible<T>) {
    return false;
  } else if constexpr (Depth > 0 && requires { typename T::allocator_type::value_type; }) {
    return really_copies<typename T::allocator_type::value_type, Depth - 1>();
  } else if constexpr (Depth > 0 && requires { typename T::second_type; }) {
    return really_copies<typename T::second_type, Depth - 1>();
  } else {
    return true;
  }
}

template <class T>
concept Container =
    !std::same_as<T, typename T::value_type> && really_copies<typename T::value_type>() &&
    requires(T& items, const T& all, typename T::value_type item) {
      typename T::allocator_type;
      { *all.begin() } -> std::convertible_to<typename T::value_type>;
      items.clear();
      items.insert(items.end(), std::move(item));
    };

template <class T, template <class...> class Template>
inline constexpr bool is_instance = false;

template <template <class...> class Template, class... Argument>
inline constexpr bool is_instance<Template<Argument...>, Template> = true;

template <class T>
inline constexpr bool is_std_array = false;

template <class T, std::size_t N>
inline constexpr bool is_std_array<std::array<T, N>> = std::copyable<T>;

template <class T>
concept PairOrTuple = (is_instance<T, std::pair> || is_instance<T, std::tuple>);

template <class T>
concept Aggregate =
    !requires { typename std::tuple_size<T>::type; } && std::copyable<T> && Unpackable<T>;

template <class T, class... Member>
concept MadeOf =
    ((std::copy_constructible<Member> && !std::is_array_v<Member> && !std::is_volatile_v<Member>) &&
     ...) &&
    requires(Member... member) { T{std::move(member)...}; };

template <class T>
auto with_members(const T& x, const auto& visit) {
  if constexpr (PairOrTuple<T>) {
    return std::apply(visit, x);
  } else {
    return detail::unpack_members(x, visit);
  }
}

template <class T>
[[gnu::cold]] Part take_apart(const T& x) {
  using Kind = Part::Kind;
  Part part;
  part.original.emplace<T>(x);
  if constexpr (PlainNumber<T>) {
    if (!std::isfinite(static_cast<double>(x))) return part;
    part.kind = Kind::number;
    part.number = static_cast<double>(x);
    part.is_float = std::floating_point<T>;
    if constexpr (std::signed_integral<T>) {
      part.at_the_edge =
          std::abs(part.number) * 4 > static_cast<double>(std::numeric_limits<T>::max());
    }
  } else if constexpr (std::same_as<T, std::string>) {
    part.kind = Kind::text;
    part.text = x;
  } else if constexpr (is_instance<T, std::optional>) {
    if (!x) return part;
    part.kind = Kind::record;
    part.parts.push_back(detail::take_apart<std::remove_cv_t<typename T::value_type>>(*x));
  } else if constexpr (Container<T> || is_std_array<T>) {
    part.kind = requires { typename T::key_type; } ? Kind::set : Kind::sequence;
    if constexpr (requires { typename T::mapped_type; } && PairOrTuple<typename T::value_type>) {
      part.kind = Kind::map;
    }
    for (const auto& item : x)
      part.parts.push_back(detail::take_apart<typename T::value_type>(item));
  } else if constexpr (PairOrTuple<T> || Aggregate<T>) {
    detail::with_members(x, [&]<class... Member>(const Member&... member) {
      if constexpr (MadeOf<T, Member...>) {
        part.kind = Kind::record;
        (part.parts.push_back(detail::take_apart(member)), ...);
      }
    });
  }
  part.is_opaque = part.kind == Kind::other && std::is_class_v<T> && !std::is_empty_v<T>;
  return part;
}

template <PlainNumber T>
T edited_number(T original, const Part& part) {
  if constexpr (std::floating_point<T>) {
    return static_cast<T>(part.number);
  } else {
    T number{};
    if (__builtin_add_overflow(part.scale == 0 ? 0 : +original, part.offset, &number)) {
      throw std::range_error("the number does not fit its type");
    }
    return number;
  }
}

template <class T>
[[gnu::cold]] T put_together(const Part& part) {
  const T& original = std::any_cast<const T&>(part.original);
  if (part.kind == Part::Kind::other || !part.any(&Part::edited)) return original;
  if constexpr (PlainNumber<T>) {
    return detail::edited_number(original, part);
  } else if constexpr (std::same_as<T, std::string>) {
    return part.text;
  } else if constexpr (is_instance<T, std::optional>) {
    return T(std::in_place,
             detail::put_together<std::remove_cv_t<typename T::value_type>>(part.parts.front()));
  } else if constexpr (is_std_array<T>) {
    T items = original;
    for (std::size_t n = 0; n < items.size(); ++n) {
      items[n] = detail::put_together<typename T::value_type>(part.parts.at(n));
    }
    return items;
  } else if constexpr (Container<T>) {
    T items = original;  // with its comparison and its allocator
    items.clear();
    for (const Part& item : part.parts) {
      items.insert(items.end(), detail::put_together<typename T::value_type>(item));
    }
    return items;
  } else if constexpr (PairOrTuple<T> || Aggregate<T>) {
    return detail::with_members(original, [&]<class... Member>(const Member&... /*member*/) -> T {
      if constexpr (MadeOf<T, Member...>) {
        return [&]<std::size_t... Place>(std::index_sequence<Place...> /*places*/) {
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wconversion"  // a member may be a bit-field
          return T{detail::put_together<Member>(part.parts[Place])...};
#pragma GCC diagnostic pop
        }(std::index_sequence_for<Member...>());
      } else {
        return original;
      }
    });
  } else {
    return original;
  }
}

}  // namespace handoff::detail
