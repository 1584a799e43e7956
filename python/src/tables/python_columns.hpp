#pragma once

#include <pybind11/pybind11.h>

#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <handoff/python/arguments.hpp>
#include <handoff/python/results.hpp>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "column.hpp"

// Columns of Python objects and of the buffer protocol.

namespace handoff::python {

inline constexpr std::size_t max_cell_bytes = std::numeric_limits<std::uint32_t>::max();

/// Valid while `object` lives. A subclass may mean more than its base, so it stays an object.
inline Cell to_cell(py::handle object) {
  PyObject* const given = object.ptr();
  if (PyFloat_CheckExact(given)) return Cell::of_number(PyFloat_AS_DOUBLE(given));
  if (PyLong_CheckExact(given)) {
    int overflow = 0;
    const std::int64_t number = PyLong_AsLongLongAndOverflow(given, &overflow);
    if (overflow == 0) return Cell::of_number(number);
  } else if (const bool is_text = PyUnicode_CheckExact(given);
             is_text || PyBytes_CheckExact(given)) {
    Py_ssize_t size = is_text ? 0 : PyBytes_GET_SIZE(given);
    const char* data = is_text ? PyUnicode_AsUTF8AndSize(given, &size) : PyBytes_AS_STRING(given);
    if (data == nullptr) {
      PyErr_Clear();  // a lone surrogate, which `of` will name
    } else if (std::cmp_less_equal(size, max_cell_bytes)) {
      return Cell::of_bytes(is_text ? Cell::Kind::text : Cell::Kind::bytes, data,
                            static_cast<std::size_t>(size));
    }
  }
  return Cell::of_object(given);
}

inline py::object to_object(const Cell& cell) {
  switch (cell.kind()) {
    case Cell::Kind::integer: return py::int_(cell.integer());
    case Cell::Kind::large: return py::int_(cell.bits());
    case Cell::Kind::real: return py::float_(cell.real());
    case Cell::Kind::time:
      return call_python(detail::python_class("handoff._model.columns.time_object"),
                         py::int_(cell.integer()), py::int_(cell.scale()));
    case Cell::Kind::object:
      return py::reinterpret_borrow<py::object>(static_cast<PyObject*>(cell.object()));
    case Cell::Kind::text: return py::str(cell.view());
    case Cell::Kind::bytes: return py::bytes(cell.view());
    case Cell::Kind::decimal:
      return call_python(detail::python_class("decimal.Decimal"),
                         py::str(cells::decimal_text(cell)));
    case Cell::Kind::missing: break;
  }
  return py::none();
}

inline Cell truth_cell(bool truth) { return Cell::of_object(truth ? Py_True : Py_False); }

inline Column cell_column(std::vector<Cell> cells) {
  const Cell* const data = cells.data();  // moving a vector leaves its items in place
  Column column(cells.size(),
                decode_each([data](std::size_t row) { return data[row]; }, data, sizeof(Cell)));
  return column.keep(std::move(cells));
}

inline Column constant_column(const py::object& constant, std::size_t size) {
  Column column(size,
                decode_each([cell = to_cell(constant)](std::size_t /*row*/) { return cell; }));
  return column.keep(constant);
}

/// None and NaN are missing, and so is any other object that `is_missing` says is.
inline Column object_column(const py::tuple& objects, const py::function& is_missing) {
  std::vector<Cell> cells;
  cells.reserve(objects.size());
  for (const py::handle object : objects) {
    const Cell cell = to_cell(object);
    bool missing = object.is_none() || (cell.kind() == Cell::Kind::real && std::isnan(cell.real()));
    if (cell.kind() == Cell::Kind::object && !missing) {
      missing = call_python(is_missing, object).ptr() == Py_True;
    }
    cells.push_back(missing ? Cell() : cell);
  }
  return cell_column(std::move(cells)).keep(objects);
}

/// False for what is no character of valid Unicode.
inline bool append_utf8(std::string& text, std::uint32_t code) {
  if (code > 0x10FFFF || (code >= 0xD800 && code <= 0xDFFF)) return false;
  const unsigned more =
      (code >= 0x80 ? 1U : 0U) + (code >= 0x800 ? 1U : 0U) + (code >= 0x10000 ? 1U : 0U);
  text += static_cast<char>(more == 0 ? code : (0xFF80U >> more) | (code >> (6 * more)));
  for (unsigned n = more; n > 0; --n) {
    text += static_cast<char>(0x80U | ((code >> (6 * (n - 1))) & 0x3FU));
  }
  return true;
}

/// NumPy's text of a fixed width, which is UTF-32 and padded with zeros.
inline std::optional<Column> wide_text_column(const py::buffer_info& info) {
  auto store = std::make_shared<TextStore>();
  std::vector<Cell> cells(static_cast<std::size_t>(info.size));
  std::string text;
  for (const char* item = static_cast<const char*>(info.ptr); Cell& cell : cells) {
    auto length = static_cast<std::size_t>(info.itemsize) / 4;
    while (length > 0 && read_at<std::uint32_t>(item, length - 1) == 0) --length;
    text.clear();
    for (std::size_t i = 0; i < length; ++i) {
      if (!append_utf8(text, read_at<std::uint32_t>(item, i))) return {};
    }
    const std::string_view kept = store->keep(text);
    cell = Cell::of_bytes(Cell::Kind::text, kept.data(), kept.size());
    item += info.strides[0];
  }
  return cell_column(std::move(cells)).keep(store);
}

/// Empty unless the buffer is one-dimensional, and of numbers, truth values or strings.
inline std::optional<Column> buffer_column(const py::buffer& buffer, bool skip_nan) {
  py::buffer_info info = buffer.request();
  std::string_view format = info.format;
  const char native = std::endian::native == std::endian::little ? '<' : '>';
  if (format.starts_with(native) || format.starts_with('=') || format.starts_with('@')) {
    format.remove_prefix(1);
  }
  const std::size_t digits = format.find_first_not_of("0123456789");
  if (info.ndim != 1 || format.empty() || digits != format.size() - 1) return {};
  const char code = format.back();
  if (code == 'w') return wide_text_column(info);

  const auto* const data = static_cast<const char*>(info.ptr);
  const std::ptrdiff_t stride = info.strides[0];
  const auto size = static_cast<std::size_t>(info.itemsize);
  const auto among = [&](std::string_view codes) { return codes.find(code) != codes.npos; };
  Decode decode;
  if (code == 's') {
    decode = decode_each([=](std::size_t row) {
      const std::string_view padded(data + (static_cast<std::ptrdiff_t>(row) * stride), size);
      const std::string_view bytes = padded.substr(0, padded.find_last_not_of('\0') + 1);
      return Cell::of_bytes(Cell::Kind::bytes, bytes.data(), bytes.size());
    });
  } else if (code == '?') {
    decode = decode_each(
        [=](std::size_t row) { return truth_cell(read_at<char>(data, row, stride) != 0); });
  } else if (digits == 0 && among("bhilqnBHILQNfd")) {
    const char whole = among("bhilqn") ? 'i' : 'u';
    decode = decode_numbers(among("fd") ? 'f' : whole, size, data, stride, skip_nan);
  }
  if (!decode) return {};
  Column column(static_cast<std::size_t>(info.size), std::move(decode));
  return column.keep(std::move(info));
}

inline Decode decode_column(Column column) {
  return [column = std::move(column)](const Rows& rows, Cell* out) { column.gather(rows, out); };
}

/// `mask` has a byte for each cell, which is not 0 where that is missing.
inline Column masked_column(const Column& column, const py::buffer& mask) {
  py::buffer_info info = mask.request();
  if (info.ndim != 1 || info.itemsize != 1 || std::cmp_not_equal(info.size, column.size())) {
    throw py::value_error("a mask must have one byte for each cell");
  }
  const auto is_hidden = [data = info.ptr, stride = info.strides[0]](std::size_t row) {
    return read_at<char>(data, row, stride) != 0;
  };
  return Column(column.size(), hiding(decode_column(column), is_hidden)).keep(std::move(info));
}

}  // namespace handoff::python
