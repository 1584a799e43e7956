#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <handoff/node/packed/leaf_store.hpp>
#include <map>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

// A *pass* lists the leaves that changed after one position of a log, a part at a time, in order of
// path. It leaves out those that were born after it began, so it ends however fast keys come.

namespace handoff::detail {

/// How much of a log someone has. Of two cursors, the greater is further on.
struct Cursor {
  std::uint64_t seen = 0;   // the holder has every change up to this position
  std::uint64_t after = 0;  // how far the pass under way has come
  std::uint64_t span = 0;   // that pass covers this many changes after `seen`; 0 if there is none

  [[nodiscard]] bool in_pass() const { return span > 0; }

  /// Whether a log that ends there can have given this.
  [[nodiscard]] bool is_within(std::uint64_t end) const {
    return seen <= end && span <= end - seen;
  }

  friend auto operator<=>(const Cursor&, const Cursor&) = default;

  void serialize(auto& archive) { archive(seen, after, span); }
};

/// The passes of other nodes. A cursor has no room for a path, so this numbers the places at which
/// pages have stopped. A pass whose place has been forgotten starts again.
class Passes {
 public:
  /// Goes on with the cursor's pass, or starts one that reaches to the present end.
  /// `step(scan, due)` moves the scan on, or returns false to stop before its entry.
  Cursor go_on(const LeafStore& store, Cursor cursor, const auto& step) {
    if (!cursor.in_pass()) cursor = {.seen = cursor.seen, .span = store.end() - cursor.seen};
    const std::uint64_t horizon = cursor.seen + cursor.span;
    for (LeafStore::Scan scan = store.scan(path_of(cursor), cursor.seen); scan;) {
      if (step(scan, scan->birth() <= horizon)) continue;
      // The count of pages comes first, so that a later cursor is a greater one.
      const std::uint64_t pages = (cursor.after >> number_bits) + 1;
      cursor.after = (pages << number_bits) | number_of({cursor.seen, cursor.span, scan->path()});
      return cursor;
    }
    return {.seen = horizon};
  }

  /// Numbers are not used again.
  void forget_places() {
    places_.clear();
    numbers_.clear();
    bytes_ = 0;
  }

  void save(auto& archive) const { archive(places_); }

 private:
  using Place = std::tuple<std::uint64_t, std::uint64_t, std::string>;  // seen, span and path

  static constexpr unsigned number_bits = 40;
  static constexpr std::size_t max_bytes = std::size_t{4} << 20U;

  static std::size_t bytes_of(const Place& place) {
    constexpr std::size_t overhead = 100;
    return 2 * (std::get<std::string>(place).size() + overhead);
  }

  [[nodiscard]] std::string_view path_of(const Cursor& cursor) const {
    const auto place = places_.find(cursor.after & ((std::uint64_t{1} << number_bits) - 1));
    if (place == places_.end()) return {};
    const auto& [seen, span, path] = place->second;
    return seen == cursor.seen && span == cursor.span ? std::string_view(path) : std::string_view();
  }

  /// A retry gets the same number, and so the same bytes, which lets its frames fill gaps.
  std::uint64_t number_of(const Place& place) {
    if (const auto known = numbers_.find(place); known != numbers_.end()) return known->second;
    for (bytes_ += bytes_of(place); bytes_ > max_bytes && !places_.empty();) {
      const auto oldest = places_.extract(places_.begin());
      bytes_ -= bytes_of(oldest.mapped());
      numbers_.erase(oldest.mapped());
    }
    places_.emplace(++last_, place);
    return numbers_.emplace(place, last_).first->second;
  }

  std::map<std::uint64_t, Place> places_;
  std::map<Place, std::uint64_t> numbers_;
  std::uint64_t last_ = 0;
  std::size_t bytes_ = 0;
};

/// A node's own passes over its log, for work that follows what has changed.
class LogFollower {
 public:
  [[nodiscard]] bool is_behind(const LeafStore& store) const { return seen_ < store.end(); }

  /// Calls `handle(paths)` on the next of them, up to `work`. If it throws, they come again.
  void take(const LeafStore& store, std::size_t work, const auto& handle) {
    if (!is_behind(store)) return;
    if (horizon_ == seen_) horizon_ = store.end();
    std::vector<std::string> paths;
    LeafStore::Scan scan = store.scan(next_, seen_);
    for (std::size_t spent = 0; scan && spent < work; scan.next()) {
      if (scan->birth() <= horizon_) paths.push_back(scan->path());
      spent += scan->body().size() + leaf_work;
    }
    const bool ended = !scan;
    std::string next = ended ? std::string() : scan->path();
    handle(paths);
    next_ = std::move(next);
    if (ended) seen_ = horizon_;
  }

 private:
  std::uint64_t seen_ = 0;
  std::uint64_t horizon_ = 0;
  std::string next_;
};

}  // namespace handoff::detail
