#pragma once

#include <concepts>
#include <cstddef>
#include <handoff/algebra/expiring.hpp>
#include <handoff/algebra/keyed.hpp>
#include <handoff/algebra/minus.hpp>
#include <handoff/algebra/scope.hpp>
#include <handoff/algebra/show.hpp>
#include <handoff/algebra/timed.hpp>
#include <handoff/algebra/whole.hpp>
#include <handoff/codec/value.hpp>
#include <handoff/monoids/detail/parts.hpp>
#include <handoff/monoids/detail/rewrite.hpp>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

namespace handoff {

/// All that was ever added, and how much of it resets have cleared.
template <class V>
struct Marked {
  V total;
  V mark;

  static constexpr std::string_view bound_class = "handoff.monoids.Marked";
  [[nodiscard]] auto bound_arguments() const { return std::tie(total, mark); }

  friend bool operator==(const Marked&, const Marked&) = default;
};

/// Another monoid, with an update that clears what a replica has seen. It reads as total − mark.
///
/// Totals add, and marks only join. So writers need not hear of a reset, what it did not see stays,
/// and resets that are repeated or concurrent clear once. Where a mark is ahead of a replica's
/// total, the read is zero until the total catches up. Monotone if `Inner` is. If `Inner` is
/// infallible, its `join` must be so too.
///
/// Cost: twice the space of `Inner`, and its time for an update. A read and a reset take time for
/// the whole value, and a reset is as large as the total.
template <HandoffMonoid Inner>
class Resettable {
  static_assert(Subtractable<Inner>,
                "Resettable needs subtraction: give each monoid within it a member "
                "void minus(T& x, const T& y) const");

 public:
  using value_type = Marked<Value<Inner>>;
  using validated_by_load = Resettable;

  Resettable() = default;

  /// Throws std::invalid_argument for parts, chosen at run time, that do not subtract.
  explicit Resettable(Inner inner) : inner_(std::move(inner)) {
    if (!handoff::subtracts(inner_)) {
      throw std::invalid_argument("Resettable needs subtraction, and " +
                                  handoff::signature(inner_) + " has none");
    }
  }

  [[nodiscard]] const Inner& inner() const { return inner_; }

  static constexpr std::string_view name() { return "resettable"; }
  [[nodiscard]] std::string params() const { return handoff::signature(inner_); }
  [[nodiscard]] bool monotone() const { return handoff::is_monotone(inner_); }
  [[nodiscard]] bool infallible() const { return handoff::is_infallible(inner_); }
  [[nodiscard]] bool timed() const { return handoff::is_timed(inner_); }
  [[nodiscard]] bool keyed() const { return handoff::is_keyed(inner_); }
  [[nodiscard]] std::size_t fixed_size() const { return 2 * handoff::fixed_size(inner_); }

  [[nodiscard]] value_type zero() const { return {.total = inner_.zero(), .mark = inner_.zero()}; }

  [[nodiscard]] bool is_zero(const value_type& x) const {
    return handoff::is_zero(inner_, x.total) && handoff::is_zero(inner_, x.mark);
  }

  void plus(value_type& x, const value_type& y) const {
    inner_.plus(x.total, y.total);
    inner_.join(x.mark, y.mark);
  }

  void join(value_type& x, const value_type& y) const {
    inner_.join(x.total, y.total);
    inner_.join(x.mark, y.mark);
  }

  void pool(value_type& x, const value_type& y) const {
    if (!handoff::is_zero(inner_, x.mark)) x = {.total = shown(x), .mark = inner_.zero()};
    inner_.plus(x.total, shown(y));
  }

  /// A mark only repeats what was read, so its buckets say nothing about its sender's clock.
  void retime(value_type& x, Retiming& how) const
    requires TimedMonoid<Inner>
  {
    handoff::retime(inner_, x.total, how);
    Retiming of_mark{.goal = how.goal, .now = how.now, .next_expiry = how.next_expiry};
    handoff::retime(inner_, x.mark, of_mark);
    how.next_expiry = of_mark.next_expiry;
  }

  [[nodiscard]] bool equal(const value_type& x, const value_type& y) const {
    return handoff::equal(inner_, x.total, y.total) && handoff::equal(inner_, x.mark, y.mark);
  }

  void validate(const value_type& x) const {
    handoff::validate(inner_, x.total);
    handoff::validate(inner_, x.mark);
  }

  /// The update that adds a value of the inner monoid.
  [[nodiscard]] value_type single(Checked<Inner> given) const {
    return {.total = std::move(given), .mark = inner_.zero()};
  }

  /// One observation, in the terms of the inner monoid's `of`.
  template <class... Observation>
    requires(!(std::same_as<std::remove_cvref_t<Observation>, value_type> && ...))
  [[nodiscard]] value_type of(Observation&&... observation) const {
    return single(detail::part_of(inner_, std::forward<Observation>(observation)...));
  }

  /// The update that clears what `x` shows, and repeats the resets that `x` has seen.
  [[nodiscard]] value_type reset(const value_type& x) const {
    // Not the whole total: Moments that lag their mark show nothing, so must not be cleared.
    std::vector<std::string> paths;
    LeafWalk walk([&](std::string_view path) { paths.emplace_back(path); });
    handoff::leaves(inner_, shown(x), walk);
    detail::sort_paths(paths);
    return {.total = inner_.zero(),
            .mark = handoff::joined(inner_, detail::part_at(inner_, x.total, paths), x.mark)};
  }

  /// total − mark, as a value of the inner monoid.
  [[nodiscard]] Value<Inner> shown(const value_type& x) const { return beyond(x.total, x.mark); }

  /// The inner monoid's read of that.
  [[nodiscard]] auto read(const value_type& x) const { return detail::read_part(inner_, shown(x)); }

  /// What `reset` clears beyond the resets in `since`, which is an earlier reset or any value.
  [[nodiscard]] Value<Inner> cleared(const value_type& reset, const value_type& since) const {
    return beyond(reset.mark, since.mark);
  }

  /// The inner monoid's read of that: closed(reset(x), x) is read(x).
  [[nodiscard]] auto closed(const value_type& reset, const value_type& since) const {
    return detail::read_part(inner_, cleared(reset, since));
  }

  [[nodiscard]] value_type sample(Random& random) const
    requires detail::SampledPart<Inner>
  {
    const value_type x = single(inner_.sample(random));
    return random.chance(0.2) ? reset(x) : x;
  }

  [[nodiscard]] std::string show(const value_type& x) const {
    return "{total: " + handoff::show(inner_, x.total) +
           ", mark: " + handoff::show(inner_, x.mark) + '}';
  }

  void lay_out(Layout& layout) const { layout.as_container(*this, &detail::rewrite_pair); }

  void save(OutputArchive& archive, const value_type& x) const {
    handoff::save_value(inner_, archive, x.total);
    handoff::save_value(inner_, archive, x.mark);
  }

  void load(InputArchive& archive, value_type& x) const {
    x.total = handoff::load_value(inner_, archive);
    x.mark = handoff::load_value(inner_, archive);
  }

  // The step in a path is one byte, as for a record of these two fields.

  void leaves(const value_type& x, LeafWalk& walk) const {
    walk.descend({&total_step, 1}, [&] { handoff::leaves(inner_, x.total, walk); });
    walk.descend({&mark_step, 1}, [&] { handoff::leaves(inner_, x.mark, walk); });
  }

  [[nodiscard]] bool expires() const { return handoff::expires(inner_); }

  void expiring(const value_type& x, const value_type& y, LeafWalk& walk) const {
    walk.descend({&total_step, 1}, [&] { handoff::expiring(inner_, x.total, y.total, walk); });
    walk.descend({&mark_step, 1}, [&] { handoff::expiring(inner_, x.mark, y.mark, walk); });
  }

  void drop_expired(value_type& x, const value_type& y) const {
    handoff::drop_expired(inner_, x.total, y.total);
    handoff::drop_expired(inner_, x.mark, y.mark);
  }

  bool copy_leaf(value_type& into, const value_type& from, std::string_view path) const {
    return handoff::copy_leaf(inner_, side(into, path), side(from, path), path.substr(1));
  }

  void move_leaf(value_type& into, value_type& from, std::string_view path) const {
    handoff::move_leaf(inner_, side(into, path), side(from, path), path.substr(1));
  }

 private:
  static constexpr char total_step = 0;
  static constexpr char mark_step = 1;

  static auto& side(auto& x, std::string_view path) {
    return path.starts_with(total_step) ? x.total : x.mark;
  }

  [[nodiscard]] Value<Inner> beyond(Value<Inner> x, const Value<Inner>& y) const {
    inner_.minus(x, y);
    return x;
  }

  [[no_unique_address]] Inner inner_;
};

}  // namespace handoff
