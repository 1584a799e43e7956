#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/expiring.hpp>
#include <handoff/node/packed/packed_values.hpp>
#include <handoff/node/packed/passes.hpp>
#include <handoff/replica/message.hpp>
#include <map>
#include <optional>
#include <string>
#include <utility>

// Bounded pages of what changed after a cursor in a log. Leaves go as absolute values, so a page
// may be merged twice or late.

namespace handoff::detail {

/// A value that is not keyed is one leaf, and need not be monotone.
template <HandoffMonoid M>
void add_leaf(const M& monoid, std::optional<Value<M>>& part, Value<M> leaf) {
  if (part) {
    monoid.join(*part, leaf);
  } else {
    part = std::move(leaf);
  }
}

/// Puts a page of `val` in the message, and returns how far it reaches.
template <HandoffMonoid M>
Cursor add_read_page(Message<M>& message, const State<M>& state, const PackedValues<M>& packed,
                     Passes& passes, const Cursor& from, const Selection& selection,
                     const std::optional<Selection>& except, std::size_t page_bytes) {
  const M& monoid = state.monoid;
  std::optional<Selector<M>> selector;
  if (handoff::is_keyed(monoid) && !selection.has_prefix_of("")) {
    selector.emplace(monoid, packed.layout(), selection, state.val);
  }
  std::optional<Selector<M>> excepted;
  if (handoff::is_keyed(monoid) && except) {
    excepted.emplace(monoid, packed.layout(), *except, state.val);
  }
  PageRoom room(page_bytes);
  return passes.go_on(packed.store(), from, [&](LeafStore::Scan& scan, bool due) {
    const auto leaf = [&] { return packed.val_leaf(state, *scan); };
    if (selector && selector->judge(scan->path(), leaf) == Selector<M>::Verdict::passed) {
      if (!room.skip()) return false;
      scan.pass(selector->alike());
      return true;
    }
    if (excepted.has_value() &&
        excepted->judge(scan->path(), leaf) != Selector<M>::Verdict::passed) {
      if (!room.skip()) return false;
      scan.pass(excepted->alike());
      return true;
    }
    auto value = due && packed.val_changed(*scan, from.seen) ? leaf() : std::nullopt;
    if (!(value ? room.take(encoded_bytes(monoid, *value)) : room.skip())) return false;
    if (value) add_leaf(monoid, message.val, *std::move(value));
    scan.next();
    return true;
  });
}

/// Moves the cursor to the end if all that lies ahead is the peer's own entry, which it need not be
/// sent.
template <HandoffMonoid M>
Cursor skip_entries_of(const Id& peer, const PackedValues<M>& packed, const Cursor& cursor) {
  const auto& columns = packed.store().columns();
  for (std::size_t column = 0; column < columns.size(); ++column) {
    if (columns[column].latest <= cursor.seen) continue;
    if (column == 0 || packed.roots()[column - 1] != peer) return cursor;
  }
  return {.seen = packed.store().end()};
}

/// Puts a page of root entries in the message, and returns how far it reaches.
template <HandoffMonoid M>
Cursor add_sync_page(Message<M>& message, State<M>& state, PackedValues<M>& packed, Passes& passes,
                     const Cursor& from, std::size_t page_bytes) {
  const M& monoid = state.monoid;
  std::map<std::uint64_t, std::optional<Value<M>>> parts;
  const auto root_of = [&](std::uint64_t column) -> const Id& {
    return column == 0 ? state.id : packed.roots()[column - 1];
  };
  PageRoom room(page_bytes);
  std::vector<std::pair<std::uint64_t, Value<M>>> leaves;
  const Cursor reached = passes.go_on(packed.store(), from, [&](LeafStore::Scan& scan, bool due) {
    leaves.clear();
    std::size_t bytes = 0;
    scan->for_each_cell([&](const Cell& cell) {
      if (!due || cell.changed <= from.seen || root_of(cell.column) == message.to) return;
      auto leaf = packed.leaf_in(state, *scan, cell);
      if (!leaf) return;
      bytes += encoded_bytes(monoid, *leaf);
      leaves.emplace_back(cell.column, *std::move(leaf));
    });
    if (!(leaves.empty() ? room.skip() : room.take(bytes))) return false;
    for (auto& [column, leaf] : leaves) add_leaf(monoid, parts[column], std::move(leaf));
    scan.next();
    return true;
  });
  for (auto& [column, part] : parts) {
    // A stored leaf may carry an old head, and the receiver would suspect a rollback.
    if (!packed.is_whole() && handoff::expires(monoid)) {
      packed.load(state, *part);
      part = part_at(monoid, *packed.find_value(state, column), leaf_paths(monoid, *part));
    }
    message.vals.emplace_back(root_of(column), *std::move(part));
  }
  return reached;
}

}  // namespace handoff::detail
