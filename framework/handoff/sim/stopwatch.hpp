#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <handoff/sim/watcher.hpp>
#include <map>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Times each update of a run: until it is flushed, and until some permanent nodes all read it.
template <HandoffMonoid M>
class Stopwatch final : public Watcher<M> {
  using V = Value<M>;

 public:
  static constexpr Duration never = Duration::max();

  Stopwatch(const M& monoid, const std::vector<Id>& readers) : gone_(monoid.zero()) {
    for (const Id& id : readers) read_[id] = 0;
  }

  // By update, in the order of issue.
  std::vector<Duration> until_flushed;
  std::vector<Duration> until_read;

  void see(const SimEvent<M>& event, Time now, const Sites<M>& sites,
           const Referee<M>& referee) override {
    const Invariants<M>& invariants = referee.invariants;
    if (event.what == Happening::update) {
      flushes_[event.site].push_back({until_flushed.size(), event.site->actor->flush(), now});
      until_flushed.push_back(never);
      until_read.push_back(never);
      Scope<M> scope(invariants.monoid);
      scope.include(*event.delta);
      unread_.push_back({scope.part(invariants.issued), now, read_.size()});
      check_all_reads(now, sites, invariants.monoid);
    } else if (event.what == Happening::stepped) {
      check_flushes(*event.site, now);
      const auto awaited = orphans_.find(event.site);
      const auto came = [&](const Token<V>& token) { return !event.site->state()->awaits(token); };
      if (awaited != orphans_.end() && std::erase_if(awaited->second, came) > 0) add_up(invariants);
      check_reads(*event.site, now, invariants.monoid);
    } else if (event.what == Happening::crash || event.what == Happening::vanish) {
      flushes_.erase(event.site);  // Whoever waited for them has gone with the process.
      for (; orphans_seen_ < invariants.orphans.size(); ++orphans_seen_) {
        const Token<V>& token = invariants.orphans[orphans_seen_];
        const Site<M>* destination = sites.find(token.dst);
        if (destination->state()->awaits(token)) orphans_[destination].push_back(token);
      }
      add_up(invariants);
      check_all_reads(now, sites, invariants.monoid);
    }
  }

 private:
  struct Flush {
    std::size_t update;
    std::uint64_t ticket;
    Time issued;
  };

  struct Unread {
    V floor;  // The sum of the updates up to this one, at the leaves that it touches.
    Time issued;
    std::size_t readers;
  };

  void check_flushes(const Site<M>& site, Time now) {
    const auto found = flushes_.find(&site);
    if (found == flushes_.end()) return;
    std::deque<Flush>& waiting = found->second;
    for (; !waiting.empty() && site.actor->flushed(waiting.front().ticket); waiting.pop_front()) {
      until_flushed[waiting.front().update] = now - waiting.front().issued;
    }
    if (waiting.empty()) flushes_.erase(found);
  }

  /// No read will ever show what is lost, so it must not hold up the updates that follow.
  void add_up(const Invariants<M>& invariants) {
    gone_ = invariants.lost;
    for (const auto& [destination, tokens] : orphans_) {
      for (const Token<V>& token : tokens) invariants.monoid.plus(gone_, token.value);
    }
  }

  void check_all_reads(Time now, const Sites<M>& sites, const M& monoid) {
    for (const auto& [id, count] : read_) check_reads(*sites.find(id), now, monoid);
  }

  void check_reads(const Site<M>& site, Time now, const M& monoid) {
    const auto found = read_.find(site.peer.id);
    if (found == read_.end()) return;
    for (std::size_t& next = found->second; next < until_read.size(); ++next) {
      Unread& update = unread_[unread_.size() - (until_read.size() - next)];
      Scope<M> scope(monoid);
      scope.include(update.floor);
      const V seen = handoff::sum(monoid, scope.part(site.actor->read()), scope.part(gone_));
      if (!handoff::leq(monoid, update.floor, seen)) return;
      if (--update.readers > 0) continue;
      until_read[next] = now - update.issued;
      unread_.pop_front();
    }
  }

  std::map<const Site<M>*, std::deque<Flush>> flushes_;
  std::deque<Unread> unread_;
  std::map<Id, std::size_t> read_;  // how many updates each reader has shown
  // Vanished clients' tokens that a slot still waits for, by its node.
  std::map<const Site<M>*, std::vector<Token<V>>> orphans_;
  std::size_t orphans_seen_ = 0;
  V gone_;
};

}  // namespace handoff::detail
