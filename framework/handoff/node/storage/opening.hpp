#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/node/storage/durable_state.hpp>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

// Which id a node starts under, and with what state, given its options and its store or a backup.

namespace handoff {
namespace detail {

[[noreturn]] inline void throw_halted(const Id& id) {
  throw IdReused("node " + id.quoted() +
                 " has halted, because its id was used twice or its state was rolled back. "
                 "Restore it under a new id");
}

/// The reset that a server's store has if it was restored under this id.
inline std::uint64_t restore_event(const Id& id) { return hash_of(id); }

/// The state of a node that takes over from `old` under a new id. It keeps what any node may hold
/// on another's behalf: tokens, notices and root entries, all under their old ids.
template <HandoffMonoid M>
DurableState<M> successor(DurableState<M> old, Id id) {
  old.unpack();
  State<M>& state = old.state;
  DurableState<M> next(state.monoid, std::move(id), state.tier);
  next.retirement = old.retirement.successor(state.id);
  next.erasures = old.erasures.successor();
  if (auto doubt = old.doubts.take(old.dirty)) next.doubts.restore(*std::move(doubt));
  next.state.roots = std::move(state.roots);
  next.state.tokens.cached = std::move(state.tokens.cached);
  for (auto& token : state.tokens.own) next.state.tokens.put_cached(std::move(token));
  if (state.tier == 0 && !handoff::is_zero(state.monoid, state.own)) {
    next.state.roots.emplace(state.id, std::move(state.own));
  }
  return next;
}

/// Has the first batch delete the `rows` that the state does not need, such as those of an earlier
/// version's leaves. If there are any, or with `all`, it writes the others again.
template <HandoffMonoid M>
void touch_differences(DurableState<M>& durable, const std::vector<Row>& rows, bool all) {
  const std::vector<std::string> keys = durable.row_keys();
  for (const Row& row : rows) {
    if (is_packed_row(row.key) ? durable.packed.tracks()
                               : std::ranges::binary_search(keys, row.key))
      continue;
    durable.dirty.touch_key(row.key);
    all = true;
  }
  if (!all) return;
  for (const std::string& key : keys) durable.dirty.touch_key(key);
}

template <HandoffMonoid M>
DurableState<M> open_state(const M& monoid, const NodeOptions& options,
                           const std::vector<Row>& rows) {
  const auto start = [&](DurableState<M> durable, bool renamed = false) {
    ++durable.boot;
    if (options.serves) durable.retirement.become_server();
    durable.dirty = DirtyRows(options.durable);
    if (!rows.empty()) touch_differences(durable, rows, renamed);
    if (!durable.packed.tracks() &&
        (options.tier == 0 || (options.durable && durable.has_blocks()))) {
      durable.packed.track(durable.state);
    }
    return durable;
  };
  options.tuning.validate();
  if (rows.empty())
    return start({monoid, options.id.empty() ? options.fresh_id : options.id, options.tier});
  if (!options.durable) throw std::invalid_argument("a node that is not durable takes no rows");
  auto stored = DurableState<M>::from_rows(monoid, rows);
  const State<M>& state = stored.state;
  Retirement& retirement = stored.retirement;
  if (state.tier != options.tier || (!options.id.empty() && options.id != state.id)) {
    throw StoreMismatch("the store belongs to " + state.id.quoted() + " of tier " +
                        std::to_string(state.tier) + ", not to " +
                        (options.id.empty() ? "a node" : options.id.quoted()) + " of tier " +
                        std::to_string(options.tier));
  }
  if (retirement.phase() == Phase::halted) throw_halted(state.id);
  if (!options.id.empty() || options.fresh_id.empty()) return start(std::move(stored));

  // The caller wants a node that works, under whichever id.
  const bool client = options.tier > 0 && !retirement.is_server() &&
                      std::ranges::all_of(options.peers, [&](const Peer& peer) {
                        return peer.tier < options.tier;
                      });
  // Until a client seals, nobody else knows that it meant to leave, so it can simply stay.
  if (client) retirement.resume();
  // A successor can finish a sealed client's retirement with notices, but not a sealed server's.
  const bool needs_new_id = client ? retirement.has_sealed() : retirement.phase() == Phase::retired;
  if (!needs_new_id) return start(std::move(stored));
  if (options.fresh_id == state.id) throw std::invalid_argument("fresh_id is the retired id");
  return start(successor(std::move(stored), options.fresh_id), /*renamed=*/true);
}

}  // namespace detail

template <HandoffMonoid M>
struct Restored {
  std::vector<Row> rows;  ///< the whole of a new store
  Value<M> dropped;       ///< was waiting in the backup, and may or may not have been handed off
};

/// The only safe way back from a backup: the same place in the network, under an id never used.
///
/// It never counts twice. It may lose what had not left the old node, and tokens addressed to it.
/// Call Node::forget with the old id on the nodes that were linked to it.
template <HandoffMonoid M>
Restored<M> restore(const M& monoid, const std::vector<Row>& backup, const Id& new_id) {
  auto old = detail::DurableState<M>::from_rows(monoid, backup);
  old.unpack();
  const State<M>& state = old.state;
  if (new_id == state.id || state.roots.contains(new_id) || state.slots.contains(new_id) ||
      state.tokens.any_for(new_id) || old.retirement.knows(new_id)) {
    throw std::invalid_argument("a restore needs a new id, and " + new_id.quoted() + " was used");
  }
  Restored<M> result{{}, state.tier == 0 ? Value<M>(monoid.zero()) : state.own};
  const bool served = state.tier == 0 || old.retirement.is_server();
  auto next = detail::successor(std::move(old), new_id);
  // Reads may have shown more than the backup has, so every reader must fetch again.
  if (served) next.erasures.finish(detail::restore_event(new_id), detail::Event::reset, next.dirty);
  result.rows = std::move(next).all_rows();
  return result;
}

}  // namespace handoff
