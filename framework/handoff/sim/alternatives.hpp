#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/core/table.hpp>
#include <handoff/sim/actor.hpp>
#include <map>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

// The designs of the paper's section 4, to compare against. They are given every advantage: writes
// take no time, and only changed entries are sent.

namespace handoff::detail {

enum class SimMessageKind : std::uint8_t { entries, got_entries, update, got_update };

/// A G-counter: one entry for each node that ever took an update. Entries flow to the roots.
template <HandoffMonoid M>
class GCounterActor : public Actor<M> {
  using V = Value<M>;
  using Kind = SimMessageKind;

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
    touch(self_.id.str());
    if (self_.tier > 0) unacknowledged_.emplace(end_, delta);
  }

  void receive(const SimMessage& message, Time /*now*/, Outbox& out) override {
    InputArchive archive(message.bytes);
    const auto [kind, from, number] = archive.read<Header>();
    if (kind == Kind::got_entries) {
      acknowledged(from, number);
      return;
    }
    if (kind == Kind::update) add(handoff::load_value(monoid_, archive));
    while (archive.remaining() > 0) {
      const auto id = archive.read<std::string>();
      const V value = handoff::load_value(monoid_, archive);
      if (handoff::leq(monoid_, value, entry(id))) continue;
      monoid_.join(entry(id), value);
      touch(id);
    }
    const Kind answer = kind == Kind::update ? Kind::got_update : Kind::got_entries;
    send(out, from, answer, number, [](OutputArchive& /*rest*/) {});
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

  [[nodiscard]] std::uint64_t flush() override {
    return unacknowledged_.empty() ? 0 : unacknowledged_.rbegin()->first;
  }

  [[nodiscard]] bool flushed(std::uint64_t ticket) override {
    return unacknowledged_.empty() || unacknowledged_.begin()->first > ticket;
  }

  [[nodiscard]] V unflushed() override {
    V total = monoid_.zero();
    for (const auto& [position, delta] : unacknowledged_) monoid_.plus(total, delta);
    return total;
  }

  const V& read() override {
    if (std::exchange(summed_, end_) == end_) return total_;
    total_ = monoid_.zero();
    for (const auto& [id, value] : entries_) monoid_.plus(total_, value);
    return total_;
  }

  [[nodiscard]] std::size_t entries() override { return entries_.size(); }

 protected:
  struct Target {
    Id id;
    std::uint64_t has = 0;
    Time retry_at = Time::min();
  };

  /// Every message starts with its kind, its sender, and a number that the answer echoes.
  using Header = std::tuple<Kind, Id, std::uint64_t>;

  void send(Outbox& out, const Id& to, Kind kind, std::uint64_t number, const auto& write_rest) {
    OutputArchive archive(out.emplace_back(SimMessage{to, {}}).bytes);
    archive(kind, self_.id, number);
    write_rest(archive);
  }

  M monoid_;
  Peer self_;
  Duration retry_;
  std::vector<Target> targets_;
  std::map<std::uint64_t, V> unacknowledged_;  // updates, by the number that will acknowledge them

 private:
  V& entry(const std::string& id) { return entries_.try_emplace(id, monoid_.zero()).first->second; }

  void touch(const std::string& id) {
    log_.erase(std::exchange(changed_[id], ++end_));
    log_.emplace_hint(log_.end(), end_, id);
  }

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
    if (target.has == end_) return Time::max();
    if (target.retry_at > now) return target.retry_at;
    send(out, target.id, Kind::entries, end_, [&](OutputArchive& archive) {
      for (auto change = log_.upper_bound(target.has); change != log_.end(); ++change) {
        archive(change->second);
        handoff::save_value(monoid_, archive, entries_.at(change->second));
      }
    });
    return target.retry_at = now + retry_;
  }

  std::map<std::string, V> entries_;
  std::map<std::uint64_t, std::string> log_;   // each entry's id, by the number of its last change
  Table<std::string, std::uint64_t> changed_;  // the reverse
  std::uint64_t end_ = 0;
  V total_;
  std::uint64_t summed_ = 0;
};

/// A client that keeps no entry, but asks a server to add each update to the server's own.
template <HandoffMonoid M>
class RemoteActor final : public GCounterActor<M> {
  using Base = GCounterActor<M>;
  using Base::monoid_, Base::retry_, Base::targets_, Base::unacknowledged_;

 public:
  RemoteActor(const M& monoid, const NodeOptions& options, bool retries)
      : Base(monoid, options), retries_(retries) {}

  void add(const Value<M>& delta) override { unacknowledged_.emplace(++numbers_, delta); }

  void receive(const SimMessage& message, Time /*now*/, Outbox& /*out*/) override {
    const auto [kind, from, number] = InputArchive(message.bytes).read<typename Base::Header>();
    unacknowledged_.erase(number);
  }

  Time step(Time now, Outbox& out) override {
    while (sent_ < numbers_) due_.emplace(now, std::pair(++sent_, 0));
    while (!due_.empty() && due_.begin()->first <= now) {
      const auto [number, tries] = due_.extract(due_.begin()).mapped();
      const Value<M>* delta = lookup(unacknowledged_, number);
      if (delta == nullptr) continue;
      this->send(out, targets_[tries % targets_.size()].id, SimMessageKind::update, number,
                 [&](OutputArchive& archive) { handoff::save_value(monoid_, archive, *delta); });
      if (retries_) {
        due_.emplace(now + retry_, std::pair(number, tries + 1));
      } else {
        unacknowledged_.erase(number);
      }
    }
    return unacknowledged_.empty() ? Time::max() : due_.begin()->first;
  }

 private:
  bool retries_;
  std::multimap<Time, std::pair<std::uint64_t, std::size_t>> due_;  // an update, and its tries
  std::uint64_t numbers_ = 0;
  std::uint64_t sent_ = 0;
};

}  // namespace handoff::detail
