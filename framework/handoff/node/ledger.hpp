#pragma once

#include <boost/container/flat_set.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/replica/state.hpp>
#include <map>
#include <set>
#include <string_view>
#include <utility>

namespace handoff {

/// How far a node has come on its way out.
enum class Phase : std::uint8_t {
  active,
  draining,  ///< takes no updates, slots or tokens, and passes on what it holds
  sealed,    ///< makes no more tokens, and is telling its servers so
  retired,   ///< may leave for good
  halted,    ///< has learnt that its id was used twice
};

constexpr std::string_view to_string(Phase phase) {
  switch (phase) {
    case Phase::active: return "active";
    case Phase::draining: return "draining";
    case Phase::sealed: return "sealed";
    case Phase::retired: return "retired";
    case Phase::halted: return "halted";
  }
  return "unknown";
}

namespace detail {

/// Why a server is gone.
enum class Departure : std::uint8_t {
  drained,    // it had no slots, so every token for it is spent
  forgotten,  // on an operator's word; a token for it may hold a value that never arrived
};

/// All that a node stores, except `val` and `below`, which it can fetch again.
template <HandoffMonoid M>
struct DurableState {
  DurableState(M monoid, Id id, Tier tier) : state(std::move(monoid), std::move(id), tier) {}

  State<M> state;
  std::uint64_t boot = 0;   // starts so far
  std::uint64_t epoch = 0;  // 0 for a client
  Phase phase = Phase::active;
  boost::container::flat_set<Id> used;  // servers that may have a slot for this node
  Table<Id, std::uint64_t> tombstones;  // sealed nodes, with the epoch in which they were closed
  /// By server, the sealed nodes that it has yet to close. Their tokens for it are among the cached
  /// ones, and a notice never travels without its token.
  std::map<Id, std::set<Id>> notices;
  std::map<Id, Departure> departed;

  void become_server() {
    if (epoch == 0) epoch = 1;
  }

  [[nodiscard]] bool sealed() const { return phase == Phase::sealed || phase == Phase::retired; }

  [[nodiscard]] bool has_departed(const Id& server, Departure how) const {
    const auto entry = departed.find(server);
    return entry != departed.end() && entry->second == how;
  }

  [[nodiscard]] bool has_notice(const Id& server, const Id& client) const {
    const auto pending = notices.find(server);
    return pending != notices.end() && pending->second.contains(client);
  }

  [[nodiscard]] std::size_t notice_count() const {
    std::size_t count = 0;
    for (const auto& [server, clients] : notices) count += clients.size();
    return count;
  }
};

/// The ledger of a node that takes over from `old` under a new id. It keeps what is true whoever
/// holds it: tokens, notices and root entries, all under their old ids.
template <HandoffMonoid M>
DurableState<M> successor(DurableState<M> old, Id id) {
  State<M>& state = old.state;
  DurableState<M> next(state.monoid, std::move(id), state.tier);
  next.notices = std::move(old.notices);
  next.departed = std::move(old.departed);
  next.state.roots = std::move(state.roots);
  next.state.tokens.cached = std::move(state.tokens.cached);
  for (auto& token : state.tokens.own) next.state.tokens.put_cached(std::move(token));
  if (state.tier == 0 && !handoff::is_zero(state.monoid, state.own)) {
    next.state.roots.emplace(state.id, std::move(state.own));
  }
  // Only a seal proves that the old id made no later token.
  if (old.sealed()) {
    for (const Id& server : old.used) next.notices[server].insert(state.id);
  }
  return next;
}

}  // namespace detail
}  // namespace handoff
