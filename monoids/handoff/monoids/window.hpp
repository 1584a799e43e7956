#pragma once

#include <algorithm>
#include <chrono>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/expiring.hpp>
#include <handoff/algebra/keyed.hpp>
#include <handoff/algebra/minus.hpp>
#include <handoff/algebra/show.hpp>
#include <handoff/algebra/timed.hpp>
#include <handoff/algebra/whole.hpp>
#include <handoff/codec/value.hpp>
#include <handoff/monoids/bucket_times.hpp>
#include <handoff/monoids/detail/parts.hpp>
#include <handoff/monoids/detail/rewrite.hpp>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>

namespace handoff {

/// A window's bucket, such as a minute since 1970. A negative number throws, and a fractional one
/// does not compile.
class BucketNumber {
 public:
  template <std::integral Integer>
  constexpr BucketNumber(Integer number)  // NOLINT(google-explicit-constructor): of(3, x) must work
      : value_(detail::exactly<std::uint64_t>(number, "a bucket number")) {}

  [[nodiscard]] constexpr std::uint64_t value() const { return value_; }

 private:
  std::uint64_t value_;
};

/// How far a window has moved, and what its live buckets hold.
template <class V>
struct Buckets {
  std::uint64_t head = 0;
  std::map<std::uint64_t, V> buckets;

  static constexpr std::string_view bound_class = "handoff.monoids.Buckets";
  [[nodiscard]] auto bound_arguments() const { return std::tie(head, buckets); }

  friend bool operator==(const Buckets&, const Buckets&) = default;
};

/// The last `size` buckets of another monoid: those in (head - size, head]. Callers number them.
///
/// Both operations take the higher head, combine bucket by bucket and drop what has expired. That
/// is lawful because a head never falls, even when no bucket is left: whatever one order of merges
/// drops early, every other drops in the end. So a late bucket is ignored, and one far in the
/// future expires all others for good. Monotone if `Inner` is.
///
/// With a `step`, a bucket is the time since 1970 divided by it, and the window is a TimedMonoid.
/// A value may then also hold buckets above its head. That lets servers keep and count a bucket
/// from a wrong clock without moving the head, which they set by their own clocks alone.
template <HandoffMonoid Inner>
class Window {
 public:
  using value_type = Buckets<Value<Inner>>;
  using validated_by_load = Window;

  /// Throws std::invalid_argument unless `size` is 1 or more.
  Window(Inner inner, std::int64_t size)
      : inner_(std::move(inner)), size_(static_cast<std::uint64_t>(size)) {
    if (size < 1) {
      throw std::invalid_argument("a window's size must be 1 or more, not " + std::to_string(size));
    }
  }

  /// Also throws unless `step` is from a millisecond to a century.
  Window(Inner inner, std::int64_t size, std::chrono::microseconds step)
      : Window(std::move(inner), size) {
    times_.emplace(step, size_);
  }

  [[nodiscard]] const Inner& inner() const { return inner_; }
  [[nodiscard]] std::uint64_t size() const { return size_; }

  /// None without a step.
  [[nodiscard]] const std::optional<BucketTimes>& times() const { return times_; }

  /// The bucket of a time, such as std::chrono::system_clock::now(). Throws without a step.
  template <class Unit>
  [[nodiscard]] std::uint64_t bucket_at(std::chrono::sys_time<Unit> time) const {
    if (!times_) throw std::invalid_argument("only a window with a step knows the time");
    return times_->bucket_at(std::chrono::floor<WallTime::duration>(time));
  }

  static constexpr std::string_view name() { return "window"; }

  [[nodiscard]] std::string params() const {
    return handoff::signature(inner_) + ",size=" + std::to_string(size_) +
           (times_ ? ",step=" + times_->step_text() : "");
  }

  [[nodiscard]] bool monotone() const { return handoff::is_monotone(inner_); }
  [[nodiscard]] bool infallible() const { return handoff::is_infallible(inner_); }
  [[nodiscard]] bool timed() const { return times_ || handoff::is_timed(inner_); }
  [[nodiscard]] bool subtracts() const { return handoff::subtracts(inner_); }

  static value_type zero() { return {}; }
  static bool is_zero(const value_type& x) { return x.head == 0 && x.buckets.empty(); }

  void plus(value_type& x, const value_type& y) const {
    combine(x, y, [this](Value<Inner>& a, const Value<Inner>& b) { inner_.plus(a, b); });
  }

  void join(value_type& x, const value_type& y) const {
    combine(x, y, [this](Value<Inner>& a, const Value<Inner>& b) { inner_.join(a, b); });
  }

  /// What y has expired goes too, since y can no longer say how much of it to take away.
  void minus(value_type& x, const value_type& y) const
    requires Subtractable<Inner>
  {
    raise_head(x, y.head);
    for (const auto& [number, value] : y.buckets) {
      const auto held = x.buckets.find(number);
      if (held == x.buckets.end()) continue;
      inner_.minus(held->second, value);
      if (handoff::is_zero(inner_, held->second)) x.buckets.erase(held);
    }
  }

  void pool(value_type& x, const value_type& y) const
    requires detail::HasPool<Inner>
  {
    combine(x, y, [this](Value<Inner>& a, const Value<Inner>& b) { inner_.pool(a, b); });
  }

  void retime(value_type& x, Retiming& how) const {
    if (times_) retime_head(*times_, x, how);
    if (handoff::is_timed(inner_)) {
      detail::retime_entries(inner_, x.buckets, how);
    } else if (how.goal == Retiming::Goal::tick) {
      x.buckets.clear();
    }
  }

  [[nodiscard]] bool equal(const value_type& x, const value_type& y) const {
    return x.head == y.head && std::equal(x.buckets.begin(), x.buckets.end(), y.buckets.begin(),
                                          y.buckets.end(), [this](const auto& a, const auto& b) {
                                            return a.first == b.first &&
                                                   handoff::equal(inner_, a.second, b.second);
                                          });
  }

  void validate(const value_type& x) const {
    for (const auto& [number, value] : x.buckets) {
      if ((number > x.head && !times_) || number < oldest(x)) {
        throw std::invalid_argument("bucket " + std::to_string(number) +
                                    " is outside a window of size " + std::to_string(size_) +
                                    " with head " + std::to_string(x.head));
      }
      handoff::validate(inner_, value);
    }
  }

  /// An update that only moves the head, so that buckets expire while nothing happens.
  static value_type advance(BucketNumber head) { return {.head = head.value(), .buckets = {}}; }

  /// The window with one bucket, at its head.
  [[nodiscard]] value_type single(BucketNumber bucket, Checked<Inner> given) const {
    Value<Inner> value = std::move(given);
    value_type x = advance(bucket);
    if (!handoff::is_zero(inner_, value)) x.buckets.emplace(x.head, std::move(value));
    return x;
  }

  /// One observation, in the terms of the inner monoid's `of`, in one bucket.
  template <class... Observation>
  [[nodiscard]] value_type of(BucketNumber bucket, Observation&&... observation) const {
    return single(bucket, detail::part_of(inner_, std::forward<Observation>(observation)...));
  }

  /// The same in the bucket of a time.
  template <class Unit, class... Observation>
  [[nodiscard]] value_type of(std::chrono::sys_time<Unit> time,
                              Observation&&... observation) const {
    return of(bucket_at(time), std::forward<Observation>(observation)...);
  }

  /// The value in one bucket, or zero.
  [[nodiscard]] Value<Inner> at(const value_type& x, BucketNumber bucket) const {
    const auto entry = x.buckets.find(bucket.value());
    return entry == x.buckets.end() ? inner_.zero() : entry->second;
  }

  /// The sum of the live buckets.
  [[nodiscard]] Value<Inner> total(const value_type& x) const {
    Value<Inner> sum = inner_.zero();
    for (const auto& [number, value] : x.buckets) handoff::pool(inner_, sum, value);
    return sum;
  }

  /// The head, and the inner monoid's read of each bucket.
  [[nodiscard]] auto read(const value_type& x) const {
    Buckets<decltype(detail::read_part(inner_, inner_.zero()))> result{x.head, {}};
    for (const auto& [number, value] : x.buckets) {
      result.buckets.emplace(number, detail::read_part(inner_, value));
    }
    return result;
  }

  /// Buckets from a range a little wider than the window, so that some are late and some expire.
  [[nodiscard]] value_type sample(Random& random) const
    requires detail::SampledPart<Inner>
  {
    const std::uint64_t stride = 1 + ((size_ - 1) / 4);
    const std::uint64_t bucket = random.below(1 + random.below(8)) * stride;
    value_type x = random.chance(0.1) ? advance(bucket) : single(bucket, inner_.sample(random));
    if (times_ && !x.buckets.empty() && random.chance(0.5)) x.head = 0;
    return x;
  }

  [[nodiscard]] std::string show(const value_type& x) const {
    std::string text = "{head: " + std::to_string(x.head);
    for (const auto& [number, value] : x.buckets) {
      text += ", " + std::to_string(number) + ": " + handoff::show(inner_, value);
    }
    return text + '}';
  }

  void lay_out(Layout& layout) const {
    layout.as_container(*this, &detail::rewrite_window);
    if (!times_ || !layout.is_container()) return;
    layout.untimed = {
        "window(...,size=" + std::to_string(size_) + ')', &detail::give_window_a_step,
        [size = size_](InputArchive& in, std::string& out, const Layout::Rewrite& inner) {
          return detail::take_window_step(in, out, inner, size);
        }};
  }

  void save(OutputArchive& archive, const value_type& x) const {
    archive.varint(x.head);
    archive.varint(x.buckets.size());
    for (const auto& [number, value] : x.buckets) {
      archive.varint(times_ ? number : x.head - number);
      handoff::save_value(inner_, archive, value);
    }
  }

  void load(InputArchive& archive, value_type& x) const {
    x.head = archive.varint();
    for (std::size_t n = archive.length(); n > 0; --n) {
      const std::uint64_t saved = archive.varint();
      const std::uint64_t number = times_ ? saved : x.head - saved;
      if (number < oldest(x) || (!times_ && saved > x.head)) {
        InputArchive::fail("a bucket is outside its window");
      }
      if (!x.buckets.empty() && number <= x.buckets.rbegin()->first) {
        InputArchive::fail("buckets are repeated or out of order");
      }
      Value<Inner> value = handoff::load_value(inner_, archive);
      if (handoff::is_zero(inner_, value)) InputArchive::fail("a window has a zero bucket");
      x.buckets.emplace_hint(x.buckets.end(), number, std::move(value));
    }
  }

  // The head is the leaf at the empty path. A bucket's step is its number in eight bytes, high
  // byte first, so paths sort by age. A copy of any leaf includes the head, so that merging it
  // expires the same buckets as merging the whole value would.

  void leaves(const value_type& x, LeafWalk& walk) const {
    walk.head(/*is_zero=*/x.head == 0);
    for (const auto& entry : x.buckets) {
      walk.descend(step_of(entry.first), [&] { handoff::leaves(inner_, entry.second, walk); });
    }
  }

  static constexpr bool expires() { return true; }

  void expiring(const value_type& x, const value_type& y, LeafWalk& walk) const {
    const std::uint64_t kept = std::max(oldest(x), oldest(y));
    for (const auto& entry : x.buckets) {
      if (entry.first >= kept) break;
      walk.descend(step_of(entry.first), [&] { handoff::leaves(inner_, entry.second, walk); });
    }
    if (!handoff::expires(inner_)) return;
    for (auto entry = y.buckets.lower_bound(kept); entry != y.buckets.end(); ++entry) {
      const auto held = x.buckets.find(entry->first);
      if (held == x.buckets.end()) continue;
      walk.descend(step_of(entry->first),
                   [&] { handoff::expiring(inner_, held->second, entry->second, walk); });
    }
  }

  void drop_expired(value_type& x, const value_type& y) const {
    x.buckets.erase(x.buckets.begin(), x.buckets.lower_bound(oldest(y)));
    if (handoff::expires(inner_)) detail::drop_expired_in_entries(inner_, x.buckets, y.buckets);
  }

  bool copy_leaf(value_type& into, const value_type& from, std::string_view path) const {
    raise_head(into, from.head);
    if (path.empty()) return from.head != 0;
    const auto source = from.buckets.find(number_at(path));
    if (source == from.buckets.end()) return false;
    const std::string_view rest = path.substr(step_bytes);
    const auto target = into.buckets.find(source->first);
    if (target != into.buckets.end()) {
      const bool found = handoff::copy_leaf(inner_, target->second, source->second, rest);
      if (!found && handoff::is_zero(inner_, target->second)) into.buckets.erase(target);
      return found;
    }
    Value<Inner> value = inner_.zero();
    const bool found = handoff::copy_leaf(inner_, value, source->second, rest);
    if (source->first >= oldest(into) && (found || !handoff::is_zero(inner_, value))) {
      into.buckets.emplace(source->first, std::move(value));
    }
    return found;
  }

  void move_leaf(value_type& into, value_type& from, std::string_view path) const {
    raise_head(into, from.head);
    if (path.empty()) return;
    const auto source = from.buckets.find(number_at(path));
    if (source == from.buckets.end()) return;
    const auto target = into.buckets.find(source->first);
    if (target != into.buckets.end()) {
      handoff::move_leaf(inner_, target->second, source->second, path.substr(step_bytes));
    } else {
      // A new bucket moves whole, which needs no call to the inner monoid.
      into.buckets.insert(from.buckets.extract(source));
    }
  }

 private:
  static constexpr std::size_t step_bytes = 8;

  static std::string step_of(std::uint64_t number) {
    std::string step(step_bytes, '\0');
    for (std::size_t i = step_bytes; i-- > 0; number >>= 8U) step[i] = static_cast<char>(number);
    return step;
  }

  static std::uint64_t number_at(std::string_view path) {
    std::uint64_t number = 0;
    for (const char byte : path.substr(0, step_bytes)) {
      number = (number << 8U) | static_cast<unsigned char>(byte);
    }
    return number;
  }

  [[nodiscard]] std::uint64_t oldest(const value_type& x) const {
    return x.head - std::min(x.head, size_ - 1);
  }

  void raise_head(value_type& x, std::uint64_t head) const {
    if (head <= x.head) return;
    x.head = head;
    x.buckets.erase(x.buckets.begin(), x.buckets.lower_bound(oldest(x)));
  }

  void retime_head(const BucketTimes& times, value_type& x, Retiming& how) const {
    const std::uint64_t present = times.bucket_at(how.now);
    const std::uint64_t first = x.buckets.empty() ? present : x.buckets.begin()->first;
    const std::uint64_t last = std::max(x.head, x.buckets.empty() ? 0 : x.buckets.rbegin()->first);
    if (how.ahead.empty() && times.is_ahead(last, how.now)) {
      how.ahead = times.ahead_text(last, how.now);
    }
    if (how.expired.empty() && how.goal != Retiming::Goal::tick && how.now != WallTime::max() &&
        times.expiry(first) <= how.now) {
      how.expired = times.expired_text(first, how.now);
    }
    if (!x.buckets.empty()) how.next_expiry = std::min(how.next_expiry, times.expiry(first));
    how.next_step = std::min(how.next_step, times.start(present, 1));
    x.head = 0;
    if (how.goal != Retiming::Goal::strip) raise_head(x, present);
  }

  template <class Operation>
  void combine(value_type& x, const value_type& y, const Operation& operation) const {
    raise_head(x, y.head);
    for (auto entry = y.buckets.lower_bound(oldest(x)); entry != y.buckets.end(); ++entry) {
      const auto held = x.buckets.find(entry->first);
      if (held != x.buckets.end()) {
        operation(held->second, entry->second);
        continue;
      }
      // Not a copy: a caller's value may hold zero entries, at any depth.
      Value<Inner> fresh = inner_.zero();
      operation(fresh, entry->second);
      if (!handoff::is_zero(inner_, fresh)) x.buckets.emplace(entry->first, std::move(fresh));
    }
  }

  [[no_unique_address]] Inner inner_;
  std::uint64_t size_;
  std::optional<BucketTimes> times_;
};

}  // namespace handoff
