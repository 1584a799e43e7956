#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/monoids/bucket_times.hpp>
#include <handoff/monoids/key_type.hpp>
#include <handoff/python/any_monoid.hpp>
#include <handoff/python/table/cell.hpp>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

// What a monoid sees of a table. The package implements these, and plugins' modules call them: to
// change one, raise `abi_revision`.

namespace handoff::python {

/// Some rows of a table: `first` plus each offset.
struct Rows {
  std::size_t first = 0;
  std::span<const std::uint32_t> offsets;

  [[nodiscard]] std::size_t size() const { return offsets.size(); }

  /// At most `count` rows, from the one at `start`.
  [[nodiscard]] Rows part(std::size_t start, std::size_t count) const {
    return {.first = first, .offsets = offsets.subspan(start, std::min(count, size() - start))};
  }
};

/// The columns that make one monoid's observations. Any thread may use it, without the GIL.
class Feed {
 public:
  enum class Form : std::uint8_t {
    single,
    tuple,    ///< (a, b, ...)
    counted,  ///< {a: b}
  };

  Feed(Form form, std::size_t width) : form_(form), width_(width) {}
  Feed(const Feed&) = delete;
  Feed& operator=(const Feed&) = delete;
  virtual ~Feed() = default;

  [[nodiscard]] bool is(Form form, std::size_t width) const {
    return form_ == form && width_ == width;
  }

  /// The cells of the rows that have no missing one, row after row.
  [[nodiscard]] virtual std::vector<Cell> gather(const Rows& rows) const = 0;

  /// Visits the same rows as Python objects, with the GIL. An error is made to name its row.
  virtual void for_each_object(const Rows& rows,
                               const std::function<void(py::handle)>& visit) const = 0;

 protected:
  Form form_;
  std::size_t width_;
};

/// What the caller has said of where one part of a monoid finds its observations. These calls need
/// the GIL, and throw if that does not suit the part.
struct Source {
  /// `for_each(rows, visit)` calls `visit(key, group)` for each key in the rows, perhaps more than
  /// once, and from several threads at a time. It needs no GIL.
  template <class Key>
  struct Groups {
    std::function<void(const Rows&, const std::function<void(Key, const Rows&)>&)> for_each;
    std::unique_ptr<Source> inner;
  };

  Source() = default;
  Source(const Source&) = delete;
  Source& operator=(const Source&) = delete;
  virtual ~Source() = default;

  /// Whether a map, window or record takes whole observations, rather than columns for its parts.
  /// `has_events`: it is a plugin's. `is_keyed`: it has a use for a key's column.
  [[nodiscard]] virtual bool is_whole(bool has_events, bool is_keyed) const = 0;

  [[nodiscard]] virtual Groups<std::string_view> keys(const KeyType& type) const = 0;
  [[nodiscard]] virtual Groups<std::uint64_t> buckets(
      const std::optional<BucketTimes>& times) const = 0;
  [[nodiscard]] virtual Groups<const std::string&> ids() const = 0;

  /// One for each name, or null for a field that stays zero.
  [[nodiscard]] virtual std::vector<std::unique_ptr<Source>> fields(
      const std::vector<std::string_view>& names) const = 0;

  /// The same each time.
  [[nodiscard]] virtual std::shared_ptr<Feed> feed() const = 0;

  /// Whether feed() has been called.
  [[nodiscard]] virtual bool is_fed() const = 0;
};

}  // namespace handoff::python
