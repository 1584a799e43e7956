#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <handoff/node/reads/read_list.hpp>
#include <iterator>
#include <map>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff::detail {

/// How far a reader has each key and each prefix in one server's log. An entry is kept only while
/// it is ahead of every prefix that covers it, and a lookup costs O(log n) for each such prefix.
class Cursors {
 public:
  /// The reads that together get what is new under `selection`, of which no text covers another.
  /// Only an `extended` server takes exceptions, or several reads at once.
  [[nodiscard]] std::vector<Read> plan(const Selection& selection, bool extended) const {
    Plan parts;
    for (const std::string& key : selection.keys) {
      const LogPosition* own = lookup(keys_, key);
      parts[own != nullptr ? *own : covering(key)].request.selection.keys.push_back(key);
    }
    std::size_t room = extended ? max_exception_bytes : 0;
    for (const std::string& prefix : selection.prefixes) {
      plan_prefix(parts, prefix, covering(prefix), room);
    }
    if (!extended) merge_small_parts(parts);
    std::vector<Read> reads;
    bool has_rest = false;
    for (auto& [position, read] : parts) {
      read.request.position = extended ? position : std::min(position, rest_);
      if (extended && !read.except && (position > rest_ || (rest_matters_ && position < rest_))) {
        read.except.emplace();
      }
      has_rest = has_rest || !read.except;
      reads.push_back(std::move(read));
    }
    if (!has_rest) reads.emplace_back().request.position = rest_;
    return reads;
  }

  /// The reader has what is in no map up to here.
  void reach_rest(const LogPosition& position) { rest_ = std::max(rest_, position); }

  /// There is something in no map, so it is worth a read of its own.
  void mind_rest() { rest_matters_ = true; }

  /// The reader has these keys up to here. No more named ones are added once there are `max_keys`.
  void reach(const Selection& selection, const LogPosition& position, std::size_t max_keys) {
    for (const std::string& prefix : selection.prefixes) {
      if (position <= covering(prefix)) continue;
      drop_overtaken(prefixes_, prefix, position);
      drop_overtaken(keys_, prefix, position);
      prefixes_[prefix] = position;
    }
    for (const std::string& key : selection.keys) {
      if (LogPosition* own = lookup(keys_, key)) {
        *own = std::max(*own, position);
      } else if (keys_.size() < max_keys && position > covering(key)) {
        keys_.emplace(key, position);
      }
    }
  }

  [[nodiscard]] std::size_t size() const { return keys_.size() + prefixes_.size(); }

  void save(auto& archive) const { archive(keys_, prefixes_, rest_, rest_matters_); }

 private:
  using Entries = std::map<std::string, LogPosition, std::less<>>;
  using Plan = std::map<LogPosition, Read>;

  // Exceptions go with every request of a download, so many would cost more than they save.
  static constexpr std::size_t max_exception_bytes = std::size_t{16} << 10U;

  /// The position of the longest prefix of `text`, which is the furthest.
  [[nodiscard]] LogPosition covering(std::string_view text) const {
    while (true) {
      const auto after = prefixes_.upper_bound(text);
      if (after == prefixes_.begin()) return {};
      const auto& [prefix, position] = *std::prev(after);
      if (text.starts_with(prefix)) return position;
      text = {text.begin(), std::ranges::mismatch(text, prefix).in1};
    }
  }

  /// What is ahead under the prefix is excepted from it, and read from its own cursor.
  void plan_prefix(Plan& parts, const std::string& prefix, const LogPosition& position,
                   std::size_t& room) const {
    const auto fits = [&](const auto& entry, const Entries& entries) {
      constexpr std::size_t overhead = 16;
      if (entry == entries.end() || !entry->first.starts_with(prefix)) return false;
      const std::size_t bytes = overhead + entry->first.size();
      if (bytes > room) return false;
      room -= bytes;
      return true;
    };
    const auto beyond = [](const Entries& entries, std::string text) {
      while (!text.empty() && text.back() == '\xff') text.pop_back();
      if (text.empty()) return entries.end();
      text.back() = static_cast<char>(static_cast<unsigned char>(text.back()) + 1);
      return entries.lower_bound(text);
    };
    Read& read = parts[position];
    read.request.selection.prefixes.push_back(prefix);
    const auto except = [&]() -> Selection& {
      return read.except ? *read.except : read.except.emplace();
    };
    std::vector<std::string> inner;
    for (auto entry = prefixes_.upper_bound(prefix); fits(entry, prefixes_);
         entry = beyond(prefixes_, entry->first)) {
      inner.push_back(entry->first);
      except().prefixes.push_back(entry->first);
      plan_prefix(parts, entry->first, entry->second, room);
    }
    auto next_inner = inner.begin();
    for (auto entry = keys_.lower_bound(prefix); entry != keys_.end();) {
      if (next_inner != inner.end() && *next_inner <= entry->first) {
        if (entry->first.starts_with(*next_inner)) entry = beyond(keys_, *next_inner);
        ++next_inner;
        continue;
      }
      if (!fits(entry, keys_)) break;
      except().keys.push_back(entry->first);
      parts[entry->second].request.selection.keys.push_back(entry->first);
      ++entry;
    }
  }

  /// Where each read takes a round trip, a few named keys are not worth one. They share the least
  /// of their cursors.
  static void merge_small_parts(Plan& parts) {
    constexpr std::size_t few = 8;
    if (parts.size() <= few) return;
    std::vector<std::string>* merged = nullptr;
    for (auto part = parts.upper_bound({}); part != parts.end();) {
      Selection& selection = part->second.request.selection;
      const bool small = selection.prefixes.empty() && selection.keys.size() <= few;
      if (small && merged != nullptr) {
        std::ranges::move(selection.keys, std::back_inserter(*merged));
        part = parts.erase(part);
        continue;
      }
      if (small) merged = &selection.keys;
      ++part;
    }
  }

  static void drop_overtaken(Entries& entries, const std::string& prefix,
                             const LogPosition& position) {
    auto entry = entries.lower_bound(prefix);
    while (entry != entries.end() && entry->first.starts_with(prefix)) {
      entry = entry->second <= position ? entries.erase(entry) : std::next(entry);
    }
  }

  Entries keys_;
  Entries prefixes_;
  LogPosition rest_;  // of what is in no map
  bool rest_matters_ = false;
};

}  // namespace handoff::detail
