#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/node/options.hpp>
#include <handoff/node/wire/packet.hpp>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// A union of selections, in which a lookup does not grow with the number of keys.
class KeySet {
 public:
  void add(const Selection& selection) {
    empty_ = false;
    for (const std::string& prefix : selection.prefixes) {
      if (has_prefix_of(prefix)) continue;
      erase_under(prefixes_, prefix);
      erase_under(keys_, prefix);
      prefixes_.insert(prefix);
    }
    for (const std::string& key : selection.keys) {
      if (!has_prefix_of(key)) keys_.insert(key);
    }
  }

  [[nodiscard]] bool empty() const { return empty_; }

  [[nodiscard]] bool covers(const Selection& selection) const {
    const auto under_prefix = [this](const std::string& text) { return has_prefix_of(text); };
    const auto held = [&](const std::string& key) {
      return keys_.contains(key) || under_prefix(key);
    };
    return !empty_ && std::ranges::all_of(selection.keys, held) &&
           std::ranges::all_of(selection.prefixes, under_prefix);
  }

  [[nodiscard]] Selection selection() const {
    return {.keys = {keys_.begin(), keys_.end()}, .prefixes = {prefixes_.begin(), prefixes_.end()}};
  }

  /// At least the size of the selection in a packet.
  [[nodiscard]] std::size_t bytes() const {
    constexpr std::size_t max_varint_bytes = 5;
    std::size_t total = 0;
    for (const Texts* texts : {&keys_, &prefixes_}) {
      for (const std::string& text : *texts) total += max_varint_bytes + text.size();
    }
    return total;
  }

  friend bool operator==(const KeySet&, const KeySet&) = default;

  void save(auto& archive) const { archive(empty_, keys_, prefixes_); }

 private:
  using Texts = std::set<std::string, std::less<>>;

  // No prefix here starts with another, so only the last one that sorts before `text` can match.
  [[nodiscard]] bool has_prefix_of(std::string_view text) const {
    const auto after = prefixes_.upper_bound(text);
    return after != prefixes_.begin() && text.starts_with(*std::prev(after));
  }

  static void erase_under(Texts& texts, const std::string& prefix) {
    auto text = texts.lower_bound(prefix);
    while (text != texts.end() && text->starts_with(prefix)) text = texts.erase(text);
  }

  bool empty_ = true;
  Texts keys_;
  Texts prefixes_;
};

/// A node's own reads. They go in rounds, one at a time: flush, then fetch by way of a root.
/// Refreshes that are asked for during one round share the next.
class Reader {
 public:
  /// Returns a ticket for refreshed().
  std::uint64_t refresh(const Selection& selection) {
    queued_.add(selection);
    return started_ + 1;
  }

  [[nodiscard]] bool refreshed(std::uint64_t ticket) const { return ticket <= finished_; }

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
    round_.reset();
  }

  /// The node has dropped what it fetched. The next round, which is due at once, gets it all again.
  void refetch() {
    if (!fetched_.empty()) again_.add(fetched_.selection());
    if (round_) again_.add(round_->keys.selection());
    round_.reset();
    bookmarks_.clear();
    dropped_rounds_ = rounds_;
    refetching_ = !again_.empty();
  }

  [[nodiscard]] bool refetching() const { return refetching_; }

  /// Whether a page was asked for before the last refetch(), or the last start.
  [[nodiscard]] bool is_late(const ReadReply& page, std::uint64_t boot) const {
    return page.round.boot != boot || page.round.number <= dropped_rounds_;
  }

  [[nodiscard]] bool is_current(const ReadReply& page) const {
    return round_ && page.round == round_->id;
  }

  /// The present round, if one that started after a refetch() would ask just the same.
  [[nodiscard]] auto untouched_round(std::uint64_t flush_ticket) const {
    const bool same = round_ && bookmarks_.empty() && round_->flush_ticket == flush_ticket &&
                      round_->keys.covers(fetched_.selection());
    return same ? round_ : std::nullopt;
  }

  /// Takes that up after the refetch(), under a new name.
  RoundId resume(auto round) {
    round.id.number = ++rounds_;
    again_ = {};
    return round_.emplace(std::move(round)).id;
  }

  [[nodiscard]] bool has_fetched(const Selection& selection) const {
    return fetched_.covers(selection);
  }

  [[nodiscard]] bool in_round() const { return round_.has_value(); }

  /// The flush that must end before the present round's value counts as fresh.
  [[nodiscard]] std::uint64_t flush_ticket() const { return round_ ? round_->flush_ticket : 0; }

  /// When start_round has something to do.
  [[nodiscard]] Time deadline() const {
    if (round_) return Time::max();
    if (!queued_.empty() || !again_.empty()) return Time::min();
    return watched_.empty() ? Time::max() : watch_at_;
  }

  /// The watch and the refreshes take turns, so that neither starves. A selection that is too
  /// long for a packet becomes everything.
  void start_round(Time now, std::uint64_t boot, std::uint64_t flush_ticket,
                   std::size_t max_bytes) {
    const bool for_watch =
        queued_.empty() || (!watched_.empty() && watch_at_ <= now && !watched_last_);
    watched_last_ = for_watch;
    if (for_watch) {
      watch_at_ = now + watch_every_;
    } else {
      ++started_;
    }
    round_ = {{boot, ++rounds_}, for_watch ? watched_ : std::exchange(queued_, {}), flush_ticket};
    if (!again_.empty()) round_->keys.add(std::exchange(again_, {}).selection());
    if (round_->keys.bytes() > max_bytes) round_->keys.add(Selection::everything());
  }

  /// What to ask of `server` in the present round, if there is one.
  [[nodiscard]] std::optional<ReadRequest> request(const Id& server, bool flushed) const {
    if (!round_) return std::nullopt;
    ReadRequest read{round_->id, {}, flushed && round_->server != server, round_->keys.selection()};
    for (const Bookmark& bookmark : bookmarks_) {
      if (bookmark.server == server && bookmark.keys.covers(read.selection)) {
        read.position = std::max(read.position, bookmark.position);
      }
    }
    return read;
  }

  /// Notes a page that has been merged. True if it is worth asking again at once.
  bool take(const Id& server, const ReadReply& page) {
    if (!round_ || page.round != round_->id) return false;
    const bool advanced = advance(server, round_->keys, page.position);
    const bool new_goal = round_->update_goal(server, page);
    const bool has_goal = round_->server == server && round_->goal.boot == page.position.boot;
    if (!has_goal || page.position.cursor.seen < round_->goal.cursor.seen) {
      return new_goal || (advanced && (has_goal || page.position.cursor.in_pass()));
    }
    fetched_.add(round_->keys.selection());
    finished_ = started_;
    refetching_ = false;
    round_.reset();
    return true;
  }

  void save(auto& archive) const {
    archive(queued_, watched_, fetched_, started_, finished_, rounds_, watched_last_, again_,
            dropped_rounds_, refetching_, round_.has_value(), bookmarks_.size());
    if (round_) archive(round_->keys, round_->flush_ticket, round_->server.str(), round_->goal);
    for (const Bookmark& bookmark : bookmarks_) {
      archive(bookmark.server, bookmark.keys, bookmark.position);
    }
  }

 private:
  struct Round {
    RoundId id;
    KeySet keys;
    std::uint64_t flush_ticket;
    // The round ends at `goal`, which is where the log of `server` ended at its first fresh page.
    // The log's present end might never be reached, since keys can change faster than pages come.
    Id server{};
    LogPosition goal{};

    /// True if the page sets the goal, or shows that its server has restarted since.
    bool update_goal(const Id& from, const ReadReply& page) {
      if (server == from ? page.position.boot <= goal.boot : !page.fresh) return false;
      server = page.fresh ? from : Id();
      goal = {page.position.boot, {.seen = page.end}};
      return true;
    }
  };

  /// This node has merged `keys` as they were at `position` in a server's log.
  struct Bookmark {
    Id server;
    KeySet keys;
    LogPosition position;
  };

  // Without a bookmark, the keys are merely downloaded again.
  static constexpr std::size_t max_bookmarks = 16;

  bool advance(const Id& server, const KeySet& keys, const LogPosition& position) {
    const auto known = std::ranges::find_if(
        bookmarks_, [&](const Bookmark& b) { return b.server == server && b.keys == keys; });
    if (known == bookmarks_.end()) {
      if (bookmarks_.size() == max_bookmarks) bookmarks_.erase(bookmarks_.begin());
      bookmarks_.push_back({server, keys, position});
      return true;
    }
    const bool advanced = known->position < position;
    known->position = std::max(known->position, position);
    std::rotate(known, std::next(known), bookmarks_.end());
    return advanced;
  }

  KeySet queued_;  // for the next refresh
  KeySet watched_;
  KeySet fetched_;
  KeySet again_;  // for the next round of either kind
  std::optional<Round> round_;
  std::vector<Bookmark> bookmarks_;  // the least recently used first
  std::uint64_t rounds_ = 0;
  std::uint64_t started_ = 0;         // the last refresh ticket whose round has started
  std::uint64_t finished_ = 0;        // the last whose round has ended
  std::uint64_t dropped_rounds_ = 0;  // those before the last refetch()
  bool refetching_ = false;
  bool watched_last_ = false;
  Duration watch_every_{};
  Time watch_at_{};
};

}  // namespace handoff::detail
