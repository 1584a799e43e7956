#pragma once

#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/monoids/key_type.hpp>
#include <handoff/python/arguments.hpp>
#include <stdexcept>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

// Python's keys as the strings that a map holds, and back.

namespace handoff::python {
namespace detail {

/// Not any buffer, since a NumPy number is one too.
inline bool is_bytes(py::handle object) {
  PyObject* const given = object.ptr();
  return PyBytes_Check(given) || PyByteArray_Check(given) || PyMemoryView_Check(given);
}

inline void append_integer(std::string& key, py::handle number, std::string_view what) {
  const py::object whole = as_whole(number);
  if (!whole) whole_argument<std::int64_t>(number, what);  // throws, with the cause
  int overflow = 0;
  const std::int64_t small = PyLong_AsLongLongAndOverflow(whole.ptr(), &overflow);
  if (overflow == 0) {
    KeyType::append(key, small);
    return;
  }
  const std::uint64_t large = PyLong_AsUnsignedLongLong(whole.ptr());
  if (PyErr_Occurred() != nullptr) {
    PyErr_Clear();
    throw std::overflow_error(std::string(what) + " must be from -2**63 to 2**64 - 1");
  }
  KeyType::append(key, large);
}

inline void append_part(const KeyType& type, std::string& key, std::size_t index, py::handle part,
                        std::string_view what) {
  if (type.parts()[index] == KeyPart::integer) {
    append_integer(key, part, what);
  } else if (type.parts()[index] == KeyPart::str) {
    type.append(key, index, text_argument(part, what));
  } else if (is_bytes(part)) {
    type.append(key, index, bytes_argument(part, what));
  } else {
    throw_wrong_type(what, "bytes", part);
  }
}

/// Appends the items of a tuple, which must be all of a key's parts unless they are a prefix.
inline void append_parts(const KeyType& type, std::string& key, py::handle parts, bool is_prefix) {
  const char* const what = is_prefix ? "prefix" : "a key";
  if (!PyTuple_Check(parts.ptr())) throw_wrong_type(what, "a tuple " + type.name(), parts);
  const auto size = static_cast<std::size_t>(PyTuple_GET_SIZE(parts.ptr()));
  if (is_prefix ? size > type.parts().size() : size != type.parts().size()) {
    throw py::value_error(std::string(what) + " has " + std::to_string(size) +
                          (size == 1 ? " part" : " parts") + ", but the keys are " + type.name());
  }
  std::size_t index = 0;
  try {
    for (; index < size; ++index) {
      append_part(type, key, index, PyTuple_GET_ITEM(parts.ptr(), index), "a key's part");
    }
  } catch (const py::type_error& error) {
    throw py::type_error(std::string(error.what()) + ": it is part " + std::to_string(index + 1) +
                         " of " + type.name());
  }
}

}  // namespace detail

/// The string that a map holds for `key`, valid while `key` and `buffer` are. A plain str is not
/// copied, and any other key replaces what `buffer` held.
inline std::string_view key_argument(const KeyType& type, py::handle key, std::string& buffer) {
  if (type.is_plain()) return text_argument(key, "a key");
  buffer.clear();
  if (type.is_tuple()) {
    detail::append_parts(type, buffer, key, false);
  } else {
    detail::append_part(type, buffer, 0, key, "a key");
  }
  return buffer;
}

/// How the strings of the selected keys start. A tuple is a key's first parts, and a str or bytes
/// the start of its first part.
inline std::string prefix_argument(const KeyType& type, py::handle prefix) {
  const KeyPart first = type.parts().front();
  if (type.is_plain() || (first == KeyPart::str && py::isinstance<py::str>(prefix))) {
    return type.starting_with(text_argument(prefix, "prefix"));
  }
  if (first == KeyPart::bytes && detail::is_bytes(prefix)) {
    return type.starting_with(bytes_argument(prefix, "prefix"));
  }
  if (!type.is_tuple()) {
    if (first == KeyPart::bytes) throw_wrong_type("prefix", "bytes", prefix);
    throw py::type_error("an int key has no prefix: select it with keys=");
  }
  std::string start;
  detail::append_parts(type, start, prefix, true);
  return start;
}

inline py::object key_to_python(const KeyType& type, std::string_view key) {
  if (type.is_plain()) return py::str(key.data(), key.size());
  const py::tuple parts(type.parts().size());
  type.decode(key, [&](std::size_t index, const KeyItem& item) {
    if (const auto* text = std::get_if<std::string>(&item)) {
      parts[index] = type.parts()[index] == KeyPart::str ? py::object(py::str(*text))
                                                         : py::object(py::bytes(*text));
    } else if (const auto* negative = std::get_if<std::int64_t>(&item)) {
      parts[index] = py::int_(*negative);
    } else {
      parts[index] = py::int_(std::get<std::uint64_t>(item));
    }
  });
  return type.is_tuple() ? py::object(parts) : py::object(parts[0]);
}

inline py::object class_of(KeyPart part) {
  if (part == KeyPart::integer) return py::type::of(py::int_());
  return part == KeyPart::str ? py::type::of(py::str()) : py::type::of(py::bytes());
}

/// As MapOf's `key` is written in Python.
inline py::object key_type_to_python(const KeyType& type) {
  const py::tuple parts(list_of(type.parts(), &class_of));
  return type.is_tuple() ? py::object(parts) : py::object(parts[0]);
}

/// The types of the keys that a Selection is about: those of the outermost maps, each once.
template <class M>
std::vector<KeyType> outer_key_types(const M& monoid) {
  if constexpr (requires { monoid.outer_key_types(); }) {
    return monoid.outer_key_types();
  } else if constexpr (requires { KeyType(monoid.key_type()); }) {
    return {monoid.key_type()};
  } else if constexpr (requires { monoid.inner().zero(); }) {
    return python::outer_key_types(monoid.inner());
  } else if constexpr (requires { monoid.fields().blank(); }) {
    std::vector<KeyType> all;
    monoid.fields().for_each([&](const auto& field) {
      for (const KeyType& type : python::outer_key_types(field.monoid)) {
        if (std::ranges::find(all, type) == all.end()) all.push_back(type);
      }
    });
    return all;
  } else {
    return {};
  }
}

}  // namespace handoff::python
