#pragma once

#include <pybind11/pybind11.h>

#include <cstddef>
#include <handoff/laws/part.hpp>
#include <handoff/python/callback.hpp>
#include <string>
#include <utility>

namespace handoff::python {

/// Python objects as the law checker's trees, and back, through a handoff._model.parts.Parts.
class PythonParts {
  using Part = handoff::detail::Part;
  using Kind = Part::Kind;

 public:
  explicit PythonParts(py::handle parts)
      : split_(parts.attr("split")),
        rebuild_(parts.attr("rebuild")),
        renumber_(parts.attr("renumber")) {}

  [[nodiscard]] Part take_apart(py::handle value, std::size_t depth = 0) const {
    Part part{.original = py::reinterpret_borrow<py::object>(value)};
    if (depth > max_depth || take_scalar(value, part)) return part;
    const py::tuple found = call_python(split_, value);
    part.kind = static_cast<Kind>(found[0].cast<int>());
    const py::object content = found[1];
    if (part.kind == Kind::number) {
      part.number = py::tuple(content)[0].cast<double>();
      part.is_float = py::tuple(content)[1].cast<bool>();
    } else if (part.kind <= Kind::text) {
      part.text = content.cast<std::string>();
    } else {
      for (const py::handle item : content) part.parts.push_back(take_apart(item, depth + 1));
    }
    return part;
  }

  [[nodiscard]] py::object put_together(const Part& part) const {
    const auto& original = std::any_cast<const py::object&>(part.original);
    if (part.kind == Kind::other || !part.any(&Part::edited)) return original;
    if (part.kind == Kind::number) {
      return call_python(renumber_, original, py::float_(part.scale), py::int_(part.offset));
    }
    if (part.kind == Kind::text) {
      return py::isinstance<py::bytes>(original) ? py::object(py::bytes(part.text))
                                                 : py::object(py::str(part.text));
    }
    py::list parts;
    for (const Part& inner : part.parts) parts.append(put_together(inner));
    return call_python(rebuild_, original, parts);
  }

 private:
  static constexpr std::size_t max_depth = 32;

  /// The commonest parts of large values need no call.
  static bool take_scalar(py::handle value, Part& part) {
    if (PyLong_CheckExact(value.ptr())) {
      int overflow = 0;
      part.number = static_cast<double>(PyLong_AsLongLongAndOverflow(value.ptr(), &overflow));
      part.kind = Kind::number;
      return overflow == 0;
    }
    if (!PyUnicode_CheckExact(value.ptr()) || PyUnicode_IS_ASCII(value.ptr()) == 0) return false;
    part.kind = Kind::text;
    part.text = value.cast<std::string>();
    return true;
  }

  py::object split_;
  py::object rebuild_;
  py::object renumber_;
};

}  // namespace handoff::python
