#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/core/table.hpp>
#include <handoff/node/options.hpp>
#include <handoff/node/storage/dirty_rows.hpp>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Which of a server's named slots may be parked, and when.
///
/// A node of the first release would take a second slot for proof that its token had filled the
/// first, so only the slots of later ones are listed here. A slot's row says whether it is.
class Parking {
 public:
  [[nodiscard]] bool allows(const Id& source) const {
    return !active_.empty() && active_.contains(source);
  }
  [[nodiscard]] Time deadline() const {
    if (!due_.empty()) return Time::min();
    return active_.empty() ? Time::max() : sweep_at_;
  }

  /// A source that understands parking has sent a packet, and has a slot.
  void heard(const Id& source, DirtyRows& dirty) {
    if (active_.insert_or_assign(source, true).second) dirty.touch(RowKind::slot, source);
  }

  /// Lists a stored slot. Its source's silence counts from the start.
  void restore(const Id& source) { active_.try_emplace(source, true); }

  void slot_gone(const Id& source) { active_.erase(source); }

  /// Once in each `period`, finds the sources that were silent for the whole of it. Each call gives
  /// a slice of them, so that a crowd which vanished at once holds nobody up.
  std::vector<Id> tick(Time now, Duration period, const auto& slots) {
    if (now >= sweep_at_ && due_.empty()) {
      for (auto& [source, active] : active_) {
        if (!std::exchange(active, false)) due_.emplace_back(slots.at(source).dck, source);
      }
      // Neighbouring numbers share a row.
      std::ranges::sort(due_, std::greater(), &Due::first);
      sweep_at_ = Time::max();
    }
    arm(now, period);
    return due_.empty() ? std::vector<Id>() : next_slice();
  }

  /// All that tick() does before the deadline.
  void arm(Time now, Duration period) {
    if (active_.empty()) sweep_at_ = Time::max();
    if (sweep_at_ == Time::max() && !active_.empty()) sweep_at_ = now + period;
  }

  void shrink_to_fit() { shrink(active_); }

 private:
  using Due = std::pair<std::uint64_t, Id>;

  std::vector<Id> next_slice() {
    constexpr std::size_t slice = 4096;
    std::vector<Id> silent;
    for (std::size_t taken = 0; taken < slice && !due_.empty(); ++taken, due_.pop_back()) {
      const bool* heard = lookup(active_, due_.back().second);
      if (heard != nullptr && !*heard) silent.push_back(std::move(due_.back().second));
    }
    if (due_.empty()) due_.shrink_to_fit();
    return silent;
  }

  std::vector<Due> due_;    // by slot number, the next one last
  Table<Id, bool> active_;  // by source, whether it was heard in this period
  Time sweep_at_ = Time::max();
};

}  // namespace handoff::detail
