#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/node/node_state.hpp>
#include <handoff/node/reads/pages.hpp>
#include <string>
#include <vector>

// The steps that a node takes by itself, at each poll, before it writes messages.

namespace handoff::detail {

/// A closed client's messages all echo the epoch of its tombstone or an earlier one, so two epochs
/// later they are too old to open a slot.
template <HandoffMonoid M>
void advance_epoch(Core<M>& core, Time now) {
  DurableState<M>& ledger = core.ledger;
  if (now >= core.next_epoch_at) {
    ++ledger.epoch;
    erase_if(ledger.tombstones, [&](const auto& tombstone) {
      const bool expired = ledger.epoch > tombstone.second + 1;
      if (expired) core.journal.touch(RowKind::tombstone, tombstone.first);
      return expired;
    });
    shrink(ledger.tombstones);
    core.next_epoch_at = Time::max();
  }
  if (core.next_epoch_at == Time::max() && !ledger.tombstones.empty()) {
    core.next_epoch_at = now + core.tuning.epoch_period;
  }
}

/// Owes a second reply to each reader whose fresh value has come.
template <HandoffMonoid M>
void wake_waiters(Core<M>& core) {
  for (const auto& [id, waiter] : core.waiters) {
    if (!core.reader.refreshed(waiter.ticket)) continue;
    Owed<Value<M>>& owed = core.owed[id];
    owed.tier = waiter.tier;
    if (!owed.read) owed.read = waiter.read;
  }
}

/// A root keeps its value, so it may go only when every root that it knows has a copy.
template <HandoffMonoid M>
bool is_replicated(const Core<M>& core) {
  const ChangeLog& log = core.journal.leaves();
  bool some = false;
  for (const auto& [id, link] : core.links.all()) {
    if (link.tier != 0) continue;
    if (skip_entries_of(id, log, link.synced).seen < log.end()) return false;
    some = true;
  }
  return some;
}

template <HandoffMonoid M>
bool is_drained(const Core<M>& core) {
  const State<M>& state = core.state();
  if (!state.slots.empty() || !state.tokens.cached.empty() || !core.ledger.notices.empty()) {
    return false;
  }
  return core.root() ? is_replicated(core) : core.flushed(core.flush_ticket());
}

template <HandoffMonoid M>
void advance_phase(Core<M>& core) {
  DurableState<M>& ledger = core.ledger;
  State<M>& state = core.state();
  if (ledger.phase == Phase::draining && is_drained(core)) {
    ledger.phase = Phase::sealed;
    core.reader.stop();
    core.waiters.clear();
    for (const auto& [id, link] : core.links.all()) {
      if (link.tier >= state.tier) ledger.become_server();
    }
    // Any peer of a server may come to hold a token or a notice for it.
    for (const auto& [id, link] : core.links.all()) {
      if (ledger.epoch > 0) core.start_using(id);
    }
  }
  if (ledger.phase == Phase::sealed) core.links.wake_all();
  if (ledger.phase == Phase::sealed && ledger.used.empty()) {
    ledger.phase = Phase::retired;
    for (const auto& token : state.tokens.own) core.token_changed(state.id, token.dst);
    state.tokens.own.clear();
  }
}

template <HandoffMonoid M>
void upkeep(Core<M>& core, Time now) {
  core.reassembly.expire(now);
  shrink(core.state().slots);
  advance_epoch(core, now);
  advance_phase(core);
  if (!core.reader.in_round()) wake_waiters(core);
  if (core.reader.deadline() <= now) {
    core.reader.start_round(now, core.ledger.boot, core.flush_ticket(),
                            core.tuning.max_pending_bytes);
  }
  core.journal.sweep(core.state());
  if (core.val_log) {
    core.val_log->sweep(
        [&](const std::string& path) { return !leaf_at(core.monoid(), core.state().val, path); });
  }
  if (core.root()) core.links.wake_roots(core.journal.leaves().end());
}

}  // namespace handoff::detail
