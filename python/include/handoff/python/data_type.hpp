#pragma once

#include <functional>
#include <handoff/python/any_monoid.hpp>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

namespace handoff::python {

struct BufferedSum;

/// The positional arguments of a call, borrowed.
using Arguments = std::span<PyObject* const>;

inline Arguments items_of(const py::tuple& tuple) {
  return {PySequence_Fast_ITEMS(tuple.ptr()), tuple.size()};
}

/// What "a plugin class or a monoid" comes down to. Python's `resolve` makes one from either.
struct DataType {
  template <class Signature>
  struct Function {
    std::function<Signature> call;
    std::string doc;
  };

  struct Operation {
    std::function<AnyValue(const py::tuple& arguments)> call;
    std::string doc;
    /// Optional. Adds the update to a client's sum, or returns it if the sum declines.
    std::function<std::optional<AnyValue>(Arguments, BufferedSum&)> offer{};
  };

  using Read = Function<py::object(const AnyValue& x, const py::tuple& arguments)>;

  AnyMonoid monoid;
  std::string name;  // a plugin's name, or a monoid's signature
  bool is_plugin = false;
  std::map<std::string, Operation, std::less<>> operations{};
  std::map<std::string, Read, std::less<>> reads{};
  /// Its values are those of a MapOf<Count>, and `incr` and `incr_many` take keys as a CounterMap's
  /// do. A client then counts by the Python strings themselves.
  bool counts_keys = false;
  bool has_show = false;  // a part was given `show=`, so displays use the monoid's text

  /// One event as a value, lawful or not. A bare monoid's events are its values.
  [[nodiscard]] AnyValue value_of(py::handle event) const {
    return is_plugin ? monoid.of(event) : monoid.from_python(event);
  }

  /// One event as an update. Throws std::invalid_argument for one that is not at least zero.
  [[nodiscard]] AnyValue event(py::handle event) const { return as_update(value_of(event)); }

  /// The same for an observation, which for a plugin is an event.
  [[nodiscard]] AnyValue observation(py::handle observation) const {
    return as_update(monoid.of(observation));
  }

  [[nodiscard]] AnyValue as_update(AnyValue delta) const {
    return is_plugin ? std::move(delta) : monoid.as_update(std::move(delta));
  }

  /// A value as users of this type see it.
  [[nodiscard]] py::object present(const AnyValue& x) const {
    return is_plugin ? monoid.read(x) : monoid.to_python(x);
  }

  /// The update that a plugin's operation makes.
  [[nodiscard]] AnyValue update(std::string_view operation, const py::tuple& arguments) const {
    return find(operations, operation).call(arguments);
  }

  /// The result of a plugin's read.
  [[nodiscard]] py::object query(std::string_view read, const AnyValue& x,
                                 const py::tuple& arguments) const {
    return find(reads, read).call(x, arguments);
  }

 private:
  template <class Functions>
  const typename Functions::mapped_type& find(const Functions& functions,
                                              std::string_view method) const {
    const auto function = functions.find(method);
    if (function == functions.end()) {
      throw py::attribute_error(quote(name) + " has no method " + quote(method));
    }
    return function->second;
  }
};

}  // namespace handoff::python
