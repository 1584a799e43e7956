#include <algorithm>
#include <any>
#include <array>
#include <bitset>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <cstdint>
#include <handoff/laws/check_laws.hpp>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include "support/corpus.hpp"
#include "support/monoids.hpp"

namespace handoff::test::wide_search {
namespace {

using Catch::Matchers::ContainsSubstring;

TEST_CASE("the search finds every unlawful monoid of the corpus from its small samples") {
  corpus::for_each_unlawful([](const auto& monoid, const auto& samples, const auto& /*witness*/) {
    const LawReport report = check_laws(monoid, samples, {.seconds = 600});
    INFO(report);
    CHECK_FALSE(report.ok());
    CHECK(report.at(Law::enough_samples).status == LawStatus::passed);
    CHECK(report.text().size() < 8000);
  });
}

TEST_CASE("the search invents nothing that fails a lawful monoid of the corpus") {
  corpus::for_each_lawful([](const auto& monoid, const auto& samples) {
    CHECK(check_laws(monoid, samples, {.cases = 500, .max_items = 1100}));
  });
}

TEST_CASE("a counterexample that must be large is as small as it can be, and is summarised") {
  using Capped = corpus::unlawful::CappedSet<100>;
  const LawReport report = check_laws(Capped{}, Capped::samples());
  const LawResult& result = report.at(report.broken().at(0));
  std::size_t items = 0;
  for (const Exhibit& x : result.counterexample)
    items += std::any_cast<Value<Capped>>(x.value).size();
  CHECK(items == 101);
  CHECK_THAT(result.text(), ContainsSubstring("(100 items)"));
  CHECK_THAT(result.text(), ContainsSubstring("The sides first differ where the left has"));
  CHECK(check_laws(Capped{}, Capped::samples(), {.max_items = 50}));
  CHECK(check_laws(Capped{}, Capped::samples(), {.vary = false}));
}

template <class T>
struct Sum {
  using value_type = T;
  static constexpr bool monotone = true;

  static std::string_view name() { return "sum"; }
  static T zero() { return 0; }
  static void plus(T& x, const T& y) {
    if (!__builtin_add_overflow(x, y, &x)) return;
    if (std::is_signed_v<T>) FAIL("a signed sum overflowed");
  }
  static void join(T& x, const T& y) { x = std::max(x, y); }
};

TEST_CASE("a sum that wraps at 64 bits is advice for small samples, and a failure for large ones") {
  const LawReport small = check_laws(Sum<std::uint64_t>{}, {1, 2, 5});
  CHECK(small);
  CHECK(small.at(Law::join_below_plus).status == LawStatus::advice);
  CHECK_THAT(small.text(), ContainsSubstring("updates like the samples to come this far"));
  CHECK(small.extent.largest_number >= 0x1p63);
  CHECK_FALSE(check_laws(Sum<std::uint64_t>{}, {1, 1U << 30U}));
  CHECK(check_laws(Sum<std::int64_t>{}, {1, 2, 5}).extent.largest_number >= 0x1p60);
}

TEST_CASE("a search is exhaustive only if it has tried all that it can reach") {
  const LawReport six = check_laws(Six{}, {1, 2});
  CHECK(six.extent.closed_values == 6);
  CHECK_THAT(six.text(), ContainsSubstring("exhaustive over the 6 values"));
  CHECK_FALSE(check_laws(Count{}, {1, 2}).extent.exhaustive());
}

TEST_CASE("a report says when the search could not see into the values") {
  struct Flags {
    using value_type = std::bitset<8>;
    static std::string_view name() { return "flags"; }
    static value_type zero() { return {}; }
    static void plus(value_type& x, const value_type& y) { x |= y; }
    static void join(value_type& x, const value_type& y) { x |= y; }
  };
  CHECK_THAT(check_laws(Flags{}, {1, 2}).text(), ContainsSubstring("cannot see into a class"));
  CHECK_FALSE(check_laws(Count{}, {1, 2}).extent.opaque);
}

/// Its items claim to be copyable, and are not.
struct Cloning : std::vector<std::vector<std::unique_ptr<int>>> {};
static_assert(!detail::Container<Cloning>);
static_assert(detail::Container<std::map<int, std::vector<std::string>>>);

struct Odd {
  unsigned flags : 3;
  std::optional<std::string> name;
  std::array<int, 2> cells;
  std::tuple<double, bool> pair;
  std::map<int, std::set<char>> nested;

  bool operator==(const Odd&) const = default;
};

struct WithArray {
  int cells[2];  // NOLINT(modernize-avoid-c-arrays)
};

TEST_CASE("a value comes apart, and goes together again with each edit") {
  const Odd odd{5, "a", {1, 2}, {0.5, true}, {{7, {'x', 'y'}}}};
  detail::Part part = detail::take_apart(odd);
  CHECK(detail::put_together<Odd>(part) == odd);
  part.parts[0].change_number(1, 1);
  part.parts[1].parts[0].text = "b";
  part.parts[1].parts[0].edited = true;
  part.parts[2].parts[1].change_number(0, -9);
  part.parts[3].parts[0].change_number(0.5, 0);
  part.parts[4].parts[0].parts[1].parts[0].change_number(1, 2);
  CHECK(detail::put_together<Odd>(part) == Odd{6, "b", {1, -9}, {0.25, true}, {{7, {'y', 'z'}}}});
  part.parts[4].parts[0].parts[1].parts[0].change_number(0, 300);
  CHECK_THROWS_AS(detail::put_together<Odd>(part), std::range_error);
  CHECK(detail::take_apart(WithArray{}).kind == detail::Part::Kind::other);
}

}  // namespace
}  // namespace handoff::test::wide_search
