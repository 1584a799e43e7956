#pragma once

#include <boost/container_hash/hash.hpp>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/algebra/scope.hpp>
#include <handoff/algebra/show.hpp>
#include <handoff/algebra/timed.hpp>
#include <handoff/replica/state.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

/// What a trace, a simulation or a model demands.
enum class TraceCriterion : std::uint8_t {
  bounded_read,         ///< no read exceeds what was issued
  local_monotonicity,   ///< a merge never lowers a read, and an update raises it by its amount
  conservation,         ///< own values and enabled tokens add up to all updates
  eventual_accounting,  ///< after healing every read is exact
  no_leftovers,         ///< after healing no slot or token is left
  no_refusal,           ///< no replica refuses what another sent
};

constexpr std::string_view to_string(TraceCriterion criterion) {
  switch (criterion) {
    case TraceCriterion::bounded_read: return "bounded read";
    case TraceCriterion::local_monotonicity: return "local monotonicity";
    case TraceCriterion::conservation: return "conservation";
    case TraceCriterion::eventual_accounting: return "eventual accounting";
    case TraceCriterion::no_leftovers: return "no leftovers";
    case TraceCriterion::no_refusal: return "no refusal";
  }
  return "unknown";
}

namespace detail {

struct TraceViolation {
  TraceCriterion criterion;
  std::string evidence;
};

using TraceVerdict = std::optional<TraceViolation>;

inline TraceVerdict leftover(std::string evidence) {
  return TraceViolation{TraceCriterion::no_leftovers, std::move(evidence)};
}

/// Adds an update as a node does: if that has a clock, without its heads.
template <HandoffMonoid M>
void add_update(const M& monoid, Value<M>& total, const Value<M>& delta,
                const std::optional<WallTime>& clock) {
  if (clock) {
    monoid.plus(total, handoff::retimed(monoid, delta, {}));
  } else {
    monoid.plus(total, delta);
  }
}

/// Checks nodes against a sum of all updates that is kept apart from them. Random traces, the
/// simulator and the model checker all judge by it.
template <HandoffMonoid M>
class Invariants {
  using V = Value<M>;

 public:
  using States = std::vector<const State<M>*>;
  using Find = std::function<const State<M>*(const Id&)>;

  explicit Invariants(const M& of) : monoid(of), issued(of.zero()), lost(of.zero()) {}

  M monoid;
  V issued;
  V lost;
  std::vector<Token<V>> orphans;  // Vanished clients' tokens. A copy may still be on its way.
  /// If nodes have clocks, the latest that a root's shows. Ticks are not among the updates, so
  /// values are then compared by what they hold that has not expired.
  std::optional<WallTime> clock;

  [[nodiscard]] TraceVerdict bounded(const Id& reader, const V& read) const {
    if (handoff::leq(monoid, read, issued)) return {};
    if (clock && handoff::leq(monoid, live(read), live(issued))) return {};
    return TraceViolation{TraceCriterion::bounded_read,
                          reads(reader, read) + updates_make() + unordered(read)};
  }

  [[nodiscard]] TraceVerdict monotone(const Id& reader, const V& floor, const V& read) const {
    if (handoff::leq(monoid, floor, read)) return {};
    return TraceViolation{
        TraceCriterion::local_monotonicity,
        reads(reader, read) + ", but must read at least " + show(floor) + unordered(read)};
  }

  /// Runs `update`, and checks that it raises `read` by `delta`, at a cost that follows `delta`.
  [[nodiscard]] TraceVerdict raised(const Id& reader, const V& read, const V& delta,
                                    const auto& update) const {
    Scope<M> scope(monoid);
    scope.include(delta);
    const V floor = handoff::sum(monoid, scope.part(read), handoff::retimed(monoid, delta, {}));
    update();
    if (leq_by_leaves(monoid, floor, read)) return {};
    return TraceViolation{
        TraceCriterion::local_monotonicity,
        reads(reader, read) + " after an update that makes " + show(floor) + unordered(read)};
  }

  /// Visits where the updates lie: each own value, and each enabled token.
  /// A token is enabled while its slot is open or parked. It counts once, however many nodes have
  /// it.
  void for_each_share(const States& states, const Find& find, const auto& visit_own,
                      const auto& visit_token) const {
    using Place = std::pair<const State<M>*, std::uint64_t>;
    FlatMap<Place, bool, boost::hash<Place>> enabled;  // by the slot that they fill
    const auto count = [&](const Token<V>& token) {
      const State<M>* destination = find(token.dst);
      if (destination != nullptr && destination->awaits(token) &&
          enabled.try_emplace({destination, token.clocks.dck}).second) {
        visit_token(token);
      }
    };
    for (const State<M>* state : states) {
      visit_own(state->own);
      state->tokens.for_each(count);
    }
    for (const Token<V>& token : orphans) count(token);
  }

  [[nodiscard]] TraceVerdict conserved(const States& states, const Find& find) const {
    V total = lost;
    for_each_share(
        states, find, [&](const V& own) { monoid.plus(total, own); },
        [&](const Token<V>& token) { monoid.plus(total, token.value); });
    if (is_all(total)) return {};
    return TraceViolation{TraceCriterion::conservation,
                          "nodes, tokens and known losses hold " + show(total) + updates_make()};
  }

  /// Once nothing moves, an orphan whose slot is still open will never arrive.
  void write_off_orphans(const Find& find) {
    for (const Token<V>& token : std::exchange(orphans, {})) {
      const State<M>* destination = find(token.dst);
      if (destination != nullptr && destination->awaits(token)) monoid.plus(lost, token.value);
    }
  }

  /// Checks a final read. Without `exact`, `lost` is only an upper bound of what was lost.
  [[nodiscard, gnu::cold]] TraceVerdict accounted(const Id& reader, const V& read,
                                                  bool exact = true) const {
    const V total = handoff::sum(monoid, read, lost);
    if (exact ? is_all(total) : handoff::leq(monoid, issued, total)) {
      return bounded(reader, read);
    }
    const std::string losses =
        handoff::is_zero(monoid, lost) ? "" : " with " + show(lost) + " lost";
    return TraceViolation{TraceCriterion::eventual_accounting,
                          reads(reader, read) + losses + updates_make()};
  }

  /// Checks that a final read shows nothing that has expired.
  [[nodiscard]] TraceVerdict moved_on(const Id& reader, const V& read) const {
    if (!clock || handoff::equal(monoid, handoff::retimed(monoid, read, {}), live(read))) return {};
    return TraceViolation{TraceCriterion::eventual_accounting,
                          reads(reader, read) + ", some of which has expired"};
  }

  /// Without heads, and without what has expired.
  [[nodiscard]] V live(V x) const {
    if (!clock) return x;
    x = handoff::retimed(monoid, std::move(x), {.goal = Retiming::Goal::move, .now = *clock});
    return handoff::retimed(monoid, std::move(x), {});
  }

 private:
  [[nodiscard]] bool is_all(const V& total) const {
    if (clock) return handoff::equal(monoid, live(total), live(issued));
    return handoff::equal(monoid, total, issued);
  }

  [[nodiscard, gnu::cold]] std::string show(const V& x) const {
    constexpr std::size_t max_bytes = 300;
    std::string text = handoff::show(monoid, x);
    if (text.size() <= max_bytes) return text;
    text.resize(max_bytes);
    while (!text.empty() && !is_utf8(text)) text.pop_back();
    return text + "...";
  }

  [[nodiscard, gnu::cold]] std::string reads(const Id& reader, const V& read) const {
    return reader.quoted() + " reads " + show(read);
  }

  /// Evidence such as "reads 1, but the updates make 1" would otherwise make no sense.
  [[nodiscard, gnu::cold]] std::string unordered(const V& read) const {
    const V twice = handoff::joined(monoid, read, read);
    if (handoff::equal(monoid, twice, read)) return "";
    return "; join is not idempotent: that read joined with itself is " + show(twice);
  }

  [[nodiscard, gnu::cold]] std::string updates_make() const {
    return ", but the updates make " + show(issued);
  }
};

}  // namespace detail
}  // namespace handoff
