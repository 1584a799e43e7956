#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/core/messages.hpp>
#include <handoff/node/erasure/news.hpp>
#include <handoff/node/retirement.hpp>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

namespace handoff {

/// How far an erasure has come, as one server knows.
struct ErasureProgress {
  std::vector<Id> awaited;    ///< not known to have stored it; one not yet met is described
  std::vector<Id> with_text;  ///< not known to have dropped its own list of keys, which comes later
  bool has_text = false;      ///< this server still has that list
};

namespace detail {

/// The erasures and resets that a server has applied, and which servers have yet to finish each.
/// All of it only grows, so servers merge it in any order. apply.hpp changes the values.
///
/// A verb that takes `dirty` marks there the rows that it changes.
class Erasures {
 public:
  [[nodiscard]] const ErasureStamp& stamp() const { return stamp_; }
  [[nodiscard]] bool empty() const { return events_.empty(); }
  [[nodiscard]] bool knows(std::uint64_t id) const { return events_.contains(id); }
  [[nodiscard]] const auto& unfinished() const { return unfinished_; }

  [[nodiscard]] ErasureProgress progress(std::uint64_t id) const {
    ErasureProgress progress;
    const Erasure* erasure = lookup(unfinished_, id);
    if (erasure == nullptr) return progress;
    for (const auto& [server, stage] : erasure->servers) {
      if (stage == Stage::awaited) progress.awaited.push_back(server);
      if (stage == Stage::searching) {
        progress.awaited.emplace_back("a peer that " + printable(server.str(), 200) +
                                      " has yet to meet");
      }
      if (stage != Stage::done) progress.with_text.push_back(server);
    }
    progress.has_text = erasure->text.has_value();
    return progress;
  }

  [[nodiscard]] News news(bool whole) const {
    News news{whole, {}, {unfinished_.begin(), unfinished_.end()}};
    if (!whole) {
      for (const std::uint64_t id : latest_) news.finished.emplace_back(id, events_.at(id));
      return news;
    }
    for (const auto& [id, event] : events_) {
      if (!unfinished_.contains(id)) news.finished.emplace_back(id, event);
    }
    return news;
  }

  /// Notes an event that needs nothing more, or the end of an erasure.
  void finish(std::uint64_t id, Event event, DirtyRows& dirty) {
    const auto erasure = unfinished_.find(id);
    if (erasure != unfinished_.end()) {
      scrub_ |= erasure->second.text.has_value();
      unfinished_.erase(erasure);
    } else if (!insert(id, event)) {
      return;
    }
    mention(id);
    changed(id, dirty);
  }

  /// Takes in another server's report of an erasure. If that is new here, the caller applies it.
  void merge(std::uint64_t id, const Erasure& report, std::uint64_t dck, DirtyRows& dirty) {
    if (insert(id, Event::erasure)) {
      unfinished_.emplace(id, Erasure{report.servers, report.text, dck});
      changed(id, dirty);
    } else if (Erasure* erasure = lookup(unfinished_, id)) {
      for (const auto& [server, stage] : report.servers) {
        if (raise(*erasure, server, stage)) changed(id, dirty);
      }
    } else {
      mention(id);
    }
  }

  /// Does this server's part in each unfinished erasure, and brings the stamp up to date.
  /// `own` is how far the server has come with all of them, short of dropping their text.
  void review(const Id& self, Stage own, const Links& links, const Retirement& retirement,
              DirtyRows& dirty) {
    if (unfinished_.empty() && !review_due_) return;
    std::uint64_t inputs = hash_of(own, retirement.departed().size());
    for (const auto& [peer, link] : links.all()) inputs += siphash13({}, peer.bytes());
    if (std::exchange(reviewed_, inputs) == inputs && !review_due_) return;
    std::vector<std::uint64_t> ended;
    stamp_.progress = 0;
    for (auto& [id, erasure] : unfinished_) {
      const bool raised = raise(erasure, self, scrubbed_.contains(id) ? Stage::done : own);
      if (step(erasure, self, links, retirement) || raised) changed(id, dirty);
      if (all_at(erasure, Stage::done)) {
        ended.push_back(id);
      } else {
        stamp_.progress += hash_of(id, erasure.servers);
      }
    }
    for (const std::uint64_t id : ended) finish(id, Event::erasure, dirty);
    review_due_ = false;
  }

  void set_missed(const Digest& missed, DirtyRows& dirty) {
    stamp_.missed = missed;
    dirty.touch(RowKind::erasure);
  }

  /// The next batch takes out bytes that must leave the disk.
  void need_scrub() { scrub_ = true; }
  /// See Node::owes_scrub. True if an erasure may now finish.
  bool owes_scrub(bool owed) {
    const bool ended = std::exchange(scrub_owed_, owed).value_or(false) && !owed;
    review_due_ = review_due_ || ended;
    return ended && !unfinished_.empty();
  }
  void scrub_began() {
    for (const auto& [id, erasure] : unfinished_) {
      if (!erasure.text && !scrub_) scrubbing_.insert(id);
    }
  }
  /// True if an erasure may now finish.
  bool scrub_ended() {
    scrubbed_ = std::exchange(scrubbing_, {});
    review_due_ = review_due_ || !scrubbed_.empty();
    return !scrubbed_.empty();
  }
  bool take_scrub() { return std::exchange(scrub_, false); }

  /// What a node keeps of this when it takes over under a new id, whose clocks start again.
  [[nodiscard]] Erasures successor() const {
    Erasures next = *this;
    for (auto& [id, erasure] : next.unfinished_) erasure.dck = 0;
    return next;
  }

  void append_row_keys(std::vector<std::string>& keys) const {
    if (stamp_.missed.count > 0) keys.push_back(row_key(RowKind::erasure));
    for (const auto& [id, event] : events_) keys.push_back(numbered_row_key(RowKind::erasure, id));
  }

  /// Writes what is held under a key. False if that is nothing.
  bool save_row(OutputArchive& archive, const RowKey& key) const {
    if (key.path.empty()) {
      archive(stamp_.missed);
      return stamp_.missed.count > 0;
    }
    const std::uint64_t id = key.number();
    const Erasure* erasure = lookup(unfinished_, id);
    archive(events_.at(id), erasure != nullptr);
    if (erasure != nullptr) archive(*erasure, erasure->dck);
    return true;
  }

  void load_row(InputArchive& archive, const RowKey& key) {
    if (key.path.empty()) {
      archive(stamp_.missed);
      return;
    }
    const std::uint64_t id = key.number();
    insert(id, load_enum(archive, Event::refill));
    if (archive.read<bool>()) archive(unfinished_[id], unfinished_[id].dck);
    review_due_ = true;
  }

  void save(auto& archive) const {
    archive(events_, unfinished_, latest_, stamp_, scrub_);
    for (const auto& [id, erasure] : unfinished_) archive(erasure.dck);
  }

 private:
  // A peer that lacks an earlier one asks for all.
  static constexpr std::size_t max_latest = 16;

  static bool raise(Erasure& erasure, const Id& server, Stage stage) {
    const auto [entry, added] = erasure.servers.try_emplace(server, stage);
    return added || std::exchange(entry->second, std::max(entry->second, stage)) < stage;
  }

  static bool all_at(const Erasure& erasure, Stage stage) {
    return std::ranges::all_of(erasure.servers, [&](const auto& it) { return it.second >= stage; });
  }

  bool step(Erasure& erasure, const Id& self, const Links& links, const Retirement& retirement) {
    bool moved = false;
    for (const auto& [peer, link] : links.all()) {
      if (erasure.text) moved |= raise(erasure, peer, Stage::awaited);
    }
    for (const auto& [server, how] : retirement.departed()) {
      if (erasure.servers.contains(server)) moved |= raise(erasure, server, Stage::done);
    }
    if (erasure.text && all_at(erasure, Stage::delivered)) {
      erasure.text.reset();
      moved = scrub_ = true;
    }
    const bool on_disk = scrub_owed_.has_value() && (scrub_ || *scrub_owed_);
    if (!erasure.text && !on_disk) moved |= raise(erasure, self, Stage::done);
    return moved;
  }

  bool insert(std::uint64_t id, Event event) {
    if (!events_.emplace(id, event).second) return false;
    (event == Event::erasure ? stamp_.erasures : stamp_.resets).add(id);
    return true;
  }

  void changed(std::uint64_t id, DirtyRows& dirty) {
    dirty.touch_erasure(id);
    review_due_ = true;
  }

  void mention(std::uint64_t id) {
    if (std::ranges::count(latest_, id) > 0) return;
    if (latest_.size() == max_latest) latest_.erase(latest_.begin());
    latest_.push_back(id);
  }

  std::map<std::uint64_t, Event> events_;
  std::map<std::uint64_t, Erasure> unfinished_;
  ErasureStamp stamp_;
  // These are not stored.
  std::vector<std::uint64_t> latest_;  // finished events that a peer may well lack
  std::uint64_t reviewed_ = 0;         // a hash of what review() last saw
  bool review_due_ = false;
  bool scrub_ = false;
  std::optional<bool> scrub_owed_;     // none if each scrub ends before its batch counts as stored
  std::set<std::uint64_t> scrubbing_;  // erasures whose text had gone when the scrub began
  std::set<std::uint64_t> scrubbed_;
};

}  // namespace detail
}  // namespace handoff
