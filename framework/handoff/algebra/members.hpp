#pragma once

#include <boost/hana/concept/struct.hpp>
#include <boost/hana/first.hpp>
#include <boost/hana/second.hpp>
#include <boost/hana/unpack.hpp>
#include <cstddef>
#include <type_traits>
#include <utility>

// What C++20 can learn of a struct's members. An aggregate gives itself away by the initialisers
// that it accepts: one for each base, then one for each member, or for each item of a C array.

namespace handoff::detail {

/// A struct from BOOST_HANA_DEFINE_STRUCT or BOOST_HANA_ADAPT_STRUCT.
template <class S>
concept HanaStruct = boost::hana::Struct<S>::value;

/// Initialises anything. It is const so that a constructor that takes anything wins without a tie.
template <std::size_t>
struct AnyElement {
  template <class T>
  operator T() const;  // NOLINT(google-explicit-constructor)
};

/// Initialises only a T for which `Test::holds<T>`. The rest is private: were it absent or deleted,
/// a compiler would go on to try the first member of T.
template <class Test>
struct ElementThat {
  template <class T>
    requires(Test::template holds<T>)
  operator T() &&;  // NOLINT(google-explicit-constructor)

 private:
  template <class T>
    requires(!Test::template holds<T>)
  operator T() &&;  // NOLINT(google-explicit-constructor)
};

template <class S, class Element, std::size_t... Before>
consteval bool takes_after(std::index_sequence<Before...> /*before*/) {
  return requires { S{AnyElement<Before>()..., Element()}; };
}

template <class S, std::size_t Place, class Element>
concept TakesAt = takes_after<S, Element>(std::make_index_sequence<Place>());

template <class Test>
struct Fails {
  template <class T>
  static constexpr bool holds = !Test::template holds<T>;
};

/// Whether the aggregate's element at this place is known to pass the test. Both ways are asked,
/// since an optional may answer for what it holds.
template <class S, std::size_t Place, class Test>
concept ElementIs =
    TakesAt<S, Place, ElementThat<Test>> && !TakesAt<S, Place, ElementThat<Fails<Test>>>;

/// An empty member holds nothing that could be lost.
struct HoldsData {
  template <class T>
  static constexpr bool holds = !std::is_empty_v<T>;
};

template <class S>
struct IsBaseOf {
  template <class T>
  static constexpr bool holds = std::is_base_of_v<T, S>;
};

/// A lower bound of how many members pass the test, among the first `Places` elements of S and of
/// each base. It is 0 unless S is an aggregate.
template <class S, class Test, std::size_t Places>
consteval std::size_t count_members();

template <class Test, std::size_t Places, std::size_t Count>
struct HasMembers {
  template <class T>
  static constexpr bool holds = count_members<T, Test, Places>() == Count;
};

template <class S, class Test, std::size_t Place, std::size_t... Count>
consteval std::size_t count_members_at(std::index_sequence<Count...> /*counts*/) {
  if constexpr (ElementIs<S, Place, IsBaseOf<S>>) {
    // A base's type cannot be had, but it can be asked about.
    return ((ElementIs<S, Place, HasMembers<Test, sizeof...(Count), Count>> ? Count : 0) + ...);
  } else if constexpr (std::is_same_v<Test, HoldsData>) {
    // This also counts a member whose constructor takes anything, and so hides its type.
    return TakesAt<S, Place, AnyElement<0>> && !ElementIs<S, Place, Fails<Test>> ? 1 : 0;
  } else {
    return ElementIs<S, Place, Test> ? 1 : 0;
  }
}

template <class S, class Test, std::size_t Places>
consteval std::size_t count_members() {
  if constexpr (std::is_aggregate_v<S>) {
    return []<std::size_t... Place>(std::index_sequence<Place...>) {
      return (count_members_at<S, Test, Place>(std::make_index_sequence<Places>()) + ...);
    }(std::make_index_sequence<Places>());
  } else {
    return 0;
  }
}

}  // namespace handoff::detail
