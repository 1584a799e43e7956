#pragma once

#include <pybind11/pybind11.h>

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "column.hpp"
#include "gil.hpp"
#include "python_columns.hpp"

// Columns from Arrow's C data and stream interfaces, which need no library but these layouts.

namespace handoff::python::arrow {

struct Schema {
  const char* format;
  const char* name;
  const char* metadata;
  std::int64_t flags;
  std::int64_t n_children;
  Schema** children;
  Schema* dictionary;
  void (*release)(Schema*);
  void* private_data;
};

struct Array {
  std::int64_t length;
  std::int64_t null_count;
  std::int64_t offset;
  std::int64_t n_buffers;
  std::int64_t n_children;
  const void** buffers;
  Array** children;
  Array* dictionary;
  void (*release)(Array*);
  void* private_data;
};

struct Stream {
  int (*get_schema)(Stream*, Schema*);
  int (*get_next)(Stream*, Array*);
  const char* (*get_last_error)(Stream*);
  void (*release)(Stream*);
  void* private_data;
};

/// An empty struct, which is released with its last owner once it has been filled.
template <class T>
std::shared_ptr<T> blank() {
  return std::shared_ptr<T>(new T{}, [](T* held) {
    if (held->release != nullptr) held->release(held);
    delete held;
  });
}

template <class T>
std::shared_ptr<T> take(py::handle capsule, const char* name) {
  auto* const given = static_cast<T*>(PyCapsule_GetPointer(capsule.ptr(), name));
  if (given == nullptr) throw py::error_already_set();
  if (given->release == nullptr) throw py::value_error("the Arrow data has been read already");
  auto taken = blank<T>();
  *taken = *given;
  given->release = nullptr;
  return taken;
}

/// An extension type means something other than what it is stored as.
inline bool is_extension(const Schema& schema) {
  const char* at = schema.metadata;
  if (at == nullptr) return false;
  const auto next = [&] {
    const std::string_view text(at + 4, static_cast<std::size_t>(read_at<std::int32_t>(at, 0)));
    at = text.data() + text.size();
    return text;
  };
  auto pairs = read_at<std::int32_t>(at, 0);
  for (at += 4; pairs > 0; --pairs, next()) {
    if (next() == "ARROW:extension:name") return true;
  }
  return false;
}

inline bool bit_at(const void* bits, std::size_t index) {
  return ((unsigned{read_at<std::uint8_t>(bits, index / 8)} >> (index % 8)) & 1U) != 0;
}

inline Decode hiding_nulls(Decode decode, const Array& array, std::size_t start) {
  if (array.null_count == 0 || array.n_buffers == 0 || array.buffers[0] == nullptr) return decode;
  return hiding(std::move(decode), [valid = array.buffers[0], start](std::size_t row) {
    return !bit_at(valid, start + row);
  });
}

template <class Offset>
Decode decode_strings(Cell::Kind kind, const Array& array, std::size_t start) {
  return decode_each(
      [kind, start, offsets = array.buffers[1],
       data = static_cast<const char*>(array.buffers[2])](std::size_t row) {
        const auto from = read_at<Offset>(offsets, start + row);
        const auto size =
            static_cast<std::size_t>(read_at<Offset>(offsets, start + row + 1) - from);
        if (size > max_cell_bytes) throw std::invalid_argument("a cell is over 4 GiB");
        return Cell::of_bytes(kind, data + from, size);
      },
      static_cast<const Offset*>(array.buffers[1]) + start, sizeof(Offset));
}

/// A view is a length, and then the string if that fits, or else where it lies.
inline Decode decode_views(Cell::Kind kind, const Array& array, std::size_t start) {
  const char* const views = static_cast<const char*>(array.buffers[1]) + (16 * start);
  const auto cell_at = [=, buffers = array.buffers + 2,
                        count = array.n_buffers - 3](std::size_t row) {
    const char* const view = views + (16 * row);
    const auto size = read_at<std::uint32_t>(view, 0);
    if (size <= 12) return Cell::of_bytes(kind, view + 4, size);
    const auto buffer = read_at<std::uint32_t>(view, 2);
    if (std::cmp_greater_equal(buffer, count))
      return Cell();  // under a null, a view may hold anything
    const char* const data =
        static_cast<const char*>(buffers[buffer]) + read_at<std::uint32_t>(view, 3);
    return Cell::of_bytes(kind, data, size);
  };
  return decode_each(cell_at, views, 16);
}

/// The integers in a format such as "d:38,2".
inline std::vector<int> parameters_of(std::string_view format) {
  std::vector<int> numbers;
  const char* const end = format.data() + format.size();
  for (const char* at = format.data() + 1; at < end;) {
    at = std::from_chars(at + 1, end, numbers.emplace_back()).ptr;
  }
  return numbers;
}

/// Empty for a type that has no cell.
inline Decode decode_values(std::string_view format, const Array& array, std::size_t start) {
  if (format == "n") return decode_each([](std::size_t /*row*/) { return Cell(); });
  if (array.n_buffers < 2) return {};
  const auto* const data = static_cast<const char*>(array.buffers[1]);
  const Cell::Kind kind =
      format.ends_with('u') || format == "U" ? Cell::Kind::text : Cell::Kind::bytes;
  if (format == "u" || format == "z") return decode_strings<std::int32_t>(kind, array, start);
  if (format == "U" || format == "Z") return decode_strings<std::int64_t>(kind, array, start);
  if (format == "vu" || format == "vz") return decode_views(kind, array, start);
  if (format == "b") {
    return decode_each([=](std::size_t row) { return truth_cell(bit_at(data, start + row)); });
  }
  if (format.starts_with("ts") && format.size() > 3) {
    const auto scale = static_cast<std::int16_t>(3 * std::string_view("smun").find(format[2]));
    return decode_times(decode_values("l", array, start), scale);
  }
  const auto fixed = [=](Cell::Kind of_kind, int width, int scale) {
    const auto size = static_cast<std::size_t>(width);
    return decode_each([=](std::size_t row) {
      return Cell::of_bytes(of_kind, data + ((start + row) * size), size,
                            static_cast<std::int16_t>(scale));
    });
  };
  if (format.starts_with("w:")) return fixed(kind, parameters_of(format).at(0), 0);
  if (format.starts_with("d:") && std::endian::native == std::endian::little) {
    const std::vector<int> given = parameters_of(format);  // digits, scale, and perhaps bits
    const int width = given.size() > 2 ? given[2] / 8 : 16;
    const bool fits = width <= 16 && std::in_range<std::int16_t>(given.at(1));
    return fits ? fixed(Cell::Kind::decimal, width, given[1]) : Decode();
  }
  for (const auto& [number, codes] : {std::pair('i', "csil"), {'u', "CSIL"}, {'f', "--fg"}}) {
    const std::size_t place = std::string_view(codes).find(format);
    if (format.size() != 1 || place == std::string_view::npos) continue;
    const std::size_t size = std::size_t{1} << place;
    return decode_numbers(number, size, data + (start * size), static_cast<std::ptrdiff_t>(size),
                          true);
  }
  return {};
}

/// `skipped` is the offset of the struct that holds the array.
inline Decode decode_array(const Schema& schema, const Array& array, std::int64_t skipped = 0) {
  const auto start = static_cast<std::size_t>(array.offset + skipped);
  Decode decode = is_extension(schema) ? Decode() : decode_values(schema.format, array, start);
  if (!decode) return {};
  decode = hiding_nulls(std::move(decode), array, start);
  if (schema.dictionary == nullptr) return decode;
  Decode categories = decode_array(*schema.dictionary, *array.dictionary);
  if (!categories) return {};
  return decode_categories(
      std::move(decode),
      Column(static_cast<std::size_t>(array.dictionary->length), std::move(categories)));
}

/// A column or a table, some chunks at a time.
class Reader {
 public:
  explicit Reader(const py::object& source) {
    if (py::hasattr(source, "__arrow_c_stream__")) {
      stream_ = take<Stream>(call_python(source.attr("__arrow_c_stream__")), "arrow_array_stream");
      schema_ = blank<Schema>();
      check([&] { return stream_->get_schema(stream_.get(), schema_.get()); });
    } else {
      const py::tuple capsules(call_python(source.attr("__arrow_c_array__")));
      schema_ = take<Schema>(capsules[0], "arrow_schema");
      only_ = take<Array>(capsules[1], "arrow_array");
    }
  }

  /// A table's columns; none for a single column.
  [[nodiscard]] std::optional<std::vector<std::string>> names() const {
    if (std::string_view(schema_->format) != "+s") return {};
    std::vector<std::string> all;
    for (const Schema* child :
         std::span(schema_->children, static_cast<std::size_t>(schema_->n_children))) {
      all.emplace_back(child->name == nullptr ? "" : child->name);
    }
    return all;
  }

  /// Whether this is a column of times, or of categories that are.
  [[nodiscard]] bool has_times() const {
    const Schema& values = schema_->dictionary == nullptr ? *schema_ : *schema_->dictionary;
    return std::string_view(values.format).starts_with("ts");
  }

  /// Moves on to the next chunks, until they have `wanted` rows or the data ends. Returns how many.
  std::size_t read(std::size_t wanted) {
    chunks_.clear();
    std::size_t rows = 0;
    while (rows < wanted) {
      std::shared_ptr<Array> chunk = std::exchange(only_, nullptr);
      if (stream_) {
        chunk = blank<Array>();
        check([&] { return stream_->get_next(stream_.get(), chunk.get()); });
        check_signals();
      }
      if (!chunk || chunk->release == nullptr) {
        stream_.reset();
        break;
      }
      rows += static_cast<std::size_t>(chunk->length);
      if (chunk->length > 0) chunks_.push_back(std::move(chunk));
    }
    return rows;
  }

  /// The present chunks, or a table's column in them. Empty for a type that has no cell.
  [[nodiscard]] std::optional<Column> column(std::optional<std::size_t> child) const {
    if (child && (!names() || std::cmp_greater_equal(*child, schema_->n_children))) return {};
    Column column;
    for (const auto& chunk : chunks_) {
      Decode decode =
          child ? decode_array(*schema_->children[*child], *chunk->children[*child], chunk->offset)
                : decode_array(*schema_, *chunk);
      if (!decode) return {};
      if (child)
        decode = hiding_nulls(std::move(decode), *chunk, static_cast<std::size_t>(chunk->offset));
      column.append(static_cast<std::size_t>(chunk->length), std::move(decode));
    }
    return column.keep(chunks_);
  }

 private:
  /// A stream may wait for threads that need the GIL.
  template <class Call>
  void check(const Call& call) {
    const int code = [&] {
      const WithoutGil released;
      return call();
    }();
    if (code == 0) return;
    const char* const cause = stream_->get_last_error(stream_.get());
    throw py::value_error("the Arrow stream failed: " +
                          (cause == nullptr ? "error " + std::to_string(code) : quote(cause)));
  }

  std::shared_ptr<Schema> schema_;
  std::shared_ptr<Stream> stream_;
  std::shared_ptr<Array> only_;
  std::vector<std::shared_ptr<Array>> chunks_;
};

}  // namespace handoff::python::arrow
