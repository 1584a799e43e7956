#pragma once

#include <concepts>
#include <handoff/algebra/keyed.hpp>
#include <handoff/algebra/minus.hpp>
#include <handoff/algebra/timed.hpp>
#include <handoff/algebra/whole.hpp>
#include <handoff/codec/value.hpp>
#include <handoff/monoids/detail/keys.hpp>
#include <handoff/monoids/detail/parts.hpp>
#include <handoff/monoids/detail/rewrite.hpp>
#include <handoff/monoids/map_of.hpp>
#include <string>
#include <string_view>
#include <utility>

namespace handoff {

/// What tells one job from another: UTF-8 text. An integer is the same id as its decimal text.
class OnceId {
 public:
  // NOLINTBEGIN(google-explicit-constructor): of(7, 1) and of("job-7", 1) must work
  template <detail::KeyInteger Integer>
  OnceId(Integer number) : text_(std::to_string(number)) {}

  template <std::convertible_to<std::string_view> Text>
  OnceId(const Text& text) : text_(std::string_view(text)) {}
  // NOLINTEND(google-explicit-constructor)

  [[nodiscard]] const std::string& text() const { return text_; }

 private:
  std::string text_;
};

/// Counts each id once, however often and wherever it is added. It reads as the sum over its ids.
///
/// A value maps ids to values of `Inner`, and both operations join them id by id. So two different
/// values under one id give their join, such as the greater of two counts. Always monotone. If
/// `Inner` is infallible, its `join` must be so too.
///
/// Cost: every id is kept, so put a Window around it. ⊕ and ⊔ take time for each id of their second
/// value, and a read for each id of all.
template <HandoffMonoid Inner>
class Once {
 public:
  using value_type = Value<MapOf<Inner>>;
  using validated_by_load = Once;
  static constexpr bool monotone = true;

  Once() = default;
  explicit Once(Inner inner) : ids_(std::move(inner)) {}

  [[nodiscard]] const Inner& inner() const { return ids_.inner(); }

  static constexpr std::string_view name() { return "once"; }
  [[nodiscard]] std::string params() const { return handoff::signature(inner()); }
  [[nodiscard]] bool infallible() const { return ids_.infallible(); }
  [[nodiscard]] bool timed() const { return handoff::is_timed(inner()); }
  [[nodiscard]] bool subtracts() const { return handoff::subtracts(inner()); }

  static value_type zero() { return {}; }
  static bool is_zero(const value_type& x) { return x.empty(); }

  void plus(value_type& x, const value_type& y) const { ids_.join(x, y); }
  void join(value_type& x, const value_type& y) const { ids_.join(x, y); }

  void minus(value_type& x, const value_type& y) const
    requires Subtractable<Inner>
  {
    ids_.minus(x, y);
  }

  void retime(value_type& x, Retiming& how) const
    requires TimedMonoid<Inner>
  {
    ids_.retime(x, how);
  }

  [[nodiscard]] bool equal(const value_type& x, const value_type& y) const {
    return ids_.equal(x, y);
  }

  void validate(const value_type& x) const { ids_.validate(x); }

  /// The value with one id.
  [[nodiscard]] value_type single(const OnceId& id, Checked<Inner> given) const {
    return ids_.single(id.text(), std::move(given));
  }

  /// One observation, in the terms of the inner monoid's `of`, under one id.
  template <class... Observation>
  [[nodiscard]] value_type of(const OnceId& id, Observation&&... observation) const {
    return ids_.of(id.text(), std::forward<Observation>(observation)...);
  }

  /// The value under `id`, or zero.
  [[nodiscard]] Value<Inner> at(const value_type& x, const OnceId& id) const {
    return ids_.at(x, id.text());
  }

  /// The sum over the ids.
  [[nodiscard]] Value<Inner> total(const value_type& x) const {
    Value<Inner> sum = inner().zero();
    for (const auto& entry : x) handoff::pool(inner(), sum, entry.second);
    return sum;
  }

  /// The inner monoid's read of that sum.
  [[nodiscard]] auto read(const value_type& x) const {
    return detail::read_part(inner(), total(x));
  }

  /// Few ids, so that some come twice.
  [[nodiscard]] value_type sample(Random& random) const
    requires detail::SampledPart<Inner>
  {
    const OnceId id = random.below(1 + random.below(16));
    return single(id, inner().sample(random));
  }

  [[nodiscard]] std::string show(const value_type& x) const { return ids_.show(x); }
  void lay_out(Layout& layout) const { layout.as_container(*this, &detail::rewrite_map); }

  void save(OutputArchive& archive, const value_type& x) const { ids_.save(archive, x); }
  void load(InputArchive& archive, value_type& x) const { ids_.load(archive, x); }

  /// The paths are a map's, but an id is no key: a Selection is about the maps further down.
  void leaves(const value_type& x, LeafWalk& walk) const {
    for (const auto& entry : x) ids_.entry_leaves(entry, walk);
  }

  [[nodiscard]] bool expires() const { return ids_.expires(); }

  void expiring(const value_type& x, const value_type& y, LeafWalk& walk) const {
    ids_.expiring(x, y, walk);
  }

  void drop_expired(value_type& x, const value_type& y) const { ids_.drop_expired(x, y); }

  bool copy_leaf(value_type& into, const value_type& from, std::string_view path) const {
    return ids_.copy_leaf(into, from, path);
  }

  void move_leaf(value_type& into, value_type& from, std::string_view path) const {
    ids_.move_leaf(into, from, path);
  }

 private:
  [[no_unique_address]] MapOf<Inner> ids_;
};

}  // namespace handoff
