#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/change_log.hpp>
#include <handoff/sim/actor.hpp>
#include <map>
#include <string>
#include <utility>
#include <vector>

// The designs of the paper's section 4, to compare against. They are given every advantage: writes
// take no time, and only changed entries are sent.

namespace handoff::detail {

enum class SimMessageKind : std::uint8_t { entries, got_entries, update, got_update };

/// Starts a message of either design, and lets `write` finish it.
template <class Write>
std::string sim_message(SimMessageKind kind, const Id& from, std::uint64_t number,
                        const Write& write) {
  std::string bytes;
  OutputArchive archive(bytes);
  archive(kind, from, number);
  write(archive);
  return bytes;
}

/// A G-counter: one entry for each node that ever took an update. Entries flow to the roots.
template <HandoffMonoid M>
class GCounterActor final : public Actor<M> {
  using V = Value<M>;

 public:
  GCounterActor(const M& monoid, const NodeOptions& options)
      : monoid_(monoid),
        self_{options.id, options.tier},
        retry_(options.tuning.retry_min),
        total_(monoid.zero()) {
    for (const Peer& peer : options.peers) {
      if (peer.tier < self_.tier || peer.tier == 0) targets_.push_back({peer.id});
    }
  }

  void add(const V& delta) override {
    monoid_.plus(entry(self_.id.str()), delta);
    log_.touch(self_.id.str());
    if (self_.tier > 0) unacknowledged_.emplace(log_.end(), delta);
  }

  void receive(const Id& /*from*/, const SimEvent& delivery, Outbox& out) override {
    InputArchive archive(delivery.bytes);
    const auto kind = archive.read<SimMessageKind>();
    const auto from = archive.read<Id>();
    const auto number = archive.read<std::uint64_t>();
    if (kind == SimMessageKind::got_entries) {
      acknowledged(from, number);
      return;
    }
    if (kind == SimMessageKind::update) add(handoff::load_value(monoid_, archive));
    while (archive.remaining() > 0) {
      const auto id = archive.read<std::string>();
      const V value = handoff::load_value(monoid_, archive);
      if (handoff::leq(monoid_, value, entry(id))) continue;
      monoid_.join(entry(id), value);
      log_.touch(id);
    }
    const SimMessageKind answer =
        kind == SimMessageKind::update ? SimMessageKind::got_update : SimMessageKind::got_entries;
    out.push_back({from, sim_message(answer, self_.id, number, [](OutputArchive& /*rest*/) {})});
  }

  Time step(Time now, Outbox& out) override {
    if (self_.tier == 0) {
      Time next = Time::max();
      for (Target& target : targets_) next = std::min(next, push(target, now, out));
      return next;
    }
    if (targets_.front().retry_at != Time::min() && targets_.front().retry_at <= now) {
      targets_.front().retry_at = Time::min();
      std::rotate(targets_.begin(), targets_.begin() + 1, targets_.end());
    }
    return push(targets_.front(), now, out);
  }

  [[nodiscard]] bool may_leave() override { return unacknowledged_.empty(); }

  [[nodiscard]] V unflushed() override {
    V total = monoid_.zero();
    for (const auto& [position, delta] : unacknowledged_) monoid_.plus(total, delta);
    return total;
  }

  const V& read() override {
    if (std::exchange(summed_, log_.end()) == log_.end()) return total_;
    total_ = monoid_.zero();
    for (const auto& [id, value] : entries_) monoid_.plus(total_, value);
    return total_;
  }

  [[nodiscard]] std::size_t entries() override { return entries_.size(); }

 private:
  struct Target {
    Id id;
    std::uint64_t has = 0;
    Time retry_at = Time::min();
  };

  V& entry(const std::string& id) { return entries_.try_emplace(id, monoid_.zero()).first->second; }

  void acknowledged(const Id& by, std::uint64_t position) {
    unacknowledged_.erase(unacknowledged_.begin(), unacknowledged_.upper_bound(position));
    for (Target& target : targets_) {
      // Any one lower node will pass the entries on.
      if ((self_.tier == 0 && target.id != by) || target.has >= position) continue;
      target.has = position;
      target.retry_at = Time::min();
    }
  }

  Time push(Target& target, Time now, Outbox& out) {
    if (target.has == log_.end()) return Time::max();
    if (target.retry_at > now) return target.retry_at;
    out.push_back(
        {target.id,
         sim_message(SimMessageKind::entries, self_.id, log_.end(), [&](OutputArchive& archive) {
           log_.since(target.has, [&](const std::string& id) {
             archive(id);
             handoff::save_value(monoid_, archive, entries_.at(id));
           });
         })});
    return target.retry_at = now + retry_;
  }

  M monoid_;
  Peer self_;
  Duration retry_;
  std::map<std::string, V> entries_;
  ChangeLog log_;
  std::vector<Target> targets_;
  std::map<std::uint64_t, V> unacknowledged_;
  V total_;
  std::uint64_t summed_ = 0;
};

/// A client without state, which asks a server to apply each update.
template <HandoffMonoid M>
class RemoteActor final : public Actor<M> {
  using V = Value<M>;

 public:
  RemoteActor(const M& monoid, const NodeOptions& options, bool retries)
      : monoid_(monoid),
        id_(options.id),
        servers_(options.peers),
        retry_(options.tuning.retry_min),
        retries_(retries),
        zero_(monoid.zero()) {
    std::erase_if(servers_, [&](const Peer& peer) { return peer.tier >= options.tier; });
  }

  void add(const V& delta) override { calls_.emplace(++numbers_, Call{delta}); }

  void receive(const Id& /*from*/, const SimEvent& delivery, Outbox& /*out*/) override {
    InputArchive archive(delivery.bytes);
    archive.read<SimMessageKind>();
    archive.read<Id>();
    calls_.erase(archive.read<std::uint64_t>());
  }

  Time step(Time now, Outbox& out) override {
    while (sent_ < numbers_) due_.emplace(now, ++sent_);
    while (!due_.empty() && due_.begin()->first <= now) {
      const std::uint64_t number = due_.extract(due_.begin()).mapped();
      const auto entry = calls_.find(number);
      if (entry == calls_.end()) continue;
      Call& call = entry->second;
      out.push_back({servers_[call.tries++ % servers_.size()].id,
                     sim_message(SimMessageKind::update, id_, number, [&](OutputArchive& archive) {
                       handoff::save_value(monoid_, archive, call.delta);
                     })});
      if (retries_) {
        due_.emplace(now + retry_, number);
      } else {
        calls_.erase(entry);
      }
    }
    return calls_.empty() ? Time::max() : due_.begin()->first;
  }

  [[nodiscard]] bool may_leave() override { return calls_.empty(); }

  [[nodiscard]] V unflushed() override {
    V total = zero_;
    for (const auto& [number, call] : calls_) monoid_.plus(total, call.delta);
    return total;
  }

  const V& read() override { return zero_; }
  [[nodiscard]] std::size_t entries() override { return 0; }

 private:
  struct Call {
    V delta;
    std::size_t tries = 0;
  };

  M monoid_;
  Id id_;
  std::vector<Peer> servers_;
  Duration retry_;
  bool retries_;
  V zero_;
  std::map<std::uint64_t, Call> calls_;
  std::multimap<Time, std::uint64_t> due_;
  std::uint64_t numbers_ = 0;
  std::uint64_t sent_ = 0;
};

}  // namespace handoff::detail
