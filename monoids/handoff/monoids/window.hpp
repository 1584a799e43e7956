#pragma once

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/keyed.hpp>
#include <handoff/algebra/minus.hpp>
#include <handoff/algebra/show.hpp>
#include <handoff/algebra/whole.hpp>
#include <handoff/codec/value.hpp>
#include <handoff/monoids/detail/parts.hpp>
#include <map>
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

/// The highest bucket number seen, and what the live buckets hold.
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

  [[nodiscard]] const Inner& inner() const { return inner_; }
  [[nodiscard]] std::uint64_t size() const { return size_; }

  static constexpr std::string_view name() { return "window"; }

  [[nodiscard]] std::string params() const {
    return handoff::signature(inner_) + ",size=" + std::to_string(size_);
  }

  [[nodiscard]] bool monotone() const { return handoff::is_monotone(inner_); }
  [[nodiscard]] bool infallible() const { return handoff::is_infallible(inner_); }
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

  [[nodiscard]] bool equal(const value_type& x, const value_type& y) const {
    return x.head == y.head && std::equal(x.buckets.begin(), x.buckets.end(), y.buckets.begin(),
                                          y.buckets.end(), [this](const auto& a, const auto& b) {
                                            return a.first == b.first &&
                                                   handoff::equal(inner_, a.second, b.second);
                                          });
  }

  void validate(const value_type& x) const {
    for (const auto& [number, value] : x.buckets) {
      if (number > x.head || number < oldest(x)) {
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
    return random.chance(0.1) ? advance(bucket) : single(bucket, inner_.sample(random));
  }

  [[nodiscard]] std::string show(const value_type& x) const {
    std::string text = "{head: " + std::to_string(x.head);
    for (const auto& [number, value] : x.buckets) {
      text += ", " + std::to_string(number) + ": " + handoff::show(inner_, value);
    }
    return text + '}';
  }

  void save(OutputArchive& archive, const value_type& x) const {
    archive.varint(x.head);
    archive.varint(x.buckets.size());
    for (const auto& [number, value] : x.buckets) {
      archive.varint(x.head - number);
      handoff::save_value(inner_, archive, value);
    }
  }

  void load(InputArchive& archive, value_type& x) const {
    x.head = archive.varint();
    for (std::size_t n = archive.length(); n > 0; --n) {
      const std::uint64_t age = archive.varint();
      if (age > x.head - oldest(x)) InputArchive::fail("a bucket is outside its window");
      if (!x.buckets.empty() && x.head - age <= x.buckets.rbegin()->first) {
        InputArchive::fail("buckets are repeated or out of order");
      }
      Value<Inner> value = handoff::load_value(inner_, archive);
      if (handoff::is_zero(inner_, value)) InputArchive::fail("a window has a zero bucket");
      x.buckets.emplace_hint(x.buckets.end(), x.head - age, std::move(value));
    }
  }

  // The head is the leaf at the empty path. A bucket's step is its number in eight bytes, high
  // byte first, so paths sort by age. A copy of any leaf includes the head, so that merging it
  // expires the same buckets as merging the whole value would.

  void leaves(const value_type& x, LeafWalk& walk) const {
    if (x.head != 0) walk.leaf();
    for (const auto& entry : x.buckets) {
      walk.descend(step_of(entry.first), [&] { handoff::leaves(inner_, entry.second, walk); });
    }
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
};

}  // namespace handoff
