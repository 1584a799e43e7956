#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/python/recorder.hpp>
#include <handoff/python/table/fill.hpp>
#include <memory>
#include <numeric>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "tables/arrow.hpp"
#include "tables/column.hpp"
#include "tables/feed.hpp"
#include "tables/gil.hpp"
#include "tables/python_columns.hpp"

namespace handoff::python {
namespace {

/// Asks a `Source` of handoff._model.tables. With None, each row of `feed` is a whole observation.
class TableSource final : public Source {
 public:
  explicit TableSource(py::object source, std::shared_ptr<ColumnFeed> feed = nullptr)
      : source_(std::move(source)), feed_(std::move(feed)) {}

  [[nodiscard]] bool is_whole(bool has_events, bool is_keyed) const override {
    return source_.is_none() ||
           ask("is_whole", py::bool_(has_events), py::bool_(is_keyed)).cast<bool>();
  }

  [[nodiscard]] Groups<std::string_view> keys(const KeyType& type) const override {
    auto [feed, inner] = split(type.parts().size());
    return {.for_each = [type, keys = std::move(feed)](
                            const Rows& rows,
                            const auto& visit) { keys->for_each_key(type, rows, "", 0, visit); },
            .inner = std::move(inner)};
  }

  [[nodiscard]] Groups<std::uint64_t> buckets(
      const std::optional<BucketTimes>& times) const override {
    auto [feed, inner] = split(1);
    return {.for_each = [times, keys = std::move(feed)](
                            const Rows& rows,
                            const auto& visit) { keys->for_each_bucket(times, rows, visit); },
            .inner = std::move(inner)};
  }

  [[nodiscard]] Groups<const std::string&> ids() const override {
    auto [feed, inner] = split(1);
    return {
        .for_each = [keys = std::move(feed)](const Rows& rows,
                                             const auto& visit) { keys->for_each_id(rows, visit); },
        .inner = std::move(inner)};
  }

  [[nodiscard]] std::vector<std::unique_ptr<Source>> fields(
      const std::vector<std::string_view>& names) const override {
    std::vector<std::unique_ptr<Source>> sources;
    for_each_in(ask("fields", py::cast(names)), [&](const py::object& source) {
      sources.push_back(source.is_none() ? nullptr : std::make_unique<TableSource>(source));
    });
    return sources;
  }

  [[nodiscard]] std::shared_ptr<Feed> feed() const override {
    if (!feed_) feed_ = ask("feed").cast<std::shared_ptr<ColumnFeed>>();
    return feed_;
  }

  [[nodiscard]] bool is_fed() const override { return feed_ != nullptr; }

 private:
  template <class... Arguments>
  [[nodiscard]] py::object ask(const char* method, const Arguments&... arguments) const {
    return call_python(source_.attr(method), arguments...);
  }

  [[nodiscard]] std::pair<std::shared_ptr<ColumnFeed>, std::unique_ptr<Source>> split(
      std::size_t parts) const {
    const py::tuple answer(ask("keys", py::int_(parts)));
    return {answer[0].cast<std::shared_ptr<ColumnFeed>>(),
            std::make_unique<TableSource>(answer[1])};
  }

  py::object source_;
  mutable std::shared_ptr<ColumnFeed> feed_;
};

/// A total of rows, which stays in C++ between batches.
class TableSum {
 public:
  TableSum(AnyMonoid monoid, bool calls_python)
      : monoid_(std::move(monoid)), calls_python_(calls_python) {}

  void add_table(const py::object& source, std::size_t size) {
    const Filler<AnyValue> fill = detail::filler(monoid_, TableSource(source));
    const bool is_grouped = call_python(source.attr("finish")).cast<bool>();
    // A large batch has large groups, whose cells are summed together.
    add_rows(fill, size, is_grouped ? 1U << 20U : 1U << 16U, !calls_python_);
  }

  void add_column(const Column& column) {
    add_rows(whole_filler(whole_feed(column)), column.size(), 1U << 16U, !calls_python_);
  }

  /// Plain numbers and strings wait for a batch. Anything else may change once the iterator moves
  /// on, so it is added at once.
  void add_each(py::handle observations) {
    constexpr std::size_t batch_size = 1U << 15U;
    std::vector<Cell> cells;
    std::vector<py::object> strings;
    const auto feed = whole_feed(
        Column(batch_size, decode_each([&cells](std::size_t row) { return cells[row]; })));
    const Filler<AnyValue> fill = whole_filler(feed);
    const auto recorder = monoid_.infallible() ? Recorder::make(monoid_) : nullptr;
    std::size_t row = 0;
    const auto add_waiting = [&] {
      feed->renumber(row - cells.size());
      add_rows(fill, cells.size(), batch_size, false);
      cells.clear();
      strings.clear();
    };
    for_each_in(observations, [&](const py::object& observation) {
      const Cell cell = calls_python_ ? Cell::of_object(nullptr) : to_cell(observation);
      if (cell.kind() == Cell::Kind::object || cells.size() == batch_size) add_waiting();
      if (cell.kind() == Cell::Kind::object) {
        at_place([&] { return "row " + std::to_string(row); },
                 [&] {
                   if (!recorder) {
                     monoid_.plus(total(), monoid_.as_update(monoid_.of(observation)));
                   } else if (recorder->stage(observation).bytes != 0) {
                     recorder->commit(total());
                   }
                 });
      } else {
        cells.push_back(cell);
        if (cell.has_bytes()) strings.push_back(observation);
      }
      ++row;
    });
    add_waiting();
  }

  [[nodiscard]] bool calls_python() const { return calls_python_; }

  py::object value() { return monoid_.to_python(total()); }

 private:
  static std::shared_ptr<ColumnFeed> whole_feed(const Column& column) {
    return std::make_shared<ColumnFeed>(Feed::Form::single, std::vector{column}, "", 0, 1);
  }

  [[nodiscard]] Filler<AnyValue> whole_filler(std::shared_ptr<ColumnFeed> feed) const {
    return detail::filler(monoid_, TableSource(py::none(), std::move(feed)));
  }

  AnyValue& total() { return total_ ? *total_ : total_.emplace(monoid_.zero()); }

  void add_rows(const Filler<AnyValue>& fill, std::size_t size, std::size_t batch_size,
                bool release) {
    RowNumbers offsets(std::min(size, batch_size));
    std::iota(offsets.begin(), offsets.end(), 0U);
    for (std::size_t first = 0; first < size; first += batch_size) {
      {
        const WithoutGil released(release);
        AnyValue batch = fill(Rows{.first = first, .offsets = offsets}.part(0, size - first));
        if (total_) {
          monoid_.plus(*total_, batch);
        } else {
          total_ = std::move(batch);
        }
      }
      check_signals();
    }
  }

  AnyMonoid monoid_;
  bool calls_python_;
  std::optional<AnyValue> total_;
};

std::shared_ptr<ColumnFeed> make_feed(std::string_view form, std::vector<Column> columns,
                                      std::string place, std::size_t first_row,
                                      std::size_t threads) {
  const Feed::Form several = form == "tuple" ? Feed::Form::tuple : Feed::Form::counted;
  return std::make_shared<ColumnFeed>(form == "single" ? Feed::Form::single : several,
                                      std::move(columns), std::move(place), first_row, threads);
}

}  // namespace

void bind_tables(py::module_& module) {
  py::class_<Column>(module, "Column")
      .def_static("constant", &constant_column)
      .def_static("of_buffer", &buffer_column)
      .def_static("of_objects", &object_column)
      .def("__len__", &Column::size)
      .def("masked", &masked_column)
      .def("as_times",
           [](const Column& counts, std::int16_t scale) {
             return Column(counts.size(), decode_times(decode_column(counts), scale));
           })
      .def("as_codes_of", [](const Column& codes, const Column& categories) {
        return Column(codes.size(), decode_categories(decode_column(codes), categories));
      });
  py::class_<arrow::Reader>(module, "ArrowReader")
      .def(py::init<const py::object&>())
      .def_property_readonly("names", &arrow::Reader::names)
      .def_property_readonly("has_times", &arrow::Reader::has_times)
      .def("read", &arrow::Reader::read)
      .def("column", &arrow::Reader::column);
  py::class_<ColumnFeed, std::shared_ptr<ColumnFeed>>(module, "Feed").def(py::init(&make_feed));
  py::class_<TableSum>(module, "Sum")
      .def(py::init<AnyMonoid, bool>())
      .def_property_readonly("calls_python", &TableSum::calls_python)
      .def("add_table", &TableSum::add_table)
      .def("add_column", &TableSum::add_column)
      .def("add_each", &TableSum::add_each)
      .def("value", &TableSum::value);
}

}  // namespace handoff::python
