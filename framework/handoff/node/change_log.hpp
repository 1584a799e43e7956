#pragma once

#include <algorithm>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <handoff/core/table.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Gives back the memory of a table that was once far larger. Amortised O(1) for each erasure.
void shrink(auto& table) {
  constexpr std::size_t slack = 1024;
  if (table.bucket_count() > (8 * table.size()) + slack) table.rehash(0);
}

/// How much of a ChangeLog someone has. Of two cursors, the greater is further on.
struct Cursor {
  std::uint64_t seen = 0;   // the holder has every change up to this position
  std::uint64_t after = 0;  // the pass under way has listed the keys born up to this position
  std::uint64_t span = 0;   // that pass covers this many changes after `seen`; 0 if there is none

  [[nodiscard]] bool in_pass() const { return span > 0; }

  friend auto operator<=>(const Cursor&, const Cursor&) = default;

  void serialize(auto& archive) { archive(seen, after, span); }
};

/// Numbers the changes to keys. Whoever has seen them up to one position can ask for the keys that
/// changed since, so the log needs no state for each reader. Amortised O(log n) for each key.
///
/// A *pass* lists the changed keys, a page at a time, in order of *birth*: the position of their
/// first change. In order of last change, keys that kept changing would keep it from ever ending.
class ChangeLog {
 public:
  ChangeLog() = default;
  ChangeLog(ChangeLog&&) = default;
  ChangeLog& operator=(ChangeLog&&) = default;
  ~ChangeLog() = default;

  ChangeLog(const ChangeLog& other)
      : keys_(other.keys_), latest_(other.latest_), end_(other.end_), swept_(other.swept_) {
    for (Key& key : keys_) key.entry = &*indices_.insert(*key.entry).first;
  }
  ChangeLog& operator=(const ChangeLog& other) { return *this = ChangeLog(other); }

  /// The position of the latest change. The first is 1.
  [[nodiscard]] std::uint64_t end() const { return end_; }

  /// Whether this log can have given the cursor.
  [[nodiscard]] bool holds(const Cursor& cursor) const {
    return cursor.seen <= end_ && cursor.span <= end_ - cursor.seen;
  }

  [[nodiscard]] bool contains(std::string_view key) const { return indices_.contains(key); }

  void touch(std::string_view key) {
    ++end_;
    auto entry = indices_.find(key);
    if (entry == indices_.end()) {
      entry = indices_.emplace(key, keys_.size()).first;
      keys_.push_back({end_, end_, &*entry});
    }
    keys_[entry->second].position = end_;
    if (latest_.size() < levels_needed()) {
      rebuild_levels();
    } else {
      raise_levels(entry->second);
    }
  }

  /// Calls `visit(key)` on each key last changed after `from`.
  void since(std::uint64_t from, const auto& visit) const {
    for (auto at = next_changed(0, from); at < keys_.size(); at = next_changed(at + 1, from)) {
      visit(keys_[at].entry->first);
    }
  }

  /// Goes on with the cursor's pass, or starts one that reaches to the present end. Calls
  /// `visit(key)` on each key that is due, and stops before the first for which that is false.
  Cursor pass(const Cursor& from, const auto& visit) const {
    const auto next = [&](std::size_t at) { return next_changed(at, from.seen); };
    return pass_by(from, next, visit);
  }

  /// The same for these keys only, at a cost that follows their number.
  Cursor pass(const Cursor& from, const std::vector<std::string>& only, const auto& visit) const {
    std::vector<std::size_t> due{keys_.size()};
    for (const std::string& key : only) {
      const auto entry = indices_.find(key);
      if (entry != indices_.end() && keys_[entry->second].position > from.seen) {
        due.push_back(entry->second);
      }
    }
    std::sort(due.begin(), due.end());
    const auto next = [&](std::size_t at) { return *std::lower_bound(due.begin(), due.end(), at); };
    return pass_by(from, next, visit);
  }

  /// Forgets every key. Positions are not used again.
  void clear() {
    // Assigning {} would keep the memory of the largest burst, and wipe it again each time.
    indices_ = decltype(indices_)();
    keys_ = decltype(keys_)();
    latest_.clear();
    swept_ = 0;
  }

  /// Forgets the keys that are `gone`, `at_once` or when the log has doubled. A leaf can vanish
  /// without a change of its own, as when a window moves on. If `gone` throws, nothing is
  /// forgotten.
  void sweep(const auto& gone, bool at_once = false) {
    constexpr std::size_t slack = 16;
    if (!at_once && keys_.size() <= (2 * swept_) + slack) return;
    std::vector<Entry*> erased;
    for (const Key& key : keys_) {
      if (gone(key.entry->first)) erased.push_back(key.entry);
    }
    swept_ = keys_.size() - erased.size();
    if (erased.empty()) return;
    for (const Entry* entry : erased) {
      keys_[entry->second].entry = nullptr;
      indices_.erase(indices_.find(entry->first));
    }
    std::erase_if(keys_, [](const Key& key) { return key.entry == nullptr; });
    for (std::size_t at = 0; at < keys_.size(); ++at) keys_[at].entry->second = at;
    keys_.shrink_to_fit();
    shrink(indices_);
    rebuild_levels();
  }

  /// Says that no key is gone, which puts off the next sweep.
  void mark_swept() { swept_ = keys_.size(); }

  void save(auto& archive) const {
    archive(end_, keys_.size());
    for (const Key& key : keys_) archive(key.birth, key.position, key.entry->first);
  }

 private:
  using Entry = std::pair<const std::string, std::size_t>;

  struct Key {
    std::uint64_t birth;
    std::uint64_t position;  // of its last change
    Entry* entry;            // in indices_
  };

  static constexpr unsigned fan_bits = 4;

  Cursor pass_by(Cursor cursor, const auto& next, const auto& visit) const {
    if (!cursor.in_pass()) cursor = {.seen = cursor.seen, .span = end_ - cursor.seen};
    const std::uint64_t horizon = cursor.seen + cursor.span;
    const auto first = std::partition_point(
        keys_.begin(), keys_.end(), [&](const Key& key) { return key.birth <= cursor.after; });
    for (std::size_t at = next(static_cast<std::size_t>(first - keys_.begin()));
         at < keys_.size() && keys_[at].birth <= horizon; at = next(at + 1)) {
      if (!visit(keys_[at].entry->first)) return cursor;
      cursor.after = keys_[at].birth;
    }
    return {.seen = horizon};
  }

  /// The first key from `at` on that changed after `from`; if there is none, an index past the end.
  [[nodiscard]] std::size_t next_changed(std::size_t at, std::uint64_t from) const {
    if (from >= end_) return keys_.size();
    while (at < keys_.size() && keys_[at].position <= from) {
      unsigned skipped = 0;
      for (const std::vector<std::uint64_t>& level : latest_) {
        if (level[at >> (skipped + fan_bits)] > from) break;
        skipped += fan_bits;
      }
      at = ((at >> skipped) + 1) << skipped;
    }
    return at;
  }

  [[nodiscard]] std::size_t levels_needed() const {
    std::size_t levels = 0;
    for (std::size_t blocks = keys_.size() >> fan_bits; blocks > 0; blocks >>= fan_bits) ++levels;
    return levels;
  }

  void raise_levels(std::size_t at) {
    const std::uint64_t position = keys_[at].position;
    for (std::vector<std::uint64_t>& level : latest_) {
      at >>= fan_bits;
      if (at == level.size()) level.push_back(0);
      level[at] = std::max(level[at], position);
    }
  }

  void rebuild_levels() {
    latest_ = decltype(latest_)(levels_needed());
    for (std::size_t at = 0; at < keys_.size(); ++at) raise_levels(at);
  }

  StableTable<std::string, std::size_t> indices_;  // into keys_
  std::vector<Key> keys_;                          // by birth
  /// The last change in each block of 16 keys, of 256 keys, and so on.
  std::vector<std::vector<std::uint64_t>> latest_;
  std::uint64_t end_ = 0;
  std::size_t swept_ = 0;
};

}  // namespace handoff::detail
