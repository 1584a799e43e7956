#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/change_log.hpp>
#include <handoff/node/leaves.hpp>
#include <handoff/node/storage/rows.hpp>
#include <handoff/node/wire/packet.hpp>
#include <map>
#include <string>
#include <utility>
#include <vector>

// Bounded pages of what changed after a cursor in a log. Leaves go as absolute values, so a page
// may be merged twice or late.

namespace handoff::detail {

template <HandoffMonoid M>
bool is_selected(const M& monoid, const Value<M>& leaf, const std::string& path,
                 const Selection& selection) {
  const std::vector<std::string> paths = leaf_paths(monoid, leaf, &selection);
  return std::binary_search(paths.begin(), paths.end(), path);
}

/// Puts a page of `val` in the packet. `log` has the leaves of `val`.
template <HandoffMonoid M>
void add_read_page(Packet<M>& packet, const State<M>& state, const ChangeLog& log,
                   std::uint64_t boot, const ReadRequest& read, std::size_t page_bytes) {
  const M& monoid = state.monoid;
  const Selection& selection = read.selection;
  const bool known = read.mark.boot == boot && log.holds(read.mark.cursor);
  const Cursor from = known ? read.mark.cursor : Cursor{};
  const bool filtered = !selection.prefixes.empty() && !selection.has_prefix_of("");
  Value<M> part = monoid.zero();
  PageRoom room(page_bytes);
  std::size_t skips_left = page_bytes;  // a rare prefix must not hold the node up for a whole log
  const auto visit = [&](const std::string& path) {
    const auto leaf = leaf_at(monoid, state.val, path);
    if (!leaf || (filtered && !is_selected(monoid, *leaf, path, selection))) {
      return skips_left-- > 0;
    }
    if (!room.take(encoded_bytes(monoid, *leaf))) return false;
    take_leaf(monoid, part, *leaf, path);
    return true;
  };
  const Cursor reached = selection.prefixes.empty()
                             ? log.pass(from, leaf_paths(monoid, state.val, &selection), visit)
                             : log.pass(from, visit);
  if (!handoff::is_zero(monoid, part)) packet.message.val = std::move(part);
  packet.page = {.round = read.round, .mark = {boot, reached}, .end = log.end()};
}

/// Moves the cursor up to the first leaf that `peer` lacks. It has its own entry.
inline Cursor skip_entries_of(const Id& peer, const ChangeLog& log, Cursor cursor) {
  if (cursor.seen == log.end()) return cursor;
  const std::string prefix = row_key(RowKind::root, peer);
  do {
    cursor = log.pass(cursor, [&](const std::string& key) { return key.starts_with(prefix); });
  } while (!cursor.in_pass() && cursor.seen < log.end());
  return cursor;
}

/// Puts a page of root entries in the message, and returns how far it reaches.
template <HandoffMonoid M>
Cursor add_sync_page(Message<M>& message, const State<M>& state, const ChangeLog& log,
                     const Cursor& from, std::size_t page_bytes) {
  const M& monoid = state.monoid;
  std::map<Id, Value<M>> parts;
  PageRoom room(page_bytes);
  std::size_t skips_left = page_bytes;  // or each retry would walk the peer's whole entry
  const Cursor reached = log.pass(from, [&](const std::string& text) {
    const RowKey key(text);
    const Id& root = key.kind == RowKind::own ? state.id : key.first;
    const auto leaf = root == message.to ? std::nullopt : stored_leaf(state, key);
    if (!leaf) return skips_left-- > 0;
    if (!room.take(encoded_bytes(monoid, *leaf))) return false;
    auto part = parts.find(root);
    if (part == parts.end()) part = parts.emplace(root, monoid.zero()).first;
    take_leaf(monoid, part->second, *leaf, key.path);
    return true;
  });
  for (auto& [root, part] : parts) message.vals.emplace_back(root, std::move(part));
  return reached;
}

}  // namespace handoff::detail
