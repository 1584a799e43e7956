#pragma once

#include <algorithm>
#include <boost/container/small_vector.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/node/budget.hpp>
#include <handoff/node/reads/reader.hpp>
#include <handoff/node/storage/dirty_rows.hpp>
#include <handoff/node/wire/frames.hpp>
#include <handoff/node/wire/links.hpp>
#include <handoff/replica/merge.hpp>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

/// What Node::forget threw away.
template <class V>
struct Forgotten {
  V value;  ///< the sum of the tokens; those that had not arrived yet are lost
  std::size_t tokens = 0;
  std::size_t notices = 0;
  std::size_t slots = 0;
};

namespace detail {

/// A reply that is owed. It is written at the next poll, from the state as it is then.
template <class V>
struct Owed {
  Tier tier = 0;
  boost::container::small_vector<Id, 1> sources;  // of the tokens that the request brought
  std::vector<Id> closed;
  std::vector<Id> drained;
  std::optional<Seal> seal;
  std::optional<LogMark> sync;
  std::optional<ReadRequest> read;
  std::optional<V> entry;  // of the requester, where this root holds more than it sent
};

/// A reader whose fresh value needs a refresh of this node's own.
struct Waiter {
  Tier tier = 0;
  ReadRequest read;
  std::uint64_t ticket = 0;
};

/// Says that `keeper` has stored this node's present token for `dst`, and will deliver it.
struct Shelter {
  Id dst;
  Id keeper;
};

/// A node's whole state, and the steps that more than one of its verbs takes.
template <HandoffMonoid M>
struct Core {
  using V = Value<M>;

  Core(DurableState<M> stored, const NodeOptions& options)
      : tuning(options.tuning),
        ledger(std::move(stored)),
        journal(options.durable, options.tier == 0),
        links({ledger.state.id, options.tier}) {}

  Tuning tuning;
  DurableState<M> ledger;
  Journal<M> journal;
  Links links;
  Reader reader;
  Reassembly reassembly;
  Budget budget;
  bool keeps_val = false;            // a node that only writes leaves `val` alone
  std::optional<ChangeLog> val_log;  // from the first reader on
  std::vector<Shelter> shelters;
  std::map<Id, Owed<V>> owed;
  std::map<Id, Waiter> waiters;
  Time next_epoch_at = Time::max();  // epochs advance only while there are tombstones

  [[nodiscard]] State<M>& state() { return ledger.state; }
  [[nodiscard]] const State<M>& state() const { return ledger.state; }
  [[nodiscard]] const M& monoid() const { return ledger.state.monoid; }
  [[nodiscard]] bool root() const { return ledger.state.tier == 0; }
  [[nodiscard]] bool has_own() const { return !handoff::is_zero(monoid(), ledger.state.own); }

  /// Roots hand nothing off.
  [[nodiscard]] bool limits_own() const { return !handoff::is_fixed_size(monoid()) && !root(); }

  void add(const V& delta, bool accepted = false) {
    handoff::validate(monoid(), delta);
    if (has_long_key(monoid(), delta, tuning.max_key_bytes)) {
      throw std::invalid_argument(long_key_error(tuning.max_key_bytes));
    }
    const std::size_t bytes = limits_own() ? encoded_bytes(monoid(), delta) : 0;
    if (limits_own() && !accepted &&
        !budget.fits(monoid(), state().own, bytes, tuning.max_pending_bytes)) {
      throw TooMuchPending("an update of " + std::to_string(bytes) + " bytes and what is pending " +
                           "may not fit max_pending_bytes, " +
                           std::to_string(tuning.max_pending_bytes) +
                           ": flush, or add less at once");
    }
    std::vector<std::string> paths;
    if (journal.tracks_leaves() || val_log) paths = leaf_paths(monoid(), delta);
    if (keeps_val) {
      detail::add(state(), delta);
    } else {
      add_safely(monoid(), state().own, delta);
    }
    budget.spend(bytes);
    for (const std::string& path : paths) {
      if (journal.tracks_leaves()) journal.touch_own(path);
      if (val_log) val_log->touch(path);
    }
  }

  void keep_val() {
    if (keeps_val) return;
    State<M>& s = state();
    if (handoff::is_monotone(monoid())) {
      s.val = handoff::joined(monoid(), s.val, s.own);
    } else if (handoff::leq(monoid(), s.val, s.own)) {
      s.val = s.own;
    }
    keeps_val = true;
  }

  void serve_reads() {
    if (val_log) return;
    keep_val();
    ChangeLog log;
    for (const std::string& path : leaf_paths(monoid(), state().val)) log.touch(path);
    log.mark_swept();
    val_log = std::move(log);
  }

  /// Above tier 0, a flush is the number of tokens that will carry every update so far.
  [[nodiscard]] std::uint64_t flush_ticket() const { return state().sck + (has_own() ? 1 : 0); }

  [[nodiscard]] bool flushed(std::uint64_t ticket) const {
    const auto& tokens = state().tokens.own;
    return state().sck >= ticket &&
           std::all_of(tokens.begin(), tokens.end(), [&](const auto& token) {
             return token.clocks.sck >= ticket || safe(token);
           });
  }

  /// Whether the token's value would arrive without this node. `keeper` narrows who may have it.
  [[nodiscard]] bool safe(const Token<V>& token, const Id* keeper = nullptr) const {
    const auto holds = [&](const Shelter& shelter) {
      return shelter.dst == token.dst && (keeper == nullptr || shelter.keeper == *keeper);
    };
    return std::any_of(shelters.begin(), shelters.end(), holds) ||
           handoff::is_zero(monoid(), token.value);
  }

  /// Drops all that this node holds for a server that is gone.
  void drop_server(const Id& server) {
    State<M>& s = state();
    if (std::erase_if(s.tokens.own, [&](const auto& token) { return token.dst == server; }) > 0) {
      token_changed(s.id, server);
    }
    if (auto cached = s.tokens.cached.extract(server)) {
      for (const auto& [src, token] : cached.mapped()) journal.touch(RowKind::token, server, src);
    }
    if (auto notices = ledger.notices.extract(server)) {
      for (const Id& client : notices.mapped()) journal.touch(RowKind::notice, server, client);
    }
    stop_using(server);
    links.remove(server);
  }

  void mark_departed(const Id& server, Departure how) {
    if (ledger.has_departed(server, how) || ledger.has_departed(server, Departure::drained)) return;
    ledger.departed[server] = how;
    journal.touch(RowKind::departed, server);
  }

  void start_using(const Id& server) {
    if (ledger.used.insert(server).second) journal.touch(RowKind::used, server);
  }

  bool stop_using(const Id& server) {
    if (ledger.used.erase(server) == 0) return false;
    journal.touch(RowKind::used, server);
    return true;
  }

  Forgotten<V> forget(const Id& id) {
    Forgotten<V> dropped{monoid().zero()};
    state().tokens.for_each([&](const Token<V>& token) {
      if (token.dst != id) return;
      monoid().plus(dropped.value, token.value);
      ++dropped.tokens;
    });
    const auto notices = ledger.notices.find(id);
    dropped.notices = notices == ledger.notices.end() ? 0 : notices->second.size();
    dropped.slots = state().slots.erase(id);
    if (dropped.slots > 0) slot_changed(id);
    // Nobody will ask about a client again, so it leaves no trace.
    const bool client =
        dropped.slots > 0 && dropped.tokens + dropped.notices == 0 && links.find(id) == nullptr;
    drop_server(id);
    if (!client) mark_departed(id, Departure::forgotten);
    return dropped;
  }

  // A merge reports to these.

  void own_changing(const V& whole, const V& part, const Scope<M>& scope) {
    if (!journal.tracks_leaves()) return;
    changed_leaves(monoid(), whole, part, scope,
                   [this](std::string_view path) { journal.touch_own(path); });
  }

  void root_changing(const Id& root, const V& whole, const V& part, const Scope<M>& scope) {
    changed_leaves(monoid(), whole, part, scope,
                   [&](std::string_view path) { journal.touch_root(root, path); });
  }

  void val_changing(const V& whole, const V& part, const Scope<M>& scope) {
    if (!val_log) return;
    changed_leaves(monoid(), whole, part, scope,
                   [this](std::string_view path) { val_log->touch(path); });
  }

  void below_changing(const V& /*whole*/, const V& /*part*/, const Scope<M>& /*scope*/) {}

  void slot_changed(const Id& src) {
    journal.touch(RowKind::slot, src);
    links.wake(src);
  }

  void token_changed(const Id& src, const Id& dst) {
    journal.touch(RowKind::token, dst, src);
    links.wake(dst);
    ++token_changes;
    if (src != state().id) return;
    std::erase_if(shelters, [&](const Shelter& shelter) { return shelter.dst == dst; });
  }

  std::uint64_t token_changes = 0;  // lets a caller tell whether a merge brought progress
};

}  // namespace detail
}  // namespace handoff
