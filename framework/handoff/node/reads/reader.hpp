#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/options.hpp>
#include <handoff/node/reads/source.hpp>
#include <map>
#include <optional>
#include <set>
#include <utility>
#include <vector>

namespace handoff::detail {

/// What a node fetches, in rounds: flush, then fetch by way of a root.
///
/// Its own rounds go one at a time, and refreshes that are asked for during one share the next.
/// A server also has such a line of rounds for each selection that its readers ask for.
class Reader {
 public:
  /// Returns a ticket for refreshed().
  std::uint64_t refresh(const Selection& selection) {
    queued_.add(selection);
    return started_ + 1;
  }

  [[nodiscard]] bool refreshed(std::uint64_t ticket) const { return ticket <= finished_; }

  /// Fetches for another node. Returns a ticket for served().
  std::uint64_t serve(const Selection& selection) {
    const auto [entry, is_new] = requested_.try_emplace(KeySet(selection), tickets_ + 1);
    if (is_new) unserved_.insert(++tickets_);
    may_serve_ = may_serve_ || is_new;
    return entry->second;
  }

  /// Also true once the round has been given up.
  [[nodiscard]] bool served(std::uint64_t ticket) const { return !unserved_.contains(ticket); }

  [[nodiscard]] std::size_t unserved() const { return unserved_.size(); }

  /// Whether a ticket has been served since the last call.
  bool take_served() { return std::exchange(has_served_, false); }

  void watch(const Selection& selection, Duration every) {
    watched_.add(selection);
    fetched_.add(selection);
    watch_every_ = every;
    watch_at_ = Time::min();
  }

  void unwatch() { watched_ = {}; }

  /// Gives up every read.
  void stop() {
    watched_ = queued_ = again_ = {};
    drop_rounds();
  }

  /// The node has dropped what it fetched. Its next round, which is due at once, gets it all again.
  /// A server's readers ask again themselves.
  void refetch() {
    if (!fetched_.empty()) again_.add(fetched_.selection());
    if (own_round_ != 0) again_.add(rounds_.at(own_round_).keys.selection());
    drop_rounds();
    dropped_parts_ = parts_;
    refetching_ = !again_.empty();
  }

  void forget(const Id& server) { sources_.erase(server); }

  [[nodiscard]] bool refetching() const { return refetching_; }

  /// Whether a page was asked for before the last refetch(), or the last start.
  [[nodiscard]] bool is_late(const ReadReply& page, std::uint64_t boot) const {
    return page.round.boot != boot || page.round.number <= dropped_parts_;
  }

  [[nodiscard]] bool is_current(const Id& server, const ReadReply& page) const {
    const Source* source = lookup(sources_, server);
    return source != nullptr && source->asks(page.round);
  }

  /// The present round, if one that started after a refetch() would ask just the same.
  [[nodiscard]] std::optional<Round> untouched_round(const Id& server,
                                                     std::uint64_t flush_ticket) const {
    const Round* round = lookup(rounds_, own_round_);
    const bool same = round != nullptr && rounds_.size() == 1 &&
                      sources_.at(server).is_untouched() && round->flush_ticket == flush_ticket &&
                      round->keys.covers(fetched_.selection());
    return same ? std::optional(*round) : std::nullopt;
  }

  /// Takes that up after the refetch(), and returns the new name of its one part.
  RoundId resume(const Id& server, Round round) {
    again_ = {};
    own_round_ = add_round(std::move(round));
    plan(server, /*extended=*/true);  // only such a server sends a stamp
    return {boot_, parts_};
  }

  [[nodiscard]] bool has_fetched(const Selection& selection) const {
    return fetched_.covers(selection);
  }

  [[nodiscard]] bool in_round() const { return !rounds_.empty(); }

  /// The flush that must end before the oldest round's value counts as fresh.
  [[nodiscard]] std::uint64_t flush_ticket() const {
    return rounds_.empty() ? 0 : rounds_.begin()->second.flush_ticket;
  }

  /// When start_rounds has something to do.
  [[nodiscard]] Time deadline() const {
    return may_serve_ && !requested_.empty() ? Time::min() : own_deadline();
  }

  /// A selection that is too long for a packet becomes everything.
  void start_rounds(Time now, std::uint64_t boot, std::uint64_t flush_ticket,
                    std::size_t max_bytes) {
    boot_ = boot;
    if (own_deadline() <= now) {
      KeySet keys = next_own_keys(now);
      if (keys.bytes() > max_bytes) keys.add(Selection::everything());
      own_round_ = add_round({std::move(keys), flush_ticket});
    }
    if (!std::exchange(may_serve_, false)) return;
    for (auto entry = requested_.begin(); entry != requested_.end();) {
      const auto& [keys, ticket] = *entry;
      // Two rounds for the same keys would each download them.
      const bool refetched = refetching_ && own_round_ != 0 && rounds_.at(own_round_).keys == keys;
      if (refetched || !serving_.insert(keys).second) {
        ++entry;
        continue;
      }
      add_round({keys, flush_ticket, ticket});
      entry = requested_.erase(entry);
    }
  }

  /// What to ask of `server` now. `flushed(ticket)` tells whether a round's flush has ended.
  std::vector<Read> request(const Id& server, bool extended, const auto& flushed) {
    return plan(server, extended).request(flushed);
  }

  /// The server has sent leaves that are in no map.
  void mind_rest(const Id& server) {
    if (Source* source = lookup(sources_, server)) source->mind_rest();
  }

  /// Notes a page that has been merged. True if it is worth asking again at once.
  bool take(const Id& server, const ReadReply& page) {
    Source* source = lookup(sources_, server);
    if (source == nullptr) return false;
    const Source::Taken taken = source->take(page);
    if (taken.ended) end_round(*taken.ended);
    return taken.progress;
  }

  void save(auto& archive) const {
    archive(queued_, watched_, fetched_, again_, rounds_, sources_, requested_, started_, finished_,
            parts_, dropped_parts_, watched_last_, refetching_, has_served_);
  }

 private:
  [[nodiscard]] Time own_deadline() const {
    if (own_round_ != 0) return Time::max();
    if (!queued_.empty() || !again_.empty()) return Time::min();
    return watched_.empty() ? Time::max() : watch_at_;
  }

  /// The watch and the refreshes take turns, so that neither starves.
  KeySet next_own_keys(Time now) {
    const bool for_watch =
        queued_.empty() || (!watched_.empty() && watch_at_ <= now && !watched_last_);
    watched_last_ = for_watch;
    if (for_watch) {
      watch_at_ = now + watch_every_;
    } else {
      ++started_;
    }
    KeySet keys = for_watch ? watched_ : std::exchange(queued_, {});
    if (!again_.empty()) keys.add(std::exchange(again_, {}).selection());
    return keys;
  }

  std::uint64_t add_round(Round round) {
    rounds_.emplace(++last_round_, std::move(round));
    return last_round_;
  }

  Source& plan(const Id& server, bool extended) {
    Source& source = sources_[server];
    source.plan(rounds_, extended, [this] { return RoundId{boot_, ++parts_}; });
    return source;
  }

  void end_round(std::uint64_t number) {
    const Round round = std::move(rounds_.extract(number).mapped());
    for (auto& [server, source] : sources_) source.drop(number);
    may_serve_ = true;
    if (round.served == 0) {
      fetched_.add(round.keys.selection());
      finished_ = started_;
      refetching_ = false;
      own_round_ = 0;
      return;
    }
    // Any other selection is not worth remembering, or fetching again unasked.
    if (round.keys.covers(Selection::everything())) fetched_.add(Selection::everything());
    serving_.erase(round.keys);
    unserved_.erase(round.served);
    has_served_ = true;
  }

  void drop_rounds() {
    rounds_.clear();
    sources_.clear();
    requested_.clear();
    serving_.clear();
    unserved_.clear();
    own_round_ = 0;
  }

  KeySet queued_;  // for the next refresh
  KeySet watched_;
  KeySet fetched_;
  KeySet again_;                           // for the next own round of either kind
  std::map<std::uint64_t, Round> rounds_;  // those under way, by number
  std::map<Id, Source> sources_;
  std::uint64_t boot_ = 0;
  std::uint64_t last_round_ = 0;
  std::uint64_t own_round_ = 0;      // 0 if none is under way
  std::uint64_t started_ = 0;        // the last refresh ticket whose round has started
  std::uint64_t finished_ = 0;       // the last whose round has ended
  std::uint64_t parts_ = 0;          // how many have been named
  std::uint64_t dropped_parts_ = 0;  // those before the last refetch()
  bool refetching_ = false;
  bool watched_last_ = false;
  Duration watch_every_{};
  Time watch_at_{};

  std::map<KeySet, std::uint64_t> requested_;  // by readers, with the ticket of their next round
  std::set<KeySet> serving_;                   // the keys of such rounds under way
  std::set<std::uint64_t> unserved_;
  std::uint64_t tickets_ = 0;
  bool may_serve_ = false;  // one of `requested_` may be free to start
  bool has_served_ = false;
};

}  // namespace handoff::detail
