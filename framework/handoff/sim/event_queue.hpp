#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/node/options.hpp>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Names a connection between two actors. It is positive at the one that dialled, and the same
/// number with a minus at the other. 0 is for a message that needs no connection.
using Channel = std::int32_t;

struct SimEvent {
  enum class Kind : std::uint8_t { deliver, wake, workload, crash, heal };

  Time time;
  Kind kind;
  std::uint32_t subject = 0;  // A site, or a workload's own number.
  std::uint32_t sender = 0;   // This and the rest are for a delivery.
  Channel channel = 0;
  std::string bytes{};
};

/// What is to happen, by time and then in the order of planning.
class EventQueue {
 public:
  [[nodiscard]] bool empty() const { return heap_.empty(); }

  void push(SimEvent event) {
    if (free_.empty()) {
      free_.push_back(events_.size());
      events_.emplace_back();
    }
    heap_.push_back({event.time, planned_++, free_.back()});
    events_[free_.back()] = std::move(event);
    free_.pop_back();
    std::push_heap(heap_.begin(), heap_.end());
  }

  SimEvent pop() {
    std::pop_heap(heap_.begin(), heap_.end());
    free_.push_back(heap_.back().index);
    heap_.pop_back();
    return std::move(events_[free_.back()]);
  }

 private:
  // The heap moves an entry many times, so the event itself is kept apart.
  struct Entry {
    Time time;
    std::uint64_t order;
    std::size_t index;

    bool operator<(const Entry& other) const {
      return time != other.time ? time > other.time : order > other.order;
    }
  };

  std::vector<Entry> heap_;
  std::vector<SimEvent> events_;
  std::vector<std::size_t> free_;
  std::uint64_t planned_ = 0;
};

}  // namespace handoff::detail
