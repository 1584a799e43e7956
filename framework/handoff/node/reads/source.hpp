#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/reads/cursors.hpp>
#include <handoff/node/reads/key_set.hpp>
#include <limits>
#include <map>
#include <optional>
#include <utility>
#include <vector>

namespace handoff::detail {

/// A fetch of a selection by way of a root, after a flush.
struct Round {
  KeySet keys;
  std::uint64_t flush_ticket = 0;
  std::uint64_t served = 0;  // the ticket, if the round is for a server's readers

  void save(auto& archive) const { archive(keys, flush_ticket, served); }
};

/// What a reader has from one server, and what it still asks of it. A round is split into *parts*,
/// one for each cursor. The parts of all rounds take turns, so none waits for another to end.
class Source {
 public:
  /// What a page has done.
  struct Taken {
    bool progress = false;                 // it is worth asking again at once
    std::optional<std::uint64_t> ended{};  // the number of a round
  };

  /// Splits the rounds that are new here. `new_id()` names each part.
  void plan(const std::map<std::uint64_t, Round>& rounds, bool extended, const auto& new_id) {
    extended_ = extended;
    for (auto entry = rounds.upper_bound(planned_); entry != rounds.end(); ++entry) {
      const auto& [number, round] = *entry;
      planned_ = number;
      Plan& plan = plans_[number];
      plan.served = round.served != 0;
      for (Read& read : cursors_.plan(round.keys.selection(), extended)) {
        const RoundId id = read.request.round = new_id();
        Part& part = parts_[id] = {std::move(read), number, round.flush_ticket};
        join_queue(part);
        plan.parts.push_back(id);
      }
      plan.unfinished = plan.parts.size();
    }
  }

  /// The parts whose turn it is. `flushed(ticket)` tells whether one may ask for a fresh value.
  [[nodiscard]] std::vector<Read> request(const auto& flushed) const {
    constexpr std::size_t max_bytes = std::size_t{256} << 10U;  // but for the largest read
    std::vector<Read> reads;
    std::size_t total = 0;
    std::size_t largest = 0;
    for (const auto& [turn, id] : queue_) {
      const Part& part = parts_.at(id);
      const std::size_t bytes = bytes_of(part.read.request.selection);
      total += bytes;
      largest = std::max(largest, bytes);
      if (total - largest > max_bytes) break;
      reads.push_back(part.read);
      reads.back().request.fresh = !part.goal && flushed(part.flush_ticket);
      if (!extended_ || reads.size() == max_reads_in_packet) break;
    }
    return reads;
  }

  [[nodiscard]] bool asks(const RoundId& id) const { return parts_.contains(id); }

  /// Notes a page that has been merged.
  Taken take(const ReadReply& page) {
    Part* part = lookup(parts_, page.round);
    if (part == nullptr) return {};
    LogPosition& position = part->read.request.position;
    const bool advanced = position < page.position;
    position = std::max(position, page.position);
    const bool new_goal = part->update_goal(page);
    const bool has_goal = part->goal && part->goal->boot == page.position.boot;
    if (has_goal && page.position.cursor.seen >= part->goal->cursor.seen) {
      return {.progress = true, .ended = finish(*part, page.position)};
    }
    // Without extensions, a server waits for the fresh value of only one read of each reader.
    if (extended_ || part->goal) join_queue(*part);
    return {.progress = new_goal || (advanced && (has_goal || page.position.cursor.in_pass()))};
  }

  /// The round has ended, here or elsewhere, or was given up.
  void drop(std::uint64_t round) {
    const auto plan = plans_.extract(round);
    if (!plan) return;
    for (const RoundId& id : plan.mapped().parts) {
      if (const auto part = parts_.extract(id)) queue_.erase(part.mapped().turn);
    }
  }

  void mind_rest() { cursors_.mind_rest(); }

  /// Whether one part is all that it asks, from the very start.
  [[nodiscard]] bool is_untouched() const {
    if (parts_.size() != 1) return false;
    const Read& read = parts_.begin()->second.read;
    return !read.except && read.request.position == LogPosition{} &&
           plans_.begin()->second.parts.size() == 1;
  }

  void save(auto& archive) const {
    archive(cursors_, plans_, queue_.size());
    for (const auto& [turn, id] : queue_) {
      const Part& part = parts_.at(id);
      archive(part.read, part.goal);
    }
  }

 private:
  struct Part {
    Read read;
    std::uint64_t round = 0;
    std::uint64_t flush_ticket = 0;
    // The part ends where the server's log ended at its first fresh page. The log's present end
    // might never be reached, since keys can change faster than pages come.
    std::optional<LogPosition> goal{};
    std::uint64_t turn = 0;

    /// True if the page sets the goal, or shows that its server has restarted since.
    bool update_goal(const ReadReply& page) {
      if (goal ? page.position.boot <= goal->boot : !page.fresh) return false;
      goal.reset();
      if (page.fresh) goal = {page.position.boot, {.seen = page.end}};
      return true;
    }
  };

  struct Plan {
    std::vector<RoundId> parts;
    std::size_t unfinished = 0;
    bool served = false;
    std::optional<LogPosition> least;    // that a finished part has reached
    std::vector<std::string> excepting;  // prefixes that are whole only once every part has ended

    void save(auto& archive) const { archive(parts, least, excepting); }
  };

  // A server's readers may name any number of keys that nobody has. One without a cursor costs its
  // value at each read.
  static constexpr std::size_t max_served_keys = 100'000;

  static std::size_t bytes_of(const Selection& selection) {
    std::size_t bytes = 0;
    for (const auto* texts : {&selection.keys, &selection.prefixes}) {
      for (const std::string& text : *texts) bytes += 1 + text.size();
    }
    return bytes;
  }

  void join_queue(Part& part) {
    queue_.erase(part.turn);
    part.turn = ++turns_;
    queue_.emplace(part.turn, part.read.request.round);
  }

  std::optional<std::uint64_t> finish(Part& part, const LogPosition& page) {
    const LogPosition reached{page.boot, {.seen = page.cursor.seen}};
    const std::uint64_t round = part.round;
    Plan& plan = plans_.at(round);
    Selection& selection = part.read.request.selection;
    if (!part.read.except) {
      cursors_.reach_rest(reached);
    } else if (*part.read.except != Selection{}) {
      std::ranges::move(std::exchange(selection.prefixes, {}), std::back_inserter(plan.excepting));
    }
    cursors_.reach(selection, reached,
                   plan.served ? max_served_keys : std::numeric_limits<std::size_t>::max());
    plan.least = std::min(plan.least.value_or(reached), reached);
    queue_.erase(part.turn);
    parts_.erase(RoundId(part.read.request.round));
    if (--plan.unfinished > 0) return std::nullopt;
    cursors_.reach({.keys = {}, .prefixes = std::move(plan.excepting)}, *plan.least, 0);
    return round;
  }

  Cursors cursors_;
  std::map<std::uint64_t, Plan> plans_;  // by round
  std::map<RoundId, Part> parts_;
  std::map<std::uint64_t, RoundId> queue_;  // by turn
  std::uint64_t planned_ = 0;               // the last round
  std::uint64_t turns_ = 0;
  bool extended_ = false;
};

}  // namespace handoff::detail
