#pragma once

#include <boost/hana/for_each.hpp>
#include <concepts>
#include <cstddef>
#include <handoff/monoids/catalogue.hpp>
#include <handoff/plugin.hpp>
#include <handoff/python/abi.hpp>
#include <handoff/python/buffered_sum.hpp>
#include <handoff/python/data_type.hpp>
#include <handoff/python/erase.hpp>
#include <optional>
#include <string>
#include <tuple>
#include <utility>

namespace handoff::python {
namespace detail {

// Out of line, so that a call is inlined into every update.
[[noreturn, gnu::cold, gnu::noinline]] inline void throw_wrong_count(const char* name,
                                                                     std::size_t count,
                                                                     std::size_t given) {
  throw py::type_error(std::string(name) + "() takes " + std::to_string(count) +
                       (count == 1 ? " argument, not " : " arguments, not ") +
                       std::to_string(given));
}

/// Calls `function(leading..., arguments...)`, each argument converted to its parameter's type.
template <class Function, class... Leading>
decltype(auto) call(const char* name, const Function& function, Arguments arguments,
                    const Leading&... leading) {
  using Types = Parameters<Function>;
  constexpr std::size_t count = std::tuple_size_v<Types> - sizeof...(Leading);
  if (arguments.size() != count) throw_wrong_count(name, count, arguments.size());
  return [&]<std::size_t... I>(std::index_sequence<I...>) {
    return function(leading...,
                    argument<std::tuple_element_t<I + sizeof...(Leading), Types>>(arguments[I])...);
  }(std::make_index_sequence<count>{});
}

/// The monoid's conversions, with the plugin's `of`, `read` and `sample` in place of its own.
template <Plugin P>
struct PluginConvert : Convert<MonoidOf<P>> {
  using M = MonoidOf<P>;

  /// If `of` has several parameters, an event is a tuple or a list.
  static Value<M> of(const M& /*monoid*/, py::handle event) {
    using Types = Parameters<decltype(&P::of)>;
    if constexpr (std::tuple_size_v<Types> == 1) {
      return P::of(argument<std::tuple_element_t<0, Types>>(event, "an event"));
    } else {
      if (!py::isinstance<py::tuple>(event) && !py::isinstance<py::list>(event)) {
        throw_wrong_type("an event", "a tuple or a list", event);
      }
      const py::tuple parts(py::reinterpret_borrow<py::object>(event));
      return call("of", &P::of, items_of(parts));
    }
  }

  static py::object read(const M& monoid, const Value<M>& x) { return result(monoid, P::read(x)); }

  /// pybind11 knows no Table, and no struct that was not bound; the monoid's conversion does.
  template <class T>
  static py::object result(const M& monoid, const T& x) {
    if constexpr (std::same_as<T, Value<M>>) {
      if (is_unbound<T>() || KeyedMonoid<M>) return Convert<M>::to_python(monoid, x);
    }
    py::object object = py::cast(x, py::return_value_policy::copy);
    if (!object) throw py::error_already_set();
    return object;
  }

  static bool has_sample(const M& monoid) {
    return requires { &P::sample; } || Convert<M>::has_sample(monoid);
  }

  static Value<M> sample(const M& monoid, Random& random) {
    if constexpr (requires { &P::sample; }) {
      return P::sample(random);
    } else {
      return Convert<M>::sample(monoid, random);
    }
  }
};

}  // namespace detail

/// A plugin with its types erased. This instantiates nothing of the engine.
template <Plugin P>
DataType data_type() {
  using M = MonoidOf<P>;
  using C = detail::PluginConvert<P>;
  DataType type{
      .monoid = erase<M, C>(P::monoid()), .name = std::string(P::name), .is_plugin = true};
  if constexpr (requires { P::operations(); }) {
    boost::hana::for_each(P::operations(), [&](const auto& method) {
      const auto update = [method](const py::tuple& arguments) {
        return AnyValue::hold<Value<M>>(
            detail::call(method.name, method.function, items_of(arguments)));
      };
      const auto offer = [method, monoid = P::monoid()](Arguments arguments, BufferedSum& sum) {
        Value<M> delta = detail::call(method.name, method.function, arguments);
        handoff::validate(monoid, delta);
        return sum.offer(monoid, delta) ? std::nullopt
                                        : std::optional(AnyValue::hold(std::move(delta)));
      };
      type.operations[method.name] = {update, method.doc, offer};
    });
  }
  if constexpr (requires { P::reads(); }) {
    boost::hana::for_each(P::reads(), [&](const auto& method) {
      const auto read = [method, monoid = P::monoid()](const AnyValue& x,
                                                       const py::tuple& arguments) {
        return C::result(monoid, detail::call(method.name, method.function, items_of(arguments),
                                              x.as<Value<M>>()));
      };
      type.reads[method.name] = {read, method.doc};
    });
  }
  return type;
}

/// Adds to `module` a replica class for P, with P's operations and reads as methods, and returns
/// it. Raises ImportError if this module and the installed handoff package cannot share C++
/// objects.
template <Plugin P>
py::object bind_plugin(py::module_& module, const char* name, const char* doc = "") {
  const py::module_ plugins = py::module_::import("handoff._plugins");
  const py::object module_name = module.attr("__name__");
  plugins.attr("check_abi")(module_name, abi());
  py::object type = plugins.attr("make_class")(data_type<P>(), module_name, name, doc);
  module.attr(name) = type;
  return type;
}

}  // namespace handoff::python
