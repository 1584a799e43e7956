#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>
#include <handoff/python/table/source.hpp>
#include <limits>
#include <memory>
#include <stdexcept>
#include <utility>
#include <vector>

namespace handoff::python {

/// Writes a cell for each of the rows, which count from the start of its chunk.
using Decode = std::function<void(const Rows& rows, Cell* out)>;

/// Chunks of cells, read where they lie. Reading needs no GIL; copying and destroying do.
class Column {
 public:
  Column() = default;
  Column(std::size_t size, Decode decode) { append(size, std::move(decode)); }

  void append(std::size_t size, Decode decode) {
    if (size > 0) chunks_.push_back({.start = size_, .size = size, .decode = std::move(decode)});
    size_ += size;
  }

  /// Keeps alive what the chunks point into.
  template <class Owner>
  Column& keep(Owner owner) {
    owners_.push_back(std::make_shared<const Owner>(std::move(owner)));
    return *this;
  }

  [[nodiscard]] std::size_t size() const { return size_; }

  void gather(const Rows& rows, Cell* out) const {
    if (chunks_.size() == 1) {
      chunks_.front().decode(rows, out);
      return;
    }
    for (std::size_t done = 0; done < rows.size();) {
      const Chunk& chunk =
          *(std::ranges::upper_bound(chunks_, rows.first + rows.offsets[done], {}, &Chunk::start) -
            1);
      const std::size_t first =
          rows.first - chunk.start;  // it may wrap, and an offset wraps it back
      std::size_t end = done + 1;
      while (end < rows.size() && first + rows.offsets[end] < chunk.size) ++end;
      chunk.decode({.first = first, .offsets = rows.offsets.subspan(done, end - done)}, out + done);
      done = end;
    }
  }

 private:
  struct Chunk {
    std::size_t start;
    std::size_t size;
    Decode decode;
  };

  std::vector<Chunk> chunks_;
  std::vector<std::shared_ptr<const void>> owners_;
  std::size_t size_ = 0;
};

/// From `cell_at(row)`, which first reads at `start + row * stride`. A group's rows lie far apart,
/// so that memory is asked for some rows ahead.
template <class CellAt>
Decode decode_each(CellAt cell_at, const void* start = nullptr, std::ptrdiff_t stride = 0) {
  return [=](const Rows& rows, Cell* out) {
    constexpr std::size_t ahead = 32;
    // Copies, which the stores below cannot alias.
    const CellAt at = cell_at;
    const Rows own = rows;
    const auto* const data = static_cast<const char*>(start);
    const std::ptrdiff_t step = stride;
    std::size_t i = 0;
    if (own.size() > ahead && own.offsets.back() - own.offsets.front() > 2 * own.size()) {
      for (; i + ahead < own.size(); ++i) {
        __builtin_prefetch(
            data + (static_cast<std::ptrdiff_t>(own.first + own.offsets[i + ahead]) * step));
        out[i] = at(own.first + own.offsets[i]);
      }
    }
    for (; i < own.size(); ++i) out[i] = at(own.first + own.offsets[i]);
  };
}

/// NumPy's and Arrow's buffers need not be aligned.
template <class T>
T read_at(const void* data, std::size_t index, std::ptrdiff_t stride = sizeof(T)) {
  T item;
  std::memcpy(&item, static_cast<const char*>(data) + (static_cast<std::ptrdiff_t>(index) * stride),
              sizeof(T));
  return item;
}

template <class T>
Decode decode_numbers(const void* data, std::ptrdiff_t stride, bool skip_nan) {
  return decode_each(
      [=](std::size_t row) {
        const T number = read_at<T>(data, row, stride);
        return skip_nan && std::isnan(number) ? Cell() : Cell::of_number(number);
      },
      data, stride);
}

/// Empty unless `kind` is 'i', 'u' or 'f', and `size` the bytes of such a number.
inline Decode decode_numbers(char kind, std::size_t size, const void* data, std::ptrdiff_t stride,
                             bool skip_nan) {
  Decode decode;
  const auto offer_one = [&]<class T>(T /*zero*/) {
    if (size == sizeof(T)) decode = decode_numbers<T>(data, stride, skip_nan);
  };
  const auto offer = [&](char wanted, auto... zeros) {
    if (kind == wanted) (offer_one(zeros), ...);
  };
  offer('i', std::int8_t{}, std::int16_t{}, std::int32_t{}, std::int64_t{});
  offer('u', std::uint8_t{}, std::uint16_t{}, std::uint32_t{}, std::uint64_t{});
  offer('f', float{}, double{});
  return decode;
}

/// Makes a cell missing where `is_hidden(row)`.
template <class IsHidden>
Decode hiding(Decode decode, IsHidden is_hidden) {
  return [decode = std::move(decode), is_hidden](const Rows& rows, Cell* out) {
    decode(rows, out);
    for (std::size_t i = 0; i < rows.size(); ++i) {
      if (is_hidden(rows.first + rows.offsets[i])) out[i] = Cell();
    }
  };
}

/// Integers as times, in 10^-scale seconds. The least is NumPy's "not a time".
inline Decode decode_times(Decode counts, std::int16_t scale) {
  return [counts = std::move(counts), scale](const Rows& rows, Cell* out) {
    counts(rows, out);
    for (Cell& cell : std::span(out, rows.size())) {
      if (cell.kind() != Cell::Kind::integer) continue;
      const bool is_time = cell.integer() != std::numeric_limits<std::int64_t>::min();
      cell = is_time ? Cell::of_time(cell.integer(), scale) : Cell();
    }
  };
}

/// Each code picks one of `categories`. A negative one is a missing cell.
inline Decode decode_categories(Decode codes, Column categories) {
  if (categories.size() > std::numeric_limits<std::uint32_t>::max()) {
    throw std::invalid_argument("a column has too many categories");
  }
  return
      [codes = std::move(codes), categories = std::move(categories)](const Rows& rows, Cell* out) {
        codes(rows, out);
        std::vector<std::uint32_t> picks;
        picks.reserve(rows.size());
        for (Cell& code : std::span(out, rows.size())) {
          if (code.is_missing() || code.integer() < 0) {
            code = Cell();
          } else if (code.bits() < categories.size()) {
            picks.push_back(static_cast<std::uint32_t>(code.bits()));
          } else {
            throw std::invalid_argument("a column has a code for which it has no category");
          }
        }
        // The picked cells go to the front, and are then spread out from the back.
        std::vector<bool> present;
        if (picks.size() < rows.size()) {
          for (const Cell& code : std::span(out, rows.size()))
            present.push_back(!code.is_missing());
        }
        categories.gather({.first = 0, .offsets = picks}, out);
        for (std::size_t i = present.size(), picked = picks.size(); i > 0; --i) {
          if (present[i - 1]) --picked;
          out[i - 1] = present[i - 1] ? out[picked] : Cell();
        }
      };
}

}  // namespace handoff::python
