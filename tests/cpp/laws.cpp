#include <algorithm>
#include <any>
#include <array>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <cstdint>
#include <handoff/handoff.hpp>
#include <handoff/laws/catch2.hpp>
#include <handoff/laws/finite.hpp>
#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "support/monoids.hpp"

namespace handoff::test::laws {
namespace {

using Catch::Matchers::ContainsSubstring;
using Laws = std::vector<Law>;

/// Any two operations on T. Sharing one type keeps this file quick to compile.
template <class T>
struct Made {
  using value_type = T;
  using Operation = T (*)(const T&, const T&);

  static T larger(const T& x, const T& y) { return std::max(x, y); }

  Operation add = &larger;
  Operation merge = &larger;
  bool monotone = false;
  T bottom = T();

  static std::string_view name() { return "made"; }
  T zero() const { return bottom; }
  void plus(T& x, const T& y) const { x = add(x, y); }
  void join(T& x, const T& y) const { x = merge(x, y); }
};

using Int = const int&;
using Ints = Made<int>;

int added(Int x, Int y) { return x + y; }

constexpr Made<double> float_sum{.add = [](const double& x, const double& y) { return x + y; }};

Made<std::string> concatenation() {
  return {.add = [](const std::string& x, const std::string& y) { return x + y; }};
}

std::vector<std::string> texts(const std::vector<Exhibit>& exhibits) {
  std::vector<std::string> found;
  found.reserve(exhibits.size());
  for (const Exhibit& exhibit : exhibits) found.push_back(exhibit.text);
  return found;
}

TEST_CASE("the shipped plugins obey the laws") {
  HANDOFF_CHECK_PLUGIN(CounterPlugin);
  HANDOFF_CHECK_PLUGIN(PNCounterPlugin);
  HANDOFF_CHECK_PLUGIN(CounterMapPlugin);
  HANDOFF_CHECK_LAWS(Count{}, {1, 2, Count::saturated - 1, Count::saturated});
}

TEST_CASE("the table of laws follows the enumeration") {
  for (const LawText& text : all_laws) CHECK(&text_of(text.law) == &text);
  CHECK(all_laws.back().law == Law::enough_samples);
}

TEST_CASE("float addition is not associative, and the report says so in full") {
  const LawReport report = check_laws(float_sum, {0.1, 0.2, 0.3}, {.rounds = 0, .doublings = 0});
  CHECK_FALSE(report);
  CHECK(report.text() == R"(made fails plus_associativity (3 samples, 4 values, seed 0)
Searched: largest number 0.3, largest value 8 bytes.

plus_associativity failed: plus(plus(x, y), z) == plus(x, plus(y, z))
  x = 0.1
  y = 0.2
  z = 0.3
  plus(plus(x, y), z) = 0.6000000000000001
  plus(x, plus(y, z)) = 0.6
  The sides differ only by rounding. FloatSum, in the catalogue, adds floats exactly and in any order.
  In a deployment: Updates are summed in whatever batches the network makes, so the total would )"
                         "depend on timing and routes, and nodes could disagree for ever.");
  CHECK(std::any_cast<double>(report.at(Law::plus_associativity).sides[1].value) == 0.6);
  CHECK(report.at(Law::simulation).status == LawStatus::skipped);
  CHECK(check_laws(float_sum, {0.1, 0.2, 0.3}).broken() == Laws{Law::plus_associativity});
}

TEST_CASE("signed integers with + and max have no bottom at zero") {
  const LawReport report = check_laws(Ints{.add = &added}, {-1, 1, 2});
  CHECK(report.broken() == Laws{Law::zero_is_bottom, Law::join_below_plus});
  CHECK(texts(report.at(Law::zero_is_bottom).counterexample) == std::vector<std::string>{"-1"});
}

TEST_CASE("addition modulo 256 falls below the join, even from small samples") {
  const LawReport report =
      check_laws(Ints{.add = [](Int x, Int y) { return (x + y) % 256; }}, {1, 2});
  CHECK(report.broken() == Laws{Law::join_below_plus});
  CHECK_THAT(report.text(), ContainsSubstring("Here a <= b means join(a, b) == b, but the two"));
}

TEST_CASE("concatenation is not commutative, and its counterexample shrinks to two letters") {
  const LawReport report = check_laws(concatenation(), {"a long first sample", "bbb bbb"});
  const LawResult& result = report.at(Law::plus_commutativity);
  REQUIRE(result.status == LawStatus::failed);
  REQUIRE(result.counterexample.size() == 2);
  for (const Exhibit& x : result.counterexample) {
    CHECK(std::any_cast<std::string>(x.value).size() == 1);
  }
  CHECK(report.at(Law::plus_associativity).status == LawStatus::passed);
}

TEST_CASE("a running mean is not associative") {
  const Made<double> mean{.add = [](const double& x, const double& y) {
    return x == 0 || y == 0 ? x + y : (x + y) / 2;
  }};
  const LawReport report = check_laws(mean, {1, 2, 4});
  CHECK(report.broken() == Laws{Law::plus_associativity, Law::join_below_plus});
  CHECK_THAT(report.text(), !ContainsSubstring("FloatSum"));
}

TEST_CASE("rounding is told from other faults by the text of the values") {
  using detail::differ_by_rounding;
  CHECK(differ_by_rounding("{n: 3, total: 0.6000000000000001}", "{n: 3, total: 0.6}", "0.1"));
  CHECK(differ_by_rounding("0", "1", "1e+16 -1e+16 1"));
  CHECK(differ_by_rounding("16777216", "16777218", "16777216 1 1"));
  CHECK(differ_by_rounding("6.0000001e-20", "6e-20", "1e-20"));
  CHECK(differ_by_rounding("array([0.6, 1. ])", "array([0.6, 1.])", "array([0.1, 0.5])"));
  CHECK_FALSE(differ_by_rounding("3e-20", "6e-20", "1e-20"));
  CHECK_FALSE(differ_by_rounding("-0.5", "0.5", "0.5"));
  CHECK_FALSE(differ_by_rounding("{a: 0.5}", "{b: 0.5}", "{a: 0.5}"));
  CHECK_FALSE(differ_by_rounding("4000000", "4000001", "4000000 1 1"));
  CHECK_FALSE(differ_by_rounding("{n: 3, time: 1700000000}", "{n: 4, time: 1700000000}", "1"));
  CHECK_FALSE(differ_by_rounding("\"ab\"", "\"ab\"", "\"a\""));
}

TEST_CASE("to sum and then keep the top one is not associative") {
  using Counts = std::map<std::string, int>;
  const Made<Counts> top{.add = [](const Counts& x, const Counts& y) {
    Counts all = x;
    for (const auto& [key, count] : y) all[key] += count;
    const auto fewer = [](const auto& a, const auto& b) { return a.second < b.second; };
    return all.empty() ? all : Counts{*std::max_element(all.begin(), all.end(), fewer)};
  }};
  const LawReport report = check_laws(top, {{{"a", 3}}, {{"b", 2}}, {{"b", 2}}});
  CHECK(report.at(Law::plus_associativity).status == LawStatus::failed);
  CHECK(report.at(Law::plus_commutativity).status == LawStatus::passed);
}

/// Copies of a value share its number.
struct Boxed {
  using value_type = std::shared_ptr<int>;

  bool drains = false;

  static std::string_view name() { return "boxed"; }
  static value_type zero() { return std::make_shared<int>(0); }
  void plus(value_type& x, const value_type& y) const {
    if (drains) x = std::make_shared<int>(*x);
    *x += drains ? std::exchange(*y, 0) : *y;
  }
  static void join(value_type& x, const value_type& y) { x = *x < *y ? y : x; }
  static bool equal(const value_type& x, const value_type& y) { return *x == *y; }
  static void save(OutputArchive& archive, const value_type& x) { archive(*x); }
  static void load(InputArchive& archive, value_type& x) { archive(*x); }
  static std::string show(const value_type& x) { return std::to_string(*x); }
};

TEST_CASE("a plus that changes either input is rejected for that alone") {
  const std::vector samples{std::make_shared<int>(1), std::make_shared<int>(2)};
  const LawReport drains = check_laws(Boxed{.drains = true}, samples);
  CHECK(drains.broken() == Laws{Law::no_mutation});
  CHECK_THAT(drains.text(), ContainsSubstring("y before = 1\n  y after plus(x, y) = 0\n"));
  CHECK(drains.at(Law::plus_identity).status == LawStatus::skipped);
  const LawReport shares = check_laws(Boxed{}, samples);
  CHECK(shares.broken() == Laws{Law::no_mutation});
  CHECK_THAT(shares.text(), ContainsSubstring("x before = 0\n  x after plus(x, y) = 1\n"));
  CHECK((*samples[0] == 1 && *samples[1] == 2));
}

constexpr std::array<std::uint8_t, 6> six_values{0, 1, 2, 3, 4, 5};

TEST_CASE("the six-element structure fails if declared monotone, and is exact if not") {
  CHECK(check_laws(Six{.monotone = true}, {1, 2}).broken() == Laws{Law::monotonicity});
  const LawReport report = check_laws(Six{}, &Six::sample, {.simulations = 100, .steps = 30});
  CHECK(report);
  CHECK(report.at(Law::simulation).status == LawStatus::passed);
  CHECK(report.at(Law::simulation).cases == 100);
  CHECK(report.at(Law::monotonicity).status == LawStatus::advice);
  CHECK(report.at(Law::monotonicity).counterexample.size() == 3);
  CHECK_THAT(report.text(), ContainsSubstring("reads may lag until updates pause"));
  CHECK_THAT(report.text(), !ContainsSubstring("In a deployment"));
}

TEST_CASE("finite monoids are checked in constant expressions") {
  STATIC_REQUIRE(require_laws(Six{}, six_values));
  STATIC_REQUIRE(broken_law(Six{.monotone = true}, six_values) == Law::monotonicity);
  STATIC_REQUIRE(require_laws(Count{}, {0, 1, 2, Count::saturated}));
  CHECK(broken_law(float_sum, {0.1, 0.2, 0.3}) == Law::plus_associativity);
  CHECK_THROWS_AS(broken_law(Count{}, {1}), std::invalid_argument);
  CHECK_THROWS_AS(broken_law(Count{}, {0, 0}), std::invalid_argument);
}

TEST_CASE("each remaining algebraic law can fail") {
  const auto fails = [](const Ints& monoid, Law law) {
    return check_laws(monoid, {1, 2, 5}, {.doublings = 0}).at(law).status == LawStatus::failed;
  };
  CHECK(fails({.add = [](Int x, Int y) { return x + y + 1; }}, Law::plus_identity));
  CHECK(fails({.merge = &added}, Law::join_idempotence));
  CHECK(fails({.merge = [](Int /*x*/, Int y) { return y; }}, Law::join_commutativity));
  CHECK(fails({.merge = [](Int x, Int y) { return (x + y) / 2; }}, Law::join_associativity));
}

TEST_CASE("an undeclared monotone monoid gets advice, and a declared one a bare pass") {
  CHECK_THAT(
      check_laws(Ints{.add = [](Int x, Int y) { return std::min(x + y, 1000); }}, {1, 2}).text(),
      ContainsSubstring("declare the monoid monotone for fresher reads"));
  CHECK(check_laws(Ints{.monotone = true}, {1, 2}).text() ==
        "made passes (2 samples, 3 values, seed 0)\nThe search was exhaustive over the 3 values "
        "that the samples lead to: largest number 2, largest value 1 byte.");
}

TEST_CASE("too few distinct samples is not a pass") {
  CHECK(check_laws(Count{}, {}).broken() == Laws{Law::enough_samples});
  const LawReport report = check_laws(concatenation(), {"", "a", "a"});
  CHECK(report.broken() == Laws{Law::enough_samples});
  CHECK_THAT(report.text(), ContainsSubstring("Found 1 distinct sample besides zero, and needs 2"));
  CHECK_FALSE(check_laws(Count{}, [](Random& /*random*/) { return 7U; }));
  CHECK(check_laws(Ints{}, {1}, {.min_samples = 1}));
}

TEST_CASE("the checker refuses options and samples that make no sense") {
  CHECK_THROWS_AS(check_laws(Count{}, {1, 2}, {.cases = 0}), std::invalid_argument);
  CHECK_THROWS_AS(check_laws(Count{}, {}, {.min_samples = 0}), std::invalid_argument);
  const MapOf<Count> map;
  CHECK_THROWS_AS(check_laws(map, {map.of("\xff", 1)}), std::invalid_argument);
}

TEST_CASE("an operation that throws is reported once, as text") {
  const Ints capped{.add = [](Int x, Int y) {
    if (x + y > 9) throw std::range_error("too \x1b[31mbig");
    return x + y;
  }};
  const LawReport report = check_laws(capped, {1, 2});
  CHECK(report.broken() == Laws{Law::no_exceptions});
  CHECK_THAT(report.text(), ContainsSubstring("plus(x, y) raised too \\x1b[31mbig"));
}

TEST_CASE("simulations find what the search does not reach") {
  const Ints wraps{.add = [](Int x, Int y) { return (x + y) % 16; }};
  const LawReport report = check_laws(wraps, {1, 2}, {.rounds = 0, .doublings = 0});
  CHECK(report.broken() == Laws{Law::simulation});
  CHECK_THAT(report.text(), ContainsSubstring("last events"));
  CHECK(check_laws(wraps, {1, 2}, {.rounds = 0, .doublings = 0}).text() == report.text());
}

/// A set kept in order of arrival, whose bytes may also drop all but the first item.
struct Arrivals {
  using value_type = std::vector<int>;

  bool lossy = false;

  static std::string_view name() { return "arrivals"; }
  static value_type zero() { return {}; }
  static void plus(value_type& x, const value_type& y) {
    for (const int item : y) {
      if (std::count(x.begin(), x.end(), item) == 0) x.push_back(item);
    }
  }
  static void join(value_type& x, const value_type& y) { plus(x, y); }
  static bool equal(const value_type& x, const value_type& y) {
    return std::is_permutation(x.begin(), x.end(), y.begin(), y.end());
  }
  void load(InputArchive& archive, value_type& x) const {
    archive(x);
    if (lossy && !x.empty()) x.resize(1);
  }
};

TEST_CASE("bytes must be canonical and must round-trip") {
  const LawReport report = check_laws(Arrivals{}, {{1}, {2}});
  CHECK(report.broken() == Laws{Law::canonical_bytes});
  CHECK(texts(report.at(Law::canonical_bytes).sides) ==
        std::vector<std::string>{"020204", "020402"});
  CHECK(check_laws(Arrivals{.lossy = true}, {{1}, {2}}).broken() ==
        Laws{Law::bytes_round_trip, Law::canonical_bytes});
}

struct Opaque {
  explicit Opaque(int number = 0) : level(number) {}
  int level;
  // NOLINTNEXTLINE(clang-diagnostic-unneeded-member-function)
  auto operator<=>(const Opaque&) const = default;
};

TEST_CASE("values with neither bytes nor text are checked, with advice") {
  const LawReport report = check_laws(Made<Opaque>{}, {Opaque(1), Opaque(2)});
  CHECK(report);
  CHECK(report.sample_count == 2);
  CHECK(report.at(Law::bytes_round_trip).status == LawStatus::advice);
  CHECK_THROWS_AS(report.at(Law::canonical_bytes), std::out_of_range);
}

struct Mute {
  explicit Mute(int number = 0) : level(number) {}
  int level;
  // NOLINTNEXTLINE(clang-diagnostic-unneeded-member-function)
  auto operator<=>(const Mute&) const = default;

  template <class Archive>
  void serialize(Archive& archive) {
    archive(level);
  }
};

TEST_CASE("a counterexample without text shows its bytes, and does not blame equality") {
  const auto last_wins = []<class T>(const T& sample) {
    return check_laws(Made<T>{.merge = [](const T& /*x*/, const T& y) { return y; }}, {sample})
        .at(Law::join_commutativity);
  };
  CHECK(texts(last_wins(Mute{1}).sides) ==
        std::vector<std::string>{"<no show() or operator<<> of bytes 02",
                                 "<no show() or operator<<> of bytes 00"});
  const LawResult opaque = last_wins(Opaque{1});
  CHECK(opaque.status == LawStatus::failed);
  CHECK(opaque.note.empty());
}

// Each lacks a `const`.
struct LooseParams : Count {
  std::string params() { return std::to_string(1); }
};
struct LooseValidate : Count {
  static void validate(value_type& /*x*/) {}
};
struct LooseEqual : Count {
  bool equal(value_type x, value_type y) { return x == y; }
};

static_assert(!HandoffMonoid<LooseParams> && !HandoffMonoid<LooseValidate> &&
              !HandoffMonoid<LooseEqual>);

/// A map of counts whose leaves are wrong in one way.
struct Leaky : MapOf<Count> {
  Law fault;

  void leaves(const value_type& x, LeafWalk& walk) const {
    value_type seen = x;
    if (fault == Law::leaves_cover) seen.erase("b");
    MapOf::leaves(seen, walk);
  }
  void plus(value_type& x, const value_type& y) const {
    MapOf::plus(x, y);
    if (fault == Law::leaves_independent && x.size() == 2) x["c"] = 1;
  }
  void move_leaf(value_type& into, value_type& from, std::string_view path) const {
    if (fault != Law::leaves_commit) MapOf::move_leaf(into, from, path);
  }
};

TEST_CASE("a keyed monoid is held to the laws of leaves") {
  const MapOf<Count> map;
  for (const Law law : {Law::leaves_cover, Law::leaves_independent, Law::leaves_commit}) {
    const LawReport report =
        check_laws(Leaky{{}, law}, {map.of("a", 1), map.of("b", 2)}, {.cases = 100});
    CHECK(report.at(law).status == LawStatus::failed);
  }
  CHECK_THROWS_AS(check_laws(Count{}, {1, 2}).at(Law::leaves_cover), std::out_of_range);
}

TEST_CASE("a keyed counterexample loses the leaves that do not matter") {
  const Leaky leaky{{}, Law::leaves_commit};
  const LawReport report = check_laws(
      leaky, {{{"a", 1}, {"b", 1}, {"c", 1}}, {{"b", 1}, {"d", 1}, {"e", 1}}}, {.cases = 100});
  CHECK(texts(report.at(Law::leaves_commit).counterexample) ==
        std::vector<std::string>{"{}", R"({"c": 1})"});
}

// No operator==, serialize() or operator<<: the record must derive them.
struct Stats {
  std::uint64_t boots;
  int peak;
};

TEST_CASE("a record derives operations, equality, bytes, printing and fingerprint") {
  const auto named = [](std::string_view second) {
    return record(field("boots", &Stats::boots, Count{}), field(second, &Stats::peak, Ints{}));
  };
  const auto stats = named("peak");
  const Stats x{.boots = 2, .peak = 30};
  const Stats y{.boots = 3, .peak = 21};
  CHECK(show(stats, stats.zero()) == "{boots: 0, peak: 0}");
  CHECK(show(stats, sum(stats, x, y)) == "{boots: 5, peak: 30}");
  CHECK(show(stats, joined(stats, x, y)) == "{boots: 3, peak: 30}");
  CHECK(equal(stats, x, Stats{.boots = 2, .peak = 30}));
  CHECK_FALSE(equal(stats, x, Stats{.boots = 2, .peak = 31}));
  CHECK(encode_value(stats, x) == "\x02\x3c");
  CHECK(equal(stats, decode_value(stats, "\x02\x3c"), x));
  CHECK(signature(stats) == "record(boots:count,peak:made)");
  CHECK(fingerprint(stats) == fingerprint(named("peak")));
  CHECK(fingerprint(stats) != fingerprint(named("high")));
  HANDOFF_CHECK_LAWS(stats, {x, y});
}

template <class Name>
concept NamesAField =
    requires(Name&& name) { field(std::forward<Name>(name), &Stats::boots, Count{}); };

static_assert(NamesAField<std::string&> && !NamesAField<std::string>);

TEST_CASE("a part without `of` takes any integer that is one of its values") {
  const MapOf<Six> map;
  CHECK(map.at(map.of("k", 3), "k") == 3);
  CHECK_THROWS_AS(map.of("k", 259), std::overflow_error);
  CHECK_THROWS_AS(map.of("k", -1), std::invalid_argument);
}

}  // namespace
}  // namespace handoff::test::laws
