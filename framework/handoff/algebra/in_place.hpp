#pragma once

#include <concepts>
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
  }

namespace handoff::detail {

/// Stands for the value that is to change, in a list of parameters.
struct Target;

template <class Parameter, class X>
using WithTarget = std::conditional_t<std::same_as<Parameter, Target>, X, Parameter>;

template <class Operation, class M, class X, class... Parameter>
using ResultOf = decltype(Operation::call(std::declval<const M&>(),
                                          std::declval<WithTarget<Parameter, X>>()...));

/// Whether the member has this signature, or is a template that can have it.
template <class Operation, class M, class Result, class... Parameter>
concept HasSignature = requires {
  Operation::template overload<M, Result (*)(Parameter...)>();
} || requires { Operation::template overload<M, Result (M::*)(Parameter...) const>(); };

template <class Operation, class M, class X, class... Parameter>
concept TakesTargetAs =
    HasSignature<Operation, M, ResultOf<Operation, M, typename M::value_type&, Parameter...>,
                 WithTarget<Parameter, X>...>;

/// Only what accepts a temporary is suspect. So does a correct `auto&&`, and the signatures that a
/// template can take tell that from `auto` and `const auto&`. An empty value has nothing to change.
template <class Operation, class M, class... Parameter>
concept LeavesTargetAlone =
    !std::is_empty_v<typename M::value_type> &&
    requires { typename ResultOf<Operation, M, typename M::value_type, Parameter...>; } &&
    (requires { Operation::template only_overload<M>(); } ||
     TakesTargetAs<Operation, M, typename M::value_type, Parameter...> ||
     (!TakesTargetAs<Operation, M, typename M::value_type&, Parameter...> &&
      TakesTargetAs<Operation, M, const typename M::value_type&, Parameter...>));

/// False only if `monoid.operation(x, y, rest...)` is known to leave x as it was.
template <class Operation, class M, class... Rest>
concept WorksInPlace =
    !LeavesTargetAlone<Operation, M, Target, typename M::value_type, Rest...> &&
    !LeavesTargetAlone<Operation, M, Target, const typename M::value_type&, Rest...>;

/// A compiler prints a constraint that fails, and so the words in it.
consteval bool or_say(bool holds, const char* /*words*/) { return holds; }

}  // namespace handoff::detail
