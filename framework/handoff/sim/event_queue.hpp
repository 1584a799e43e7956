#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <queue>
#include <vector>

namespace handoff::detail {

/// Gives events by their `time`, which is not negative, and then by `order`, which rises with each
/// push.
///
/// It is a hierarchy of timing wheels, so an event costs the same however many others wait. Only
/// those of the present short *span* are sorted, and they can be seen ahead of their turn.
template <class Event>
class EventQueue {
 public:
  [[nodiscard]] bool empty() const { return size_ == 0; }

  [[gnu::noinline, gnu::flatten]] void push(const Event& event) {
    ++size_;
    span_of(event) > span_ ? file(event) : late_.push(event);
  }

  /// The queue must not be empty.
  [[gnu::always_inline]] Event pop() {
    if (next_ == present_.size() && late_.empty()) open_span();
    --size_;
    if (late_.empty() || (next_ < present_.size() && Later()(late_.top(), present_[next_]))) {
      return present_[next_++];
    }
    const Event event = late_.top();
    late_.pop();
    return event;
  }

  /// An event that will come soon, after at least `skipped` others, or null.
  [[nodiscard]] const Event* ahead(std::size_t skipped) const {
    return next_ + skipped < present_.size() ? &present_[next_ + skipped] : nullptr;
  }

 private:
  static constexpr unsigned span_bits = 9;
  static constexpr unsigned digit_bits = (span_bits + 1) / 2;  // of a time within its span
  static constexpr unsigned wheel_bits = 6;

  struct Later {
    bool operator()(const Event& a, const Event& b) const {
      return a.time != b.time ? a.time > b.time : a.order > b.order;
    }
  };

  /// Wheel n has the events whose span first differs from the present one in its digit n.
  struct Wheel {
    std::uint64_t used = 0;  // a bit for each bucket
    std::array<std::vector<Event>, std::size_t{1} << wheel_bits> buckets;
  };

  static std::uint64_t span_of(const Event& event) {
    return static_cast<std::uint64_t>(event.time.count()) >> span_bits;
  }

  void file(const Event& event) {
    const std::uint64_t span = span_of(event);
    const auto level =
        static_cast<unsigned>(63 - std::countl_zero((span ^ span_) | 1U)) / wheel_bits;
    Wheel& wheel = wheels_[level];
    const std::size_t digit = (span >> (level * wheel_bits)) % wheel.buckets.size();
    wheel.used |= std::uint64_t{1} << digit;
    wheel.buckets[digit].push_back(event);
  }

  [[gnu::noinline, gnu::flatten]] void open_span() {
    constexpr std::size_t most_kept = 4096;
    for (unsigned level = 0;;) {
      Wheel& wheel = wheels_[level];
      if (wheel.used == 0) {
        ++level;
        continue;
      }
      std::vector<Event>& bucket =
          wheel.buckets[static_cast<std::size_t>(std::countr_zero(wheel.used))];
      wheel.used &= wheel.used - 1;
      span_ = span_of(bucket.front()) >> (level * wheel_bits) << (level * wheel_bits);
      if (present_.capacity() > most_kept) present_ = std::vector<Event>();
      present_.clear();
      present_.swap(bucket);
      if (level == 0) break;
      for (const Event& event : present_) file(event);
      level = 0;
    }
    sort_present();
    next_ = 0;
  }

  /// Events were filed by ascending `order`, so a stable sort by time will do.
  void sort_present() {
    if (present_.size() > 1) {
      sort_by_digit(present_, spare_, 0);
      sort_by_digit(spare_, present_, digit_bits);
    }
  }

  static void sort_by_digit(const std::vector<Event>& from, std::vector<Event>& to,
                            unsigned shift) {
    std::array<std::uint32_t, std::size_t{1} << digit_bits> places{};
    const auto place = [&](const Event& event) -> std::uint32_t& {
      return places[(static_cast<std::uint64_t>(event.time.count()) >> shift) % places.size()];
    };
    for (const Event& event : from) ++place(event);
    std::exclusive_scan(places.begin(), places.end(), places.begin(), std::uint32_t{0});
    to.resize(from.size());
    for (const Event& event : from) to[place(event)++] = event;
  }

  std::array<Wheel, (63 - span_bits + wheel_bits - 1) / wheel_bits> wheels_;
  std::uint64_t span_ = 0;
  std::vector<Event> present_;  // sorted
  std::vector<Event> spare_;
  std::size_t next_ = 0;                                        // in present_
  std::priority_queue<Event, std::vector<Event>, Later> late_;  // pushed during their own span
  std::size_t size_ = 0;
};

}  // namespace handoff::detail
