#pragma once

#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstddef>
#include <exception>
#include <handoff/algebra/scope.hpp>
#include <handoff/python/data_type.hpp>
#include <handoff/replica/message.hpp>
#include <handoff/replica/state.hpp>
#include <handoff/sim/merge_steps.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// The state of a replica or a node as flat tuples: all of it, or an outline.

namespace handoff::python {

inline py::list slots_to_python(const State<AnyMonoid>& state) {
  return list_of(sorted(state.slots), [](const auto* slot) {
    return py::make_tuple(slot->first.str(), slot->second.sck, slot->second.dck);
  });
}

inline py::list tokens_to_python(const DataType& type, const State<AnyMonoid>& state) {
  py::list result;
  state.tokens.for_each([&](const Token<AnyValue>& token) {
    result.append(py::make_tuple(token.src.str(), token.dst.str(), token.clocks.sck,
                                 token.clocks.dck, type.present(token.value)));
  });
  return result;
}

/// The start of a replica or a message, for display, at a cost that stops growing with its size.
/// python/handoff/_core/replica.pyi describes the results.
class Outliner {
 public:
  /// Up to this many leaves or slots, those that sort first are shown. Beyond it, any will do.
  static constexpr std::size_t max_scanned = 10'000;

  Outliner(const DataType& type, std::size_t rows) : type_(&type), rows_(rows) {}

  [[nodiscard]] py::tuple excerpt(const AnyValue& x) const {
    const AnyMonoid& monoid = type_->monoid;
    std::vector<std::string> paths = first_leaves(x, nullptr);
    const std::size_t leaves = paths.size();
    if (leaves <= max_leaves) return converted(x, 0) + py::make_tuple(py::none());

    // The entries that hold these leaves may be shown only in part.
    std::vector<std::string> cuts;
    if (leaves > max_scanned) cuts.push_back(paths.back());
    std::ranges::nth_element(paths, paths.begin() + max_leaves);
    cuts.push_back(paths[max_leaves]);
    paths.resize(max_leaves);
    AnyValue part = handoff::detail::part_at(monoid, x, paths);
    // Otherwise a record's field that follows a large map would seem to be zero.
    const Selection no_keys;
    for (const std::string& path : first_leaves(x, &no_keys)) monoid.copy_leaf(part, x, path);
    const py::tuple cut = converted(handoff::detail::part_at(monoid, x, cuts), leaves);
    return converted(part, leaves) + py::make_tuple(cut[0]);
  }

  [[nodiscard]] py::dict outline(const State<AnyMonoid>& state) const {
    std::vector<SlotReport> slots;
    for (const auto& [src, clocks] : state.slots) {
      if (slots.size() == max_scanned) break;
      slots.emplace_back(src, clocks);
    }
    std::ranges::sort(slots, [](const auto& a, const auto& b) { return a.src < b.src; });

    py::list tokens = token_rows(state.tokens.own);
    for (const auto& [dst, by_source] : state.tokens.cached) {
      append_rows(tokens, by_source, [&](const auto& entry) { return row(entry.second); });
    }

    py::dict result;
    result["value"] = excerpt(state.val);
    result["own"] = excerpt(state.own);
    result["below"] = excerpt(state.below);
    result["slots"] = py::make_tuple(clock_rows(slots), state.slots.size());
    result["tokens"] = py::make_tuple(tokens, state.tokens.size());
    result["roots"] = root_rows(state.roots);
    return result;
  }

  /// Only a message under the paper's rules has an `own`.
  [[nodiscard]] py::dict outline(const Message<AnyMonoid>& message,
                                 const std::optional<AnyValue>& own = {}) const {
    py::dict result;
    result["sck"] = message.sck;
    result["dck"] = message.dck;
    result["has_own"] = message.has_own;
    result["value"] = excerpt_or_none(message.val);
    result["below"] = excerpt_or_none(message.below);
    result["own"] = excerpt_or_none(own);
    result["slots"] = py::make_tuple(clock_rows(message.slots), message.slots.size());
    result["tokens"] = py::make_tuple(token_rows(message.tokens), message.tokens.size());
    result["cached"] = py::make_tuple(clock_rows(message.cached), message.cached.size());
    result["roots"] = root_rows(message.vals);
    return result;
  }

  [[nodiscard]] py::list outline(
      const std::vector<handoff::detail::MergeStep<AnyValue>>& steps) const {
    return list_of(steps, [&](const auto& step) {
      py::dict result;
      result["step"] = step.name;
      result["src"] = step.src.str();
      result["dst"] = step.dst.str();
      result["clocks"] = pair_or_none(step.clocks);
      result["value"] = excerpt_or_none(step.value);
      result["was"] = excerpt_or_none(step.was);
      result["field"] = std::string(step.field);
      return result;
    });
  }

  [[nodiscard]] py::tuple row(const Token<AnyValue>& token) const {
    return py::make_tuple(token.src.str(), token.dst.str(),
                          py::make_tuple(token.clocks.sck, token.clocks.dck), excerpt(token.value));
  }

 private:
  static constexpr std::size_t max_leaves = 100;

  struct ScanFull : std::exception {};

  [[nodiscard]] std::vector<std::string> first_leaves(const AnyValue& x,
                                                      const Selection* selection) const {
    std::vector<std::string> paths;
    LeafWalk walk(
        [&](std::string_view path) {
          paths.emplace_back(path);
          if (paths.size() > max_scanned) throw ScanFull();
        },
        selection);
    try {
      type_->monoid.leaves(x, walk);
    } catch (const ScanFull&) {
      return paths;
    }
    return paths;
  }

  /// A part is shown as a raw value, since a plugin's read of it would look like that of the whole.
  [[nodiscard]] py::tuple converted(const AnyValue& x, std::size_t part_of) const {
    const auto as_text = [&] { return py::make_tuple(type_->monoid.show(x), true, part_of); };
    if (type_->has_show) return as_text();
    try {
      return py::make_tuple(part_of == 0 ? type_->present(x) : type_->monoid.to_python(x), false,
                            part_of);
    } catch (const py::error_already_set& error) {
      if (!error.matches(PyExc_Exception)) throw;
      return as_text();
    } catch (const std::exception&) {
      return as_text();
    }
  }

  [[nodiscard]] py::object excerpt_or_none(const std::optional<AnyValue>& x) const {
    return x ? py::object(excerpt(*x)) : py::none();
  }

  static py::object pair_or_none(const std::optional<Clocks>& clocks) {
    return clocks ? py::object(py::make_tuple(clocks->sck, clocks->dck)) : py::none();
  }

  /// Appends a row for each item, while there is room.
  template <class Range, class Row>
  py::list append_rows(py::list rows, const Range& items, const Row& row_of) const {
    for (const auto& item : items) {
      if (rows.size() == rows_) break;
      rows.append(row_of(item));
    }
    return rows;
  }

  [[nodiscard]] py::list token_rows(const auto& tokens) const {
    return append_rows(py::list(), tokens,
                       [&](const Token<AnyValue>& token) { return row(token); });
  }

  [[nodiscard]] py::list clock_rows(const auto& entries) const {
    return append_rows(py::list(), entries, [](const auto& entry) {
      const auto& [id, clocks] = entry;
      return py::make_tuple(id.str(), pair_or_none(clocks));
    });
  }

  [[nodiscard]] py::tuple root_rows(const auto& roots) const {
    const auto row_of = [&](const auto& root) {
      return py::make_tuple(root.first.str(), excerpt(root.second));
    };
    return py::make_tuple(append_rows(py::list(), roots, row_of), roots.size());
  }

  const DataType* type_;
  std::size_t rows_;
};

}  // namespace handoff::python
