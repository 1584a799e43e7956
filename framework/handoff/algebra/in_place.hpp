#pragma once

#include <concepts>
#include <cstddef>
#include <tuple>
#include <type_traits>
#include <utility>

// Finds an operation that should change a value in place, but is given a copy or a constant. A call
// to it compiles and does nothing, so every update would be lost without a sign.

/// Defines `Tag`, through which the concepts below reach a monoid's member `name`.
#define HANDOFF_DETAIL_OPERATION(Tag, name)                             \
  struct Tag {                                                          \
    template <class M, class... Argument>                               \
    static auto call(const M& monoid, Argument&&... argument)           \
        -> decltype(monoid.name(std::forward<Argument>(argument)...));  \
    template <class M, class Pointer>                                   \
    static auto overload() -> decltype(static_cast<Pointer>(&M::name)); \
    template <class M>                                                  \
    static auto only_overload() -> decltype(&M::name);                  \
    template <class M>                                                  \
    static auto object() -> std::remove_cvref_t<decltype(M::name)>*;    \
  }

namespace handoff::detail {

/// Stands for the value that is to change, in a list of parameters.
struct Target;

template <class Parameter, class X>
using WithTarget = std::conditional_t<std::same_as<Parameter, Target>, X, Parameter>;

template <class First, class... Rest>
inline constexpr std::size_t target_place = std::same_as<First, Target> ? 0 : 1;

template <class Operation, class M, class X, class... Parameter>
using ResultOf = decltype(Operation::call(std::declval<const M&>(),
                                          std::declval<WithTarget<Parameter, X>>()...));

/// Whether the member has this signature, or is a template that can have it.
template <class Operation, class M, class Result, class... Parameter>
concept HasSignature = requires {
  Operation::template overload<M, Result (*)(Parameter...)>();
} || requires { Operation::template overload<M, Result (M::*)(Parameter...) const>(); };

template <class Operation, class M, class T, class X, class... Parameter>
concept TakesTargetAs = HasSignature<Operation, M, ResultOf<Operation, M, T&, Parameter...>,
                                     WithTarget<Parameter, X>...>;

template <class Result, class... Parameter>
std::tuple<Parameter...>* declared_parameters(Result (*)(Parameter...));
template <class Result, class M, class... Parameter>
std::tuple<Parameter...>* declared_parameters(Result (M::*)(Parameter...) const);
template <class Result, class M, class... Parameter>
std::tuple<Parameter...>* declared_parameters(Result (*M::*)(Parameter...));

/// The type of a parameter of a member that is neither a template nor overloaded.
template <class Operation, class M, std::size_t Place>
using Declared = std::remove_cvref_t<
    std::tuple_element_t<Place, std::remove_pointer_t<decltype(detail::declared_parameters(
                                    Operation::template only_overload<M>()))>>>;

/// Any other type may be a view that writes to the T, as an Eigen::Ref does.
template <class X, class T>
concept CopyOrReadOnly =
    std::same_as<X, T> || std::is_arithmetic_v<X> || std::is_base_of_v<X, T> ||
    std::is_const_v<std::remove_reference_t<decltype(*std::declval<X&>().begin())>>;

/// A template is asked for its signatures first, since to call a correct one with a temporary may
/// not compile. They tell `auto&&` from `auto` and `const auto&`.
template <class Operation, class M, class T, class... Parameter>
concept SignatureLeavesAlone =
    (CopyOrReadOnly<Declared<Operation, M, target_place<Parameter...>>, T> ||
     TakesTargetAs<Operation, M, T, T, Parameter...> ||
     (!TakesTargetAs<Operation, M, T, T&, Parameter...> &&
      TakesTargetAs<Operation, M, T, const T&, Parameter...>)) &&
    requires { typename ResultOf<Operation, M, T, Parameter...>; };

template <class Parameter, class T>
using Copied = std::conditional_t<std::same_as<Parameter, const T&>, T, Parameter>;

/// A `const T&` is first tried as a T, since an `auto y` that is made constant may not compile.
template <class Operation, class M, class T, class... Parameter>
concept MemberLeavesAlone = SignatureLeavesAlone<Operation, M, T, Copied<Parameter, T>...> ||
                            (!TakesTargetAs<Operation, M, T, T&, Copied<Parameter, T>...> &&
                             SignatureLeavesAlone<Operation, M, T, Parameter...>);

HANDOFF_DETAIL_OPERATION(CallOperation, operator());

/// The member may also be an object, such as a lambda. An empty value has nothing to change.
template <class Operation, class M, class... Parameter>
concept LeavesTargetAlone =
    !std::is_empty_v<typename M::value_type> &&
    (MemberLeavesAlone<Operation, M, typename M::value_type, Parameter...> ||
     MemberLeavesAlone<CallOperation,
                       std::remove_pointer_t<decltype(Operation::template object<M>())>,
                       typename M::value_type, Parameter...>);

/// False only if `monoid.operation(x, y, rest...)` is known to leave x as it was.
template <class Operation, class M, class... Rest>
concept WorksInPlace =
    !LeavesTargetAlone<Operation, M, Target, const typename M::value_type&, Rest...>;

/// A compiler prints a constraint that fails, and so the words in it.
consteval bool or_say(bool holds, const char* /*words*/) { return holds; }

}  // namespace handoff::detail
