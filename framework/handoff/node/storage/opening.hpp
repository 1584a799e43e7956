#pragma once

#include <algorithm>
#include <handoff/node/storage/rows.hpp>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

// Who a node is, given its options and its store.

namespace handoff::detail {

template <HandoffMonoid M>
struct Opened {
  DurableState<M> ledger;
  bool renamed = false;
};

[[noreturn]] inline void throw_halted(const Id& id) {
  throw IdReused("node " + id.quoted() +
                 " has halted, because its id was used twice or its state was rolled back. "
                 "Restore it under a new id");
}

/// For a caller who does not mind which id the node has.
template <HandoffMonoid M>
Opened<M> reopen(DurableState<M> ledger, const NodeOptions& options) {
  const bool client = options.tier > 0 && ledger.epoch == 0 &&
                      std::all_of(options.peers.begin(), options.peers.end(),
                                  [&](const Peer& peer) { return peer.tier < options.tier; });
  // Until the seal, nobody else knows that a client meant to leave.
  if (client && ledger.phase == Phase::draining) ledger.phase = Phase::active;
  // Only a server itself can tell its peers that it has drained.
  const bool spent = client ? ledger.sealed() : ledger.phase == Phase::retired;
  if (!spent) return {std::move(ledger), false};
  if (options.fresh_id == ledger.state.id)
    throw std::invalid_argument("fresh_id is the retired id");
  return {successor(std::move(ledger), options.fresh_id), true};
}

template <HandoffMonoid M>
Opened<M> open_ledger(const M& monoid, const NodeOptions& options, const std::vector<Row>& rows) {
  options.tuning.validate();
  if (rows.empty()) {
    return {{monoid, options.id.empty() ? options.fresh_id : options.id, options.tier}, false};
  }
  if (!options.durable) throw std::invalid_argument("a node that is not durable takes no rows");
  DurableState<M> ledger = load_rows(monoid, rows);
  const State<M>& state = ledger.state;
  if (state.tier != options.tier || (!options.id.empty() && options.id != state.id)) {
    throw StoreMismatch("the store belongs to " + state.id.quoted() + " of tier " +
                        std::to_string(state.tier) + ", not to " +
                        (options.id.empty() ? "a node" : options.id.quoted()) + " of tier " +
                        std::to_string(options.tier));
  }
  if (ledger.phase == Phase::halted) throw_halted(state.id);
  if (!options.id.empty() || options.fresh_id.empty()) return {std::move(ledger), false};
  return reopen(std::move(ledger), options);
}

}  // namespace handoff::detail
