#pragma once

#include <boost/hana/tuple.hpp>
#include <concepts>
#include <cstddef>
#include <handoff/replica/replica.hpp>
#include <string_view>
#include <utility>

namespace handoff {

/// A named function that a binding turns into a method.
template <class Function>
struct Method {
  const char* name;
  Function function;
  const char* doc;
};

template <class Function>
constexpr Method<Function> method(const char* name, Function function, const char* doc = "") {
  return {name, function, doc};
}

/// A data type for users: a monoid, a way to prepare its updates and a way to present its value.
///
/// Minimal definition, all static
///   name           what the command line calls it
///   monoid()       the monoid
///   of(event)      one event, such as a key or an amount, as an update
///   read(value)    the value as users see it
///
/// Optional members, all static
///   sample(random) an update drawn from a Random, for law checks and generated workloads
///   operations()   a Hana tuple of method(name, f, doc), where f(arguments...) is an update
///   reads()        likewise, where f(value, arguments...) is a result
///
/// Models: CounterPlugin, PNCounterPlugin, CounterMapPlugin.
template <class P>
concept Plugin = requires {
  { P::name } -> std::convertible_to<std::string_view>;
  { P::monoid() } -> HandoffMonoid;
  &P::of;
  P::read(P::monoid().zero());
};

template <Plugin P>
using MonoidOf = decltype(P::monoid());

/// A replica of a plugin's monoid whose value() is the plugin's read. `Self` adds the operations.
template <Plugin P, class Self>
class PluginReplica : public Replica<MonoidOf<P>> {
  using Base = Replica<MonoidOf<P>>;

 public:
  using plugin_type = P;

  PluginReplica(Id id, Tier tier) : Base(P::monoid(), std::move(id), tier) {}
  explicit PluginReplica(Base replica) : Base(std::move(replica)) {}

  /// Adds one event, in the terms of the plugin's `of`.
  template <class... Event>
  void record(Event&&... event) {
    this->add(P::of(std::forward<Event>(event)...));
  }

  [[nodiscard]] decltype(auto) value() const { return P::read(Base::value()); }

  static Self from_bytes(std::string_view bytes, std::size_t max_bytes = default_max_bytes) {
    return Self(Base::from_bytes(bytes, P::monoid(), max_bytes));
  }
};

}  // namespace handoff
