#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/algebra/keyed.hpp>
#include <map>
#include <string>
#include <string_view>

namespace handoff::bench {

/// A user's own keyed monoid, with only what the first release asked of one: views and errors by
/// page. A path is the column's letter and then the key, so the leaves of one key lie far apart.
struct Columns {
  using Column = std::map<std::string, std::uint64_t, std::less<>>;
  using value_type = std::array<Column, 2>;

  static constexpr std::string_view letters = "ve";
  static constexpr bool monotone = true;
  static constexpr bool infallible = true;

  static std::string_view name() { return "columns"; }
  static value_type zero() { return {}; }

  static void plus(value_type& x, const value_type& y) { combine(x, y, std::plus<>()); }
  static void join(value_type& x, const value_type& y) { combine(x, y, std::ranges::max); }

  static void leaves(const value_type& x, LeafWalk& walk) {
    walk.select([&](const Selection* selection) {
      for (std::size_t column = 0; column < x.size(); ++column) {
        walk.descend(letters.substr(column, 1), [&] { visit(x.at(column), selection, walk); });
      }
    });
  }

  static bool copy_leaf(value_type& into, const value_type& from, std::string_view path) {
    const std::size_t column = letters.find(path.front());
    const auto source = from.at(column).find(path.substr(1));
    if (source == from.at(column).end()) return false;
    into.at(column).insert_or_assign(source->first, source->second);
    return true;
  }

  static void move_leaf(value_type& into, value_type& from, std::string_view path) {
    const std::size_t column = letters.find(path.front());
    const auto source = from.at(column).find(path.substr(1));
    if (source == from.at(column).end()) return;
    const auto placed = into.at(column).insert(from.at(column).extract(source));
    if (!placed.inserted) placed.position->second = placed.node.mapped();
  }

 private:
  static void combine(value_type& x, const value_type& y, const auto& operation) {
    for (std::size_t column = 0; column < x.size(); ++column) {
      for (const auto& [key, count] : y.at(column)) {
        if (count == 0) continue;
        std::uint64_t& held = x.at(column)[key];
        held = operation(held, count);
      }
    }
  }

  static void visit(const Column& column, const Selection* selection, LeafWalk& walk) {
    const auto leaf = [&](const std::string& key) { walk.descend(key, [&] { walk.leaf(); }); };
    if (selection == nullptr) {
      for (const auto& entry : column) leaf(entry.first);
      return;
    }
    if (!selection->prefixes.empty()) {
      for (const auto& entry : column) {
        if (selection->has_prefix_of(entry.first)) leaf(entry.first);
      }
    }
    for (const std::string& key : selection->keys) {
      if (column.contains(key) && !selection->has_prefix_of(key)) leaf(key);
    }
  }
};

static_assert(KeyedMonoid<Columns>);

}  // namespace handoff::bench
