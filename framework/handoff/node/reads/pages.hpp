#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/storage/durable_state.hpp>
#include <map>
#include <string>
#include <utility>

// Bounded pages of what changed after a cursor in a log. Leaves go as absolute values, so a page
// may be merged twice or late.

namespace handoff::detail {

/// Puts a page of `val` in the message, and describes it. `log` has the leaves of `val`.
template <HandoffMonoid M>
ReadReply add_read_page(Message<M>& message, const State<M>& state, const ChangeLog& log,
                        std::uint64_t boot, const ReadRequest& read, std::size_t page_bytes) {
  const M& monoid = state.monoid;
  const Selection& selection = read.selection;
  const bool known = read.position.boot == boot && log.holds(read.position.cursor);
  const Cursor from = known ? read.position.cursor : Cursor{};
  const bool filtered = !selection.prefixes.empty() && !selection.has_prefix_of("");
  Value<M> part = monoid.zero();
  PageRoom room(page_bytes);
  const auto visit = [&](const std::string& path) {
    const auto leaf = leaf_at(monoid, state.val, path);
    if (!leaf) return room.skip();
    if (filtered && !std::ranges::binary_search(leaf_paths(monoid, *leaf, &selection), path))
      return room.skip();
    if (!room.take(encoded_bytes(monoid, *leaf))) return false;
    take_leaf(monoid, part, *leaf, path);
    return true;
  };
  const Cursor reached = selection.prefixes.empty()
                             ? log.pass(from, leaf_paths(monoid, state.val, &selection), visit)
                             : log.pass(from, visit);
  if (!handoff::is_zero(monoid, part)) message.val = std::move(part);
  return {.round = read.round, .position = {boot, reached}, .end = log.end()};
}

/// Moves the cursor past the leaves of the peer's own entry, which it need not be sent.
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
  const Cursor reached = log.pass(from, [&](const std::string& text) {
    const RowKey key(text);
    const Id& root = key.kind == RowKind::own ? state.id : key.first;
    const auto leaf = root == message.to ? std::nullopt : stored_leaf(state, key);
    if (!leaf) return room.skip();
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
