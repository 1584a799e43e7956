#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/node/reads/reader.hpp>
#include <map>
#include <vector>

namespace handoff::detail {

/// A reader that wants fresh values, which this server must first fetch from a lower tier.
class WaitingReader {
 public:
  Tier tier = 0;
  bool extended = false;

  /// Has `own` fetch `selection` for the read. False if it does so already, or has no room.
  bool wait(const Read& read, const Selection& selection, Reader& own) {
    // These bound memory. A read that is left out is asked again.
    constexpr std::size_t max_reads = 4096;
    constexpr std::size_t max_rounds = 100'000;
    const RoundId& id = read.request.round;
    if (Waiting* known = lookup(reads_, id)) {
      LogPosition& position = known->read.request.position;
      position = std::max(position, read.request.position);
      return false;
    }
    if (!extended && !reads_.empty() && (reads_.begin()->first < id || any_served(own))) {
      reads_.clear();
    }
    if (reads_.size() >= (extended ? max_reads : 1) || own.unserved() >= max_rounds) return false;
    reads_.emplace(id, Waiting{read, own.serve(selection)});
    return true;
  }

  /// Adds the reads that need wait no longer to those that a reply will answer.
  void add_served(std::vector<Read>& reads, const Reader& own) const {
    for (const auto& entry : reads_) {
      if (reads.size() >= (extended ? max_reads_in_packet : 1)) return;
      const auto is_same = [&](const Read& read) { return read.request.round == entry.first; };
      if (own.served(entry.second.ticket) && std::ranges::none_of(reads, is_same)) {
        reads.push_back(entry.second.read);
      }
    }
  }

  [[nodiscard]] bool any_served(const Reader& own) const {
    return std::ranges::any_of(reads_,
                               [&](const auto& it) { return own.served(it.second.ticket); });
  }

  /// Ends a read's wait, if its fresh value has come.
  bool take_if_fresh(const RoundId& id, const Reader& own) {
    const Waiting* waiting = lookup(reads_, id);
    return waiting != nullptr && own.served(waiting->ticket) && reads_.erase(id) > 0;
  }

  [[nodiscard]] bool empty() const { return reads_.empty(); }

  void save(auto& archive) const { archive(reads_); }

 private:
  struct Waiting {
    Read read;
    std::uint64_t ticket = 0;

    void save(auto& archive) const { archive(read, ticket); }
  };

  std::map<RoundId, Waiting> reads_;
};

}  // namespace handoff::detail
