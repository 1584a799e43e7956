#pragma once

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
  [[nodiscard]] Time deadline() const { return active_.empty() ? Time::max() : sweep_at_; }

  /// A source that understands parking has sent a packet, and has a slot.
  void heard(const Id& source, DirtyRows& dirty) {
    if (active_.insert_or_assign(source, true).second) dirty.touch(RowKind::slot, source);
  }

  /// Lists a stored slot. Its source's silence counts from the start.
  void restore(const Id& source) { active_.try_emplace(source, true); }

  void slot_gone(const Id& source) { active_.erase(source); }

  /// Once in each `period`, gives the sources that were silent for the whole of it.
  std::vector<Id> tick(Time now, Duration period) {
    std::vector<Id> silent;
    if (now >= sweep_at_) {
      for (auto& [source, active] : active_) {
        if (!std::exchange(active, false)) silent.push_back(source);
      }
    }
    if (now >= sweep_at_ || active_.empty()) sweep_at_ = Time::max();
    if (sweep_at_ == Time::max() && !active_.empty()) sweep_at_ = now + period;
    return silent;
  }

  void shrink_to_fit() { shrink(active_); }

 private:
  Table<Id, bool> active_;  // by source, whether it was heard in this period
  Time sweep_at_ = Time::max();
};

}  // namespace handoff::detail
