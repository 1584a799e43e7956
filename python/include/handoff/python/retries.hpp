#pragma once

#include <pybind11/pybind11.h>

#include <cmath>
#include <handoff/monoids/once.hpp>
#include <handoff/monoids/resettable.hpp>
#include <handoff/python/convert.hpp>
#include <string>
#include <string_view>
#include <utility>

// How the values of Once and Resettable look in Python.

namespace handoff::python {

/// The text of an id of Once.
inline std::string once_id_argument(py::handle id) {
  if (py::isinstance<py::str>(id)) return std::string(text_argument(id, "an id"));
  const py::object whole = as_whole(id);
  if (!whole) throw_wrong_type("an id", "a str or an int", id);
  // pandas makes floats of a column with gaps. Ids that were rounded so would pass for repeats.
  if (PyFloat_Check(id.ptr()) && std::abs(PyFloat_AS_DOUBLE(id.ptr())) >= 0x1p53) {
    throw py::value_error("an id of 2**53 or more may have been rounded as a float: give an int");
  }
  return std::string(text_argument(call_api(&PyNumber_ToBase, whole.ptr(), 10), "an id"));
}

template <class Body>
decltype(auto) at_id(std::string_view id, const Body& body) {
  return at_place([&] { return "id " + quote(id); }, body);
}

/// x = x ⊕ once.single(id, value), with no map in between.
template <class Inner>
void join_at(const Once<Inner>& once, Value<Once<Inner>>& x, const std::string& id,
             Value<Inner> value) {
  if (Value<Inner>* held = handoff::detail::lookup(x, id)) {
    once.inner().join(*held, value);
  } else if (!handoff::is_zero(once.inner(), value)) {
    x.insert(std::pair(id, std::move(value)));
  }
}

/// A dict by id, each as a str. It reads as the sum over them does.
template <class Inner>
struct Convert<Once<Inner>> : DefaultConvert<Once<Inner>> {
  using O = Once<Inner>;

  static Value<O> from_python(const O& once, py::handle value) {
    return from_mapping(once, value, "a value of Once", &Convert<Inner>::from_python);
  }
  static Value<O> of(const O& once, py::handle observation) {
    return from_mapping(once, observation, "an observation of Once, {id: observation},",
                        &Convert<Inner>::of);
  }
  static py::object to_python(const O& once, const Value<O>& x) {
    py::dict result;
    for (const auto* entry : sorted(x)) {
      result[py::str(entry->first)] = Convert<Inner>::to_python(once.inner(), entry->second);
    }
    return result;
  }
  static py::object read(const O& once, const Value<O>& x) {
    return Convert<Inner>::read(once.inner(), once.total(x));
  }
  static bool has_sample(const O& once) {
    return DefaultConvert<O>::has_sample(once) && Convert<Inner>::has_sample(once.inner());
  }

 private:
  template <class Function>
  static Value<O> from_mapping(const O& once, py::handle mapping, const char* what,
                               Function convert) {
    Value<O> x;
    for_each_item(mapping, what, [&](py::handle key, py::handle item) {
      const std::string id = once_id_argument(key);
      join_at(once, x, id, at_id(id, [&] { return convert(once.inner(), item); }));
    });
    return x;
  }
};

/// A handoff.monoids.Marked. Observations and reads are those of the part.
template <class Inner>
struct Convert<Resettable<Inner>> : DefaultConvert<Resettable<Inner>> {
  using R = Resettable<Inner>;

  static Value<R> from_python(const R& resettable, py::handle value) {
    if (!is_marked(value)) {
      throw_wrong_type("a value of Resettable", "a Marked, such as of() makes or a client holds",
                       value);
    }
    const auto side = [&](const char* name) {
      return at_field(
          name, [&] { return Convert<Inner>::from_python(resettable.inner(), value.attr(name)); });
    };
    return {.total = side("total"), .mark = side("mark")};
  }
  static Value<R> of(const R& resettable, py::handle observation) {
    if (is_marked(observation)) return from_python(resettable, observation);
    return resettable.single(Convert<Inner>::of(resettable.inner(), observation));
  }
  static py::object to_python(const R& resettable, const Value<R>& x) {
    return call_python(detail::python_class(Value<R>::bound_class),
                       Convert<Inner>::to_python(resettable.inner(), x.total),
                       Convert<Inner>::to_python(resettable.inner(), x.mark));
  }
  static py::object read(const R& resettable, const Value<R>& x) {
    return Convert<Inner>::read(resettable.inner(), resettable.shown(x));
  }
  static bool has_sample(const R& resettable) {
    return DefaultConvert<R>::has_sample(resettable) &&
           Convert<Inner>::has_sample(resettable.inner());
  }

  /// The usual observations are told at once, without a look for the class.
  static bool is_marked(py::handle x) {
    PyObject* const given = x.ptr();
    return !PyDict_Check(given) && !PyLong_Check(given) && !PyFloat_Check(given) &&
           !PyUnicode_Check(given) && !PyTuple_Check(given) &&
           py::isinstance(x, detail::python_class(Value<R>::bound_class));
  }
};

}  // namespace handoff::python
