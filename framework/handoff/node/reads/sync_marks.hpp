#pragma once

#include <algorithm>
#include <compare>
#include <cstdint>
#include <handoff/node/storage/dirty_rows.hpp>
#include <handoff/node/storage/packed_rows.hpp>
#include <handoff/node/wire/packet.hpp>
#include <limits>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

// Lets a root that has restarted go on with its sync from where each other root has it. To send
// everything is also what shows up a root that was rolled back, so any doubt means doing that.

namespace handoff::detail {

/// Where a root's log ended at some moment of one of its starts.
struct LogEnd {
  std::uint64_t boot = 0;
  std::uint64_t end = 0;

  friend auto operator<=>(const LogEnd&, const LogEnd&) = default;

  void serialize(auto& archive) { archive(boot, end); }
};

/// What one root holds of another's log.
struct SyncMark {
  LogEnd has;     // every change up to here, and no sign in them of a rollback
  LogEnd newest;  // nothing of its entry from after here, whoever passed it on

  friend bool operator==(const SyncMark&, const SyncMark&) = default;

  void serialize(auto& archive) { archive(has, newest); }
};

/// Goes with a request's `sync`.
struct SyncNote {
  bool asks = false;                            // for the receiver's mark; there is no page
  Cursor base{};                                // the last that the receiver has acknowledged
  std::vector<std::pair<Id, LogEnd>> newest{};  // for the sender, and for the page's entries

  void serialize(auto& archive) { archive(asks, base, newest); }
};

class SyncMarks {
 public:
  // As the sender of a log.

  [[nodiscard]] bool must_ask(const Id& peer) const { return !sending_.contains(peer); }

  /// Even an empty page is worth sending, since it moves the peer's mark to this start.
  [[nodiscard]] bool owes_page(const Id& peer) const {
    const Sending* sending = lookup(sending_, peer);
    return sending != nullptr && sending->owes_page;
  }

  /// Takes a peer's answer, and returns the cursor to go on from.
  Cursor resume(const Id& peer, const SyncMark& mark, std::uint64_t boot, const BlockIndex& index,
                DirtyRows& dirty) {
    const Stored* stored = lookup(stored_, peer);
    const std::uint64_t then = mark.has.boot;
    std::optional<Cursor> from;
    if (stored != nullptr && stored->vouched == then && then < boot && mark.newest.boot == then &&
        index.carry_over(then, {.seen = mark.newest.end})) {
      from = index.carry_over(then, {.seen = mark.has.end});
    }
    if (then < boot) change(peer, dirty, [&](Stored& it) { it.vouched = boot; });
    sending_[peer] = {.acknowledged = from.value_or(Cursor{}), .owes_page = from.has_value()};
    return from.value_or(Cursor{});
  }

  /// True if that is progress.
  bool acknowledged(const Id& peer, const Cursor& cursor) {
    Sending* sending = lookup(sending_, peer);
    if (sending == nullptr) return false;
    sending->acknowledged = std::max(sending->acknowledged, cursor);
    return std::exchange(sending->owes_page, false);
  }

  template <HandoffMonoid M>
  [[nodiscard]] SyncNote note_for(const Message<M>& page, LogEnd own) const {
    SyncNote note{.base = sending_.at(page.to).acknowledged, .newest = {{page.from, own}}};
    for (const auto& [root, value] : page.vals) {
      const Stored* stored = lookup(stored_, root);
      if (stored != nullptr && stored->mark.newest.boot > 0) {
        note.newest.emplace_back(root, stored->mark.newest);
      }
    }
    return note;
  }

  // As its receiver.

  [[nodiscard]] SyncMark mark_of(const Id& peer) const {
    const Stored* stored = lookup(stored_, peer);
    return stored == nullptr ? SyncMark{} : stored->mark;
  }

  /// Notes a page that has been merged. One from the first release has no note. A `disputed` page
  /// may show a rollback, so it counts only once its sender has outlived the reply.
  template <HandoffMonoid M>
  void take(const Message<M>& page, const LogPosition& reached, const std::optional<SyncNote>& note,
            bool disputed, DirtyRows& dirty) {
    const std::map<Id, LogEnd> newest =
        note ? std::map<Id, LogEnd>(note->newest.begin(), note->newest.end())
             : std::map<Id, LogEnd>();
    const auto raise = [&](const Id& root) {
      const LogEnd* told = lookup(newest, root);
      if (root == page.to || (told == nullptr && !stored_.contains(root))) return;
      change(root, dirty, [&](Stored& it) {
        const LogEnd unknown{it.mark.newest.boot, std::numeric_limits<std::uint64_t>::max()};
        it.mark.newest = std::max(it.mark.newest, told != nullptr ? *told : unknown);
      });
    };
    raise(page.from);
    for (const auto& [root, value] : page.vals) raise(root);
    if (!note) return;
    change(page.from, dirty, [&](Stored& it) {
      // The sender relies on acknowledgements, which this root may have been rolled back behind.
      const bool adjoins = note->base <= it.reached.cursor;
      const LogPosition now = adjoins ? reached : LogPosition{.boot = reached.boot};
      const std::uint64_t seen = adjoins && disputed ? note->base.seen : now.cursor.seen;
      it.reached = std::max(it.reached, now);
      it.mark.has = std::max(it.mark.has, {now.boot, seen});
    });
  }

  /// Some root has given up entries, so all send their whole logs again.
  void start_again(DirtyRows& dirty) {
    for (auto& [peer, sending] : sending_) sending.acknowledged = {};
    for (auto& [root, stored] : stored_) {
      stored.mark.has = {};
      stored.reached = {};
      dirty.touch(RowKind::mark, root);
    }
  }

  void append_row_keys(std::vector<std::string>& keys) const {
    for (const auto& [root, stored] : stored_) keys.push_back(row_key(RowKind::mark, root));
  }

  bool save_row(OutputArchive& archive, const RowKey& key) const {
    return save_entry(archive, stored_, key.first);
  }

  void load_row(InputArchive& archive, const RowKey& key) { archive(stored_[key.first]); }

  void save(auto& archive) const {
    archive(stored_.size(), sending_.size());
    for (const auto& [root, stored] : stored_) archive(root, stored);
    for (const auto& [peer, sending] : sending_) {
      archive(peer, sending.acknowledged, sending.owes_page);
    }
  }

 private:
  struct Stored {
    SyncMark mark;
    LogPosition reached;  // by pages with no gap between them
    // This root's last start that found the other's mark to be of an earlier one. A rollback uses
    // the numbers of starts again, so a mark of any other start may be from a future that is gone.
    std::uint64_t vouched = 0;

    friend bool operator==(const Stored&, const Stored&) = default;

    void serialize(auto& archive) { archive(mark, reached, vouched); }
  };

  struct Sending {
    Cursor acknowledged;
    bool owes_page = false;
  };

  void change(const Id& root, DirtyRows& dirty, const auto& edit) {
    const auto [entry, is_new] = stored_.try_emplace(root);
    const Stored before = entry->second;
    edit(entry->second);
    if (is_new || entry->second != before) dirty.touch(RowKind::mark, root);
  }

  std::map<Id, Stored> stored_;
  std::map<Id, Sending> sending_;  // the peers that have answered in this start
};

}  // namespace handoff::detail
