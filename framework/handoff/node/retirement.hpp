#pragma once

#include <boost/container/flat_set.hpp>
#include <cstddef>
#include <cstdint>
#include <handoff/node/storage/dirty_rows.hpp>
#include <handoff/node/wire/links.hpp>
#include <handoff/node/wire/packet.hpp>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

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
  drained,     // it left with no slots, so every token for it has been counted
  forgotten,   // an operator gave up on it, so a token for it may never have been counted
  abandoning,  // it left with slots, so the same holds; but no peer had a token for it
};

/// How this node and others leave the network without leaving a slot behind.
///
/// A client that has flushed *seals*: it promises to make no more tokens, and tells one server
/// which servers it has used. That server *closes* the client, by deleting its slot, and keeps a
/// *notice* for each of the others until they have done the same. A closed client leaves a
/// *tombstone*, so that a late request cannot open its slot again, until the server's *epoch* has
/// moved on far enough to refuse that request anyway. A server that seals tells each peer itself.
///
/// A verb that takes `dirty` marks there the rows that it changes.
class Retirement {
 public:
  Retirement() = default;
  Retirement(std::uint64_t epoch, Phase phase) : phase_(phase), epoch_(epoch) {}

  [[nodiscard]] Phase phase() const { return phase_; }
  [[nodiscard]] bool is_active() const { return phase_ == Phase::active; }
  [[nodiscard]] bool has_sealed() const {
    return phase_ == Phase::sealed || phase_ == Phase::retired;
  }
  [[nodiscard]] std::uint64_t epoch() const { return epoch_; }
  [[nodiscard]] bool is_server() const { return epoch_ > 0; }
  [[nodiscard]] Time deadline() const { return next_epoch_at_; }
  [[nodiscard]] const auto& used() const { return used_; }
  [[nodiscard]] const auto& tombstones() const { return tombstones_; }
  [[nodiscard]] const auto& departed() const { return departed_; }

  /// The clients that `server` has yet to close.
  [[nodiscard]] const std::set<Id>& notices_for(const Id& server) const {
    static const std::set<Id> none;
    const auto pending = notices_.find(server);
    return pending == notices_.end() ? none : pending->second;
  }

  [[nodiscard]] bool knows(const Id& server) const {
    return used_.contains(server) || notices_.contains(server) || departed_.contains(server);
  }

  [[nodiscard]] std::size_t notice_count() const {
    std::size_t count = 0;
    for (const auto& [server, clients] : notices_) count += clients.size();
    return count;
  }

  // This node's own way out.

  void become_server() {
    if (!is_server()) epoch_ = 1;
  }

  /// These return whether the phase changed. A node finishes once it has nobody left to tell.
  bool drain() { return change_phase(Phase::active, Phase::draining); }
  bool resume() { return change_phase(Phase::draining, Phase::active); }
  bool finish() { return used_.empty() && change_phase(Phase::sealed, Phase::retired); }

  void halt() { phase_ = Phase::halted; }

  /// From now on `server` may have a slot for this node, so it must hear of the seal.
  void use(const Id& server, DirtyRows& dirty) {
    if (used_.insert(server).second) dirty.touch(RowKind::used, server);
  }

  /// Call this once a draining node has passed on all that it held.
  void seal(const Links& links, DirtyRows& dirty) {
    phase_ = Phase::sealed;
    for (const auto& [id, link] : links.all()) {
      if (link.tier >= links.own_tier()) become_server();
    }
    if (!is_server()) return;
    // Any peer of a server may come to hold a token or a notice for it, so all must be told.
    for (const auto& [id, link] : links.all()) use(id, dirty);
  }

  /// Whether a sealed node still needs an answer from `peer`. A client first tells its chosen
  /// server, and then tells each server that this one did not promise to notify.
  [[nodiscard]] bool must_ask(const Id& peer, const Links& links) const {
    if (is_server()) return used_.contains(peer) || !silent_peers(peer, links).empty();
    if (peer == links.server() && !took_seal_.contains(peer)) return !used_.empty();
    return used_.contains(peer) && !took_seal_.empty();
  }

  /// Whom a leaving node must still reach itself: before the seal, the servers that it has notices
  /// for, and once some server has taken the seal, those that it did not promise to notify.
  [[nodiscard]] std::vector<Id> servers_to_tell() const {
    std::vector<Id> servers;
    if (!took_seal_.empty()) servers.assign(used_.begin(), used_.end());
    if (phase_ != Phase::draining) return servers;
    for (const auto& [server, clients] : notices_) servers.push_back(server);
    return servers;
  }

  /// The seal that a request to `peer` carries, if any.
  [[nodiscard]] std::optional<Seal> seal_for(const Id& peer) const {
    if (!has_sealed()) return std::nullopt;
    if (!is_server()) return Seal{.server = false, .used = {used_.begin(), used_.end()}};
    // A root that was linked after the seal has no copy of this root's value. If it took the seal,
    // it would tell others that this root has drained, and they might all leave without the value.
    if (!used_.contains(peer)) return std::nullopt;
    return Seal{.server = true, .used = {}};
  }

  /// Takes a peer's reply to this node's seal. True if fewer servers are left to tell.
  bool seal_taken(const Id& peer, const Seal& reply, DirtyRows& dirty) {
    if (!has_sealed()) return false;
    took_seal_.insert(peer);
    const std::size_t before = used_.size();
    for (const Id& server : reply.used) stop_using(server, dirty);
    return used_.size() < before;
  }

  // Clients that leave.

  /// A request must echo this server's epoch or the one before, which shows that it is recent.
  [[nodiscard]] bool may_open_slot(const Id& client, std::uint64_t echoed_epoch) const {
    return is_active() && echoed_epoch > 0 && echoed_epoch + 1 >= epoch_ &&
           !tombstones_.contains(client);
  }

  /// Keeps a sealed client from getting a slot again. The caller deletes the slot that it has.
  void close(const Id& client, DirtyRows& dirty) {
    if (!is_server() || has_sealed()) return;
    if (tombstones_.try_emplace(client, epoch_).second) dirty.touch(RowKind::tombstone, client);
  }

  /// Whether this node accepts a token or a notice for `server`. To cache a token confirms it, so
  /// there must be a way to deliver it.
  [[nodiscard]] bool relays_to(const Id& server, const Links& links) const {
    return is_active() && links.find(server) != nullptr && !closing_.contains(server);
  }

  /// A peer is about to abandon slots, so nothing more is relayed to it.
  void stop_relaying(const Id& server, DirtyRows& dirty) {
    if (closing_.insert(server).second) dirty.touch(RowKind::closing, server);
  }

  /// Undertakes to have `server` close a sealed client. False if the client must tell it itself.
  bool take_notice(const Id& server, const Id& client, Links& links, DirtyRows& dirty) {
    if (!relays_to(server, links)) return departed_.contains(server);
    if (notices_[server].insert(client).second) {
      dirty.touch(RowKind::notice, server, client);
      links.wake(server);
    }
    return true;
  }

  /// Drops the notices for the clients that `server` says it has closed. True if there were any.
  bool notices_delivered(const Id& server, const std::vector<Id>& clients, DirtyRows& dirty) {
    const auto pending = notices_.find(server);
    if (pending == notices_.end()) return false;
    const std::size_t before = pending->second.size();
    for (const Id& client : clients) {
      if (pending->second.erase(client) > 0) dirty.touch(RowKind::notice, server, client);
    }
    const std::size_t after = pending->second.size();
    if (after == 0) notices_.erase(pending);
    return after < before;
  }

  /// Starts a new epoch in each `period` while there are tombstones. A closed client's requests
  /// echo its tombstone's epoch at most, so two epochs later they are too old to open a slot.
  void tick(Time now, Duration period, DirtyRows& dirty) {
    if (now >= next_epoch_at_) {
      ++epoch_;
      erase_if(tombstones_, [&](const auto& tombstone) {
        const bool expired = epoch_ > tombstone.second + 1;
        if (expired) dirty.touch(RowKind::tombstone, tombstone.first);
        return expired;
      });
      shrink(tombstones_);
      next_epoch_at_ = Time::max();
    }
    if (next_epoch_at_ == Time::max() && !tombstones_.empty()) next_epoch_at_ = now + period;
  }

  // Servers that leave.

  [[nodiscard]] bool has_drained(const Id& server) const {
    return has_departed(server, Departure::drained);
  }

  [[nodiscard]] bool has_departed(const Id& server, Departure how) const {
    const auto entry = departed_.find(server);
    return entry != departed_.end() && entry->second == how;
  }

  /// Whether it has sealed, which is final.
  [[nodiscard]] bool has_left(const Id& server) const {
    return has_drained(server) || has_departed(server, Departure::abandoning);
  }

  /// The peers that do not answer, of which `asked` may know that they have drained. A client asks
  /// its chosen server, because a server that leaves does not tell its clients. A sealed server
  /// asks too, because a peer that sealed at the same time may have left after a lost reply.
  [[nodiscard]] std::vector<Id> silent_peers(const Id& asked, const Links& links) const {
    std::vector<Id> silent;
    const bool may_know = is_server()
                              ? has_sealed() && links.all().at(asked).tier <= links.own_tier()
                              : asked == links.server();
    if (!may_know) return silent;
    for (const auto& [id, link] : links.all()) {
      const bool unanswered =
          is_server() ? link.attempts > 1 && used_.contains(id) : !link.answered && link.asked != 0;
      if (unanswered && id != asked) silent.push_back(id);
    }
    return silent;
  }

  /// Drops all that is pending for a server that is gone.
  void drop(const Id& server, DirtyRows& dirty) {
    if (auto pending = notices_.extract(server)) {
      for (const Id& client : pending.mapped()) dirty.touch(RowKind::notice, server, client);
    }
    stop_using(server, dirty);
    took_seal_.erase(server);
  }

  /// Remembers why a server is gone, to tell those who ask. To have drained is final.
  void mark_departed(const Id& server, Departure how, DirtyRows& dirty) {
    if (has_departed(server, how) || has_left(server)) return;
    if (how != Departure::forgotten && closing_.erase(server) > 0) {
      dirty.touch(RowKind::closing, server);
    }
    departed_[server] = how;
    dirty.touch(RowKind::departed, server);
  }

  /// Takes back a server that was forgotten. False if it has drained, and so cannot return.
  bool readmit(const Id& server, DirtyRows& dirty) {
    if (has_left(server)) return false;
    if (departed_.erase(server) > 0) dirty.touch(RowKind::departed, server);
    return true;
  }

  // Storage. The phase and the epoch are in the header row.

  /// What a node keeps of this when it takes over from `old_id` under a new id.
  [[nodiscard]] Retirement successor(const Id& old_id) const {
    Retirement next;
    next.notices_ = notices_;
    next.departed_ = departed_;
    // Unless it had sealed, the old id may have made a later token, which still needs its slot.
    if (has_sealed()) {
      for (const Id& server : used_) next.notices_[server].insert(old_id);
    }
    return next;
  }

  void append_row_keys(std::vector<std::string>& keys) const {
    for (const Id& server : used_) keys.push_back(row_key(RowKind::used, server));
    for (const Id& server : closing_) keys.push_back(row_key(RowKind::closing, server));
    for (const auto& [id, epoch] : tombstones_) keys.push_back(row_key(RowKind::tombstone, id));
    for (const auto& [id, how] : departed_) keys.push_back(row_key(RowKind::departed, id));
    for (const auto& [server, clients] : notices_) {
      for (const Id& client : clients) keys.push_back(row_key(RowKind::notice, server, client));
    }
  }

  /// Writes what is held under a key. False if that is nothing.
  bool save_row(OutputArchive& archive, const RowKey& key) const {
    if (key.kind == RowKind::tombstone) return save_entry(archive, tombstones_, key.first);
    if (key.kind == RowKind::departed) return save_entry(archive, departed_, key.first);
    if (key.kind == RowKind::used) return used_.contains(key.first);
    if (key.kind == RowKind::closing) return closing_.contains(key.first);
    return key.kind == RowKind::notice && notices_for(key.first).contains(key.second);
  }

  void load_row(InputArchive& archive, const RowKey& key) {
    const Id& id = key.first;
    if (key.kind == RowKind::tombstone) archive(tombstones_[id]);
    if (key.kind == RowKind::departed) departed_[id] = load_enum(archive, Departure::abandoning);
    if (key.kind == RowKind::closing) closing_.insert(id);
    if (key.kind == RowKind::used) used_.insert(id);
    if (key.kind == RowKind::notice) notices_[id].insert(key.second);
  }

  void save(auto& archive) const {
    archive(phase_, epoch_, notices_, departed_, used_.size(), took_seal_.size(),
            tombstones_.size());
    for (const Id& server : used_) archive(server);
    for (const Id& peer : took_seal_) archive(peer);
    archive(std::vector<Id>(closing_.begin(), closing_.end()));
    for (const auto* tombstone : sorted(tombstones_)) archive(*tombstone);
  }

 private:
  bool change_phase(Phase from, Phase to) {
    if (phase_ != from) return false;
    phase_ = to;
    return true;
  }

  void stop_using(const Id& server, DirtyRows& dirty) {
    if (used_.erase(server) > 0) dirty.touch(RowKind::used, server);
  }

  Phase phase_ = Phase::active;
  std::uint64_t epoch_ = 0;
  boost::container::small_flat_set<Id, 1> used_;  // servers that may have a slot for this node
  Table<Id, std::uint64_t> tombstones_;           // by client, the epoch in which it was closed
  std::map<Id, std::set<Id>> notices_;            // by server, the clients that it has yet to close
  std::map<Id, Departure> departed_;
  boost::container::flat_set<Id> closing_;  // peers to which nothing more is relayed
  // These two are not stored.
  boost::container::flat_set<Id> took_seal_;  // peers that have answered this node's seal
  Time next_epoch_at_ = Time::max();
};

}  // namespace detail
}  // namespace handoff
