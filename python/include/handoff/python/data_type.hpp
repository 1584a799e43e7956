#pragma once

#include <functional>
#include <handoff/python/any_monoid.hpp>
#include <map>
#include <stdexcept>
#include <string>

namespace handoff::python {

/// What "a plugin class or a monoid" comes down to. Python's `resolve` makes one from either.
struct DataType {
  template <class Signature>
  struct Function {
    std::function<Signature> call;
    std::string doc;
  };
  using Operation = Function<AnyValue(const py::tuple& arguments)>;
  using Read = Function<py::object(const AnyValue& x, const py::tuple& arguments)>;

  AnyMonoid monoid;
  std::string name;  // a plugin's name, or a monoid's signature
  bool is_plugin = false;
  std::map<std::string, Operation, std::less<>> operations{};
  std::map<std::string, Read, std::less<>> reads{};

  /// One event as a value, lawful or not. A bare monoid's events are its values.
  [[nodiscard]] AnyValue value_of(py::handle event) const {
    return is_plugin ? monoid.of(event) : monoid.from_python(event);
  }

  /// One event as an update. Throws std::invalid_argument for one that is not at least zero.
  [[nodiscard]] AnyValue event(py::handle event) const {
    AnyValue delta = value_of(event);
    // A C++ value's type rules out such an update, so only a monoid with a Python part is checked.
    // No such monoid is infallible.
    if (is_plugin || monoid.infallible()) return delta;
    if (monoid.equal(handoff::joined(monoid, monoid.zero(), delta), delta)) return delta;
    throw std::invalid_argument(
        "an update of " + name +
        " must be at least zero, but join(zero, x) != x for x = " + monoid.show(delta));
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
