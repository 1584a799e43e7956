#pragma once

#include <concepts>
#include <cstddef>
#include <handoff/algebra/aggregate.hpp>
#include <handoff/algebra/members.hpp>
#include <type_traits>

// Whether a record lists each member of its struct once. A member pointer is not a constant there,
// so this goes by types: the struct may have no more members of a type than the record has fields.

namespace handoff::detail {

template <class Member>
struct IsSameAs {
  template <class T>
  static constexpr bool holds = std::same_as<T, Member>;
};

template <class... Member>
struct HoldsOtherThan {
  template <class T>
  static constexpr bool holds = HoldsData::holds<T> && !(std::same_as<T, Member> || ...);
};

template <class Test, class... Type>
inline constexpr std::size_t count_types = (std::size_t{Test::template holds<Type>} + ... + 0);

/// Whether the struct is known to have more members that pass the test than are listed.
template <class S, class Test, class... Listed>
consteval bool has_more_than() {
  constexpr std::size_t listed = count_types<Test, Listed...>;
  if constexpr (HanaStruct<S>) {
    const auto count = []<class... Member>(const Member&... member) {
      return count_types<
          Test, std::remove_cvref_t<decltype(boost::hana::second(member)(std::declval<S&>()))>...>;
    };
    if (boost::hana::unpack(boost::hana::accessors<S>(), count) > listed) return true;
  }
  // count_members would take a member of a base's type for that base.
  if constexpr ((std::is_base_of_v<Listed, S> || ...)) {
    return false;
  } else {
    constexpr std::size_t room_for_bases_and_empties = 8;
    return count_members<S, Test, sizeof...(Listed) + room_for_bases_and_empties>() > listed;
  }
}

template <class S, class... Listed>
concept LeavesMemberOut =
    has_more_than<S, HoldsData, Listed...>() ||
    has_more_than<S, HoldsOtherThan<Listed...>, Listed...>() ||
    ((!std::is_empty_v<Listed> && has_more_than<S, IsSameAs<Listed>, Listed...>()) || ...);

template <class S, class... Listed>
concept RepeatsMember = member_count<S>() < sizeof...(Listed);

/// The member that an accessor of a Hana struct stands for.
template <template <class Pointer, Pointer> class Accessor, class Pointer, Pointer Member>
constexpr Pointer member_pointer(const Accessor<Pointer, Member>& /*accessor*/) {
  return Member;
}

}  // namespace handoff::detail
