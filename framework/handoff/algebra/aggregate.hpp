#pragma once

#include <boost/preprocessor/repetition/repeat.hpp>
#include <cstddef>
#include <handoff/algebra/members.hpp>
#include <string_view>
#include <type_traits>
#include <utility>

// The members of an aggregate, by a structured binding. One that does not fit is an error that no
// concept can catch, so an aggregate is taken apart only when its shape is certain.

namespace handoff::detail {

inline constexpr std::size_t max_unpacked = 48;

/// `takes` tries N times {}, which initialises a whole C array, and then one of each `More`.
template <std::size_t N>
struct Elements {
  template <class S, class... More>
  static constexpr bool takes = N == 0 && requires { S{More()...}; };

  static auto unpack(const auto& /*x*/, const auto& visit) { return visit(); }
};

// clang-format off
#define HANDOFF_DETAIL_BRACES(z, n, data) {},
#define HANDOFF_DETAIL_NAME(z, n, data) , m##n
#define HANDOFF_DETAIL_ELEMENTS(z, n, data)                                                        \
  template <>                                                                                      \
  struct Elements<(n) + 1> {                                                                       \
    template <class S, class... More>                                                              \
    static constexpr bool takes =                                                                  \
        requires { S{{}, BOOST_PP_REPEAT_##z(n, HANDOFF_DETAIL_BRACES, ) More()...}; };            \
    static auto unpack(const auto& x, const auto& visit) {                                         \
      const auto& [m BOOST_PP_REPEAT_##z(n, HANDOFF_DETAIL_NAME, )] = x;                           \
      return visit(m BOOST_PP_REPEAT_##z(n, HANDOFF_DETAIL_NAME, ));                               \
    }                                                                                              \
  };
// clang-format on
BOOST_PP_REPEAT(49, HANDOFF_DETAIL_ELEMENTS, )
#undef HANDOFF_DETAIL_ELEMENTS
#undef HANDOFF_DETAIL_NAME
#undef HANDOFF_DETAIL_BRACES

/// Anonymous structs are an extension, which no trait knows. This is how g++ and clang spell one.
template <class T>
consteval bool may_be_anonymous() {
  const std::string_view name = __PRETTY_FUNCTION__;
  return name.ends_with(")]") || name.ends_with("<unnamed struct>]");
}

/// A binding cannot mix a base's members with the struct's own, nor name an anonymous member.
template <class S>
struct StopsBinding {
  template <class T>
  static constexpr bool holds =
      std::is_union_v<T> || (std::is_class_v<T> && may_be_anonymous<T>()) ||
      (std::is_base_of_v<T, S> && !std::is_empty_v<T>);
};

/// Initialises only what {} may not.
struct ElementWithoutDefault {
  template <class T>
    requires(!std::is_default_constructible_v<T>)
  operator T() const;  // NOLINT(google-explicit-constructor)
};

inline constexpr std::size_t unknown_count = ~std::size_t{0};

/// Counts on from `Place`, for as long as {} initialises each element.
template <class S, std::size_t Place = 0, std::size_t Members = 0>
consteval std::size_t count_by_braces() {
  using Before = Elements<Place>;
  if constexpr (Place > max_unpacked || Before::template takes<S, ElementThat<StopsBinding<S>>>) {
    return unknown_count;
  } else if constexpr (Elements<Place + 1>::template takes<S>) {
    constexpr bool is_base = Before::template takes<S, ElementThat<IsBaseOf<S>>>;
    return count_by_braces<S, Place + 1, Members + (is_base ? 0 : 1)>();
  } else {
    return Place > 0 && !Before::template takes<S, AnyElement<0>> ? Members : unknown_count;
  }
}

/// Whether S takes exactly these initialisers, and the one between them is for a whole member. If
/// it began a C array, braces there would take all the array, and leave too few places for the
/// rest.
template <class S, std::size_t... Before, std::size_t... After>
consteval bool is_whole_element(std::index_sequence<Before...> /*before*/,
                                std::index_sequence<After...> /*after*/) {
  return requires { S{AnyElement<Before>()..., {}, AnyElement<After>()...}; } || requires {
    S{AnyElement<Before>()..., {ElementWithoutDefault()}, AnyElement<After>()...};
  };
}

template <class S, std::size_t... Place>
consteval bool takes_exactly(std::index_sequence<Place...> /*places*/) {
  return requires { S{AnyElement<Place>()...}; } && !requires {
    S{AnyElement<Place>()..., AnyElement<0>()};
  } && !requires { S{AnyElement<Place>()..., {}}; };
}

/// For an aggregate with a member that has no default, and with no base and no C array.
template <class S, std::size_t... Place>
consteval std::size_t count_by_conversions(std::index_sequence<Place...> /*places*/) {
  constexpr std::size_t count = sizeof...(Place);
  if constexpr (count > max_unpacked) {
    return unknown_count;
  } else if constexpr (takes_exactly<S>(std::index_sequence<Place...>())) {
    constexpr bool plain = (is_whole_element<S>(std::make_index_sequence<Place>(),
                                                std::make_index_sequence<count - Place - 1>()) &&
                            ...);
    constexpr bool binds =
        !ElementIs<S, 0, IsBaseOf<S>> && !(ElementIs<S, Place, StopsBinding<S>> || ...);
    return plain && binds ? count : unknown_count;
  } else {
    return count_by_conversions<S>(std::make_index_sequence<count + 1>());
  }
}

/// How many names a structured binding of S takes, or unknown_count.
template <class S>
consteval std::size_t member_count() {
  if constexpr (!std::is_class_v<S> || !std::is_aggregate_v<S>) {
    return unknown_count;
  } else if constexpr (std::is_empty_v<S>) {
    return 0;
  } else if constexpr (count_by_braces<S>() != unknown_count) {
    return count_by_braces<S>();
  } else {
    return count_by_conversions<S>(std::index_sequence<0>());
  }
}

template <class S>
concept Unpackable = member_count<S>() != unknown_count;

/// Returns `visit(members...)`.
template <Unpackable S>
auto unpack_members(const S& x, const auto& visit) {
  return Elements<member_count<S>()>::unpack(x, visit);
}

}  // namespace handoff::detail
