#pragma once

#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/python/buckets.hpp>
#include <handoff/python/keys.hpp>
#include <handoff/python/place.hpp>
#include <handoff/python/retries.hpp>
#include <handoff/python/table/source.hpp>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "column.hpp"
#include "gil.hpp"
#include "grouping.hpp"
#include "python_columns.hpp"

namespace handoff::python {

/// Columns as a monoid's observations, or as the keys of a map or a window.
class ColumnFeed final : public Feed {
 public:
  /// `place` follows the row in an error. `first_row` is the number of the columns' first row.
  /// `threads` may share the groups of a key.
  ColumnFeed(Form form, std::vector<Column> columns, std::string place, std::size_t first_row,
             std::size_t threads)
      : Feed(form, columns.size()),
        columns_(std::move(columns)),
        place_(std::move(place)),
        first_row_(first_row),
        threads_(threads) {}

  void renumber(std::size_t first_row) { first_row_ = first_row; }

  [[nodiscard]] std::vector<Cell> gather(const Rows& rows) const override {
    std::vector<Cell> cells = gather_all(rows);
    if (!has_gap(cells)) return cells;
    auto kept = cells.begin();
    for (std::size_t i = 0; i < rows.size(); ++i) {
      const auto row = std::span(cells).subspan(i * width_, width_);
      if (has_gap(row)) continue;
      for (const Cell& cell : row) *kept++ = cell;
    }
    cells.erase(kept, cells.end());
    return cells;
  }

  void for_each_object(const Rows& rows,
                       const std::function<void(py::handle)>& visit) const override {
    constexpr std::size_t rows_between_signals = 256;
    const WithGil held;
    for (std::size_t at = 0; at < rows.size(); at += rows_between_signals) {
      const Rows part = rows.part(at, rows_between_signals);
      const std::vector<Cell> cells = gather_all(part);
      for (std::size_t i = 0; i < part.size(); ++i) {
        const auto row = std::span(cells).subspan(i * width_, width_);
        if (has_gap(row)) continue;
        at_row(part.part(i, 1), [&] { visit(observation(row)); });
      }
      check_signals();
    }
  }

  /// `start` holds the parts before the next one, whose column is at `index`.
  void for_each_key(const KeyType& type, const Rows& rows, const std::string& start,
                    std::size_t index,
                    const std::function<void(std::string_view, const Rows&)>& visit) const {
    for_each_group(columns_.at(index), rows, threads_, [&](const Cell& cell, const Rows& group) {
      std::string key = start;
      convert(
          group, [&] { append_part(type, key, index, cell); },
          [&] { detail::append_part(type, key, index, to_object(cell), "a key"); });
      if (index + 1 == width_) {
        visit(key, group);
      } else {
        for_each_key(type, group, key, index + 1, visit);
      }
    });
  }

  void for_each_bucket(const std::optional<BucketTimes>& times, const Rows& rows,
                       const std::function<void(std::uint64_t, const Rows&)>& visit) const {
    for_each_group(columns_.at(0), rows, threads_, [&](const Cell& cell, const Rows& group) {
      std::uint64_t bucket = 0;
      const auto fast = [&] {
        const bool is_time = times && cell.kind() == Cell::Kind::time && cell.integer() >= 0;
        bucket = is_time ? detail::bucket_of_nanoseconds(*times, cells::nanoseconds(cell))
                         : cells::whole<std::uint64_t>(cell);
      };
      convert(group, fast, [&] { bucket = detail::bucket_argument(times, to_object(cell)); });
      visit(bucket, group);
    });
  }

  void for_each_id(const Rows& rows,
                   const std::function<void(const std::string&, const Rows&)>& visit) const {
    for_each_group(columns_.at(0), rows, threads_, [&](const Cell& cell, const Rows& group) {
      std::string id;
      convert(group, [&] { id = id_of(cell); }, [&] { id = once_id_argument(to_object(cell)); });
      visit(id, group);
    });
  }

 private:
  static bool has_gap(std::span<const Cell> cells) {
    return std::ranges::any_of(cells, [](const Cell& cell) { return cell.is_missing(); });
  }

  [[nodiscard]] std::vector<Cell> gather_all(const Rows& rows) const {
    std::vector<Cell> one(rows.size());
    std::vector<Cell> all(width_ == 1 ? 0 : width_ * rows.size());
    for (std::size_t k = 0; k < width_; ++k) {
      columns_[k].gather(rows, one.data());
      if (width_ == 1) return one;
      for (std::size_t i = 0; i < rows.size(); ++i) all[(i * width_) + k] = one[i];
    }
    return all;
  }

  [[nodiscard]] py::object observation(std::span<const Cell> row) const {
    if (form_ == Form::single) return to_object(row[0]);
    if (form_ == Form::tuple) return py::tuple(list_of(row, &to_object));
    py::dict counted;
    counted[to_object(row[0])] = to_object(row[1]);
    return counted;
  }

  static std::string id_of(const Cell& cell) {
    if (cell.kind() == Cell::Kind::integer) return std::to_string(cell.integer());
    if (cell.kind() == Cell::Kind::large) return std::to_string(cell.bits());
    return std::string(cells::text(cell));
  }

  static void append_part(const KeyType& type, std::string& key, std::size_t index,
                          const Cell& cell) {
    if (type.parts()[index] == KeyPart::str) {
      type.append(key, index, cells::text(cell));
    } else if (type.parts()[index] == KeyPart::bytes) {
      if (cell.kind() != Cell::Kind::bytes) throw Declined();
      type.append(key, index, cell.view());
    } else if (cell.kind() == Cell::Kind::large) {
      KeyType::append(key, cell.bits());
    } else {
      KeyType::append(key, cells::whole<std::int64_t>(cell));
    }
  }

  template <class Fast, class Slow>
  void convert(const Rows& rows, const Fast& fast, const Slow& slow) const {
    try {
      fast();
    } catch (const Declined&) {
      const WithGil held;
      at_row(rows, slow);
    }
  }

  /// An error names the first of `rows`.
  template <class Body>
  void at_row(const Rows& rows, const Body& body) const {
    at_place(
        [&] { return "row " + std::to_string(first_row_ + rows.first + rows.offsets[0]) + place_; },
        body);
  }

  std::vector<Column> columns_;
  std::string place_;
  std::size_t first_row_;
  std::size_t threads_;
};

}  // namespace handoff::python
