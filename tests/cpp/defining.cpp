// What the library can tell of a user's types. compile_errors/ has the wording of each refusal.

#include <any>
#include <array>
#include <boost/optional.hpp>
#include <catch2/catch_test_macros.hpp>
#include <chrono>
#include <cstdint>
#include <functional>
#include <handoff/algebra/observe.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/extremum.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/monoids/record.hpp>
#include <handoff/monoids/window.hpp>
#include <map>
#include <optional>
#include <ostream>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <variant>
#include <vector>

// These types are odd on purpose.
// NOLINTBEGIN(*-avoid-c-arrays,*-unnecessary-value-param,*-missing-std-forward,*-named-parameter,*-use-enum-class)

namespace handoff::test::defining {

using U = std::uint64_t;
using Text = std::string;

struct Texts {
  using value_type = Text;
  static std::string_view name();
  static Text zero();
  static void join(Text& x, const Text& y);
};

// clang-format off
struct ByValue : Texts { static void plus(Text, const Text&); };
struct MemberByValue : Texts { void plus(Text, Text) const noexcept; };
struct ByConstReference : Texts { void plus(const Text&, const Text&) const; };
struct Returning : Texts { static Text plus(const Text&, const Text&); };
struct ByView : Texts { static void plus(std::string_view, std::string_view); };
struct AutoByValue : Texts { void plus(auto x, const auto& y) const { x += y; } };
struct DeducedByValue : Texts { static auto plus(auto x, auto y) { x += y; } };
struct AutoByConstReference : Texts { static void plus(const auto&, const auto&); };
struct TemplateByValue : Texts { template <class T> static void plus(T, const T&); };
struct OverloadedByValue : Texts { static void plus(Text, const Text&); static void plus(int&); };
struct InheritedByValue : AutoByValue {};
struct CallableByValue : Texts { std::function<void(Text, const Text&)> plus; };
struct PointerByValue : Texts { void (*plus)(Text, const Text&); };
struct LambdaByValue : Texts { static constexpr auto plus = [](auto x, const auto& y) { x += y; }; };
struct Narrowing : Count { static void plus(unsigned, U); };
struct JoinByValue : Count { static void join(U, U); };

struct ByReference : Texts { void plus(Text&, std::string_view) const; };
struct AutoByReference : Texts { static auto plus(auto& x, auto y) { x += y; y.clear(); } };
struct Forwarding : Texts { auto plus(auto&& x, auto&& y) const { x += y; } };
struct StaticForwarding final : Texts { static void plus(auto&&, auto) noexcept; };
struct InheritedForwarding : Forwarding {};
struct AlsoReturning : Texts { static void plus(Text&, const Text&); static Text plus(const Text&, const Text&); };
struct AlsoTemporaries : Texts { static void plus(Text&, const Text&); static void plus(Text&&, const Text&); };
struct Callable : Texts { std::function<void(Text&, const Text&)> plus; };
struct Lambda : Texts { static constexpr auto plus = [](auto&& x, const auto& y) { x += y; }; };
struct Consuming : Texts { static constexpr auto plus = [](auto&& x, auto y) { x += y; y.clear(); }; };
struct Wrapping : Texts { template <class... A> auto plus(A&&... a) const { ByReference().plus(std::forward<A>(a)...); } };
struct Writer { Writer(const Text&); char* begin(); };  // NOLINT(google-explicit-constructor): as an Eigen::Ref
struct ByWriter : Texts { static void plus(Writer, const Text&); };
// clang-format on

template <class... M>
constexpr bool none_works =
    (!(PlusWorksInPlace<M> && JoinWorksInPlace<M>) && ...) && (!HandoffMonoid<M> && ...);
template <class... M>
constexpr bool all_work = (HandoffMonoid<M> && ...);

static_assert(none_works<ByValue, MemberByValue, ByConstReference, Returning, ByView, JoinByValue>);
static_assert(none_works<AutoByValue, DeducedByValue, AutoByConstReference, TemplateByValue>);
static_assert(none_works<OverloadedByValue, InheritedByValue, Narrowing>);
static_assert(none_works<CallableByValue, PointerByValue, LambdaByValue>);
static_assert(all_work<ByReference, AutoByReference, Forwarding, StaticForwarding>);
static_assert(all_work<InheritedForwarding, AlsoReturning, AlsoTemporaries, Callable>);
static_assert(all_work<Lambda, Consuming, Wrapping, ByWriter>);

// clang-format off
struct LoadsCopy : Count { static void load(auto&, U); };
struct LoadsResult : Count { [[nodiscard]] U load(InputArchive&, const U&) const; };
struct Loads : Count { static auto load(auto& archive, auto&& x) { archive(x); } };
// clang-format on

template <class M>
constexpr bool loads_nothing =
    detail::LeavesTargetAlone<detail::LoadOperation, M, InputArchive&, detail::Target>;

static_assert(loads_nothing<LoadsCopy> && loads_nothing<LoadsResult> && !loads_nothing<Loads>);

// clang-format off
struct ObservesCopy : Count { static void observe(U, double, int times = 1); };
struct Observes : Count { static void observe(auto&&, double); };
struct ObservesOtherwise : Count { static U observe(U size, U times) { return size * times; } };
// clang-format on

template <class M>
constexpr bool observes_nothing =
    detail::LeavesTargetAlone<detail::ObserveOperation, M, detail::Target, double>;

static_assert(observes_nothing<ObservesCopy> && !observes_nothing<Observes>);

TEST_CASE("a monoid's own observe that returns a result is not taken for the library's") {
  U x = 2;
  observe(ObservesOtherwise{}, x, U{3});
  CHECK(x == 5);
}

struct Tag {};
struct Celsius {
  explicit Celsius(double value) : degrees(value) {}
  friend std::ostream& operator<<(std::ostream& out, Celsius x) { return out << x.degrees << 'C'; }
  double degrees;
};

// clang-format off
struct Two { U a; U b; };
struct Nested { Two two; std::array<U, 3> three; std::optional<U> maybe; Text text; };
struct Optionals { std::optional<double> low; std::optional<double> high; };
struct WithArray { U a; std::uint8_t registers[4096]; };
struct Tagged : Tag { U a; [[no_unique_address]] std::less<> order; };
struct Derived : Two { U c; };
struct Twice : Derived, Tag { Text d; };
struct Segment : Two { Two to; };
struct Greedy { std::any anything; std::variant<U, Text> either; };
struct Bits { U a; unsigned flag : 1; };
struct Defaulted { U a = 0; Celsius heat{20}; };
struct Ends { U low; U high; template <std::size_t> U get() const; };
struct Reading { Celsius heat; Text site; };
struct Readings { Celsius heats[2]; };
struct Punned { int pad[70]; union { int whole; float fraction; }; };
struct Anonymous { int a; __extension__ struct { int x, y; }; };
template <class T> struct Box { Box(); T held{}; friend std::ostream& operator<<(std::ostream& out, const Box& x) { return out << x.held; } };
template <class T> Box<T>::Box() = default;
class Closed { public: Closed(); U a; U b; };
// clang-format on

struct Visits {
  BOOST_HANA_DEFINE_STRUCT(Visits, (U, views), (std::optional<double>, slowest));
};

struct Built {
  Built() = default;
  BOOST_HANA_DEFINE_STRUCT(Built, (U, a), (U, b));
};

}  // namespace handoff::test::defining

BOOST_HANA_ADAPT_STRUCT(handoff::test::defining::Derived, a, b, c);

template <>
struct std::tuple_size<handoff::test::defining::Ends> : std::integral_constant<std::size_t, 1> {};

namespace handoff::test::defining {

template <class S, class... Listed>
constexpr bool complete =
    !detail::LeavesMemberOut<S, Listed...> && !detail::RepeatsMember<S, Listed...>;

using Maybe = std::optional<double>;

static_assert(complete<Two, U, U> && !complete<Two, U> && !complete<Two, U, U, U>);
static_assert(complete<Nested, Text, Two, std::optional<U>, std::array<U, 3>>);
static_assert(!complete<Nested, Text, Two, std::array<U, 3>>);
static_assert(!complete<Nested, Text, Text, std::optional<U>, std::array<U, 3>>);
static_assert(complete<Optionals, Maybe, Maybe> && !complete<Optionals, Maybe>);
static_assert(!complete<WithArray, U> && !complete<Bits, U>);
static_assert(complete<Tagged, U> && complete<Segment, U, U, Two>);
static_assert(complete<Derived, U, U, U> && !complete<Derived, U>);
static_assert(complete<Twice, U, U, U, Text> && !complete<Twice, U, U, Text>);
static_assert(complete<Greedy, std::any, std::variant<U, Text>> && !complete<Greedy, std::any>);
static_assert(complete<Defaulted, U, Celsius> && !complete<Defaulted, U>);
static_assert(complete<Built, U, U> && !complete<Built, U>);
static_assert(complete<Closed, U>, "nothing can be known of it");

TEST_CASE("a Hana struct names each field once, and makes the same record") {
  const auto visits = record<Visits>(Count{}, Max<>{});
  const auto spelled =
      record(field("views", &Visits::views, Count{}), field("slowest", &Visits::slowest, Max<>{}));
  STATIC_REQUIRE(std::same_as<decltype(visits), decltype(spelled)>);
  CHECK(signature(visits) == signature(spelled));
  const Visits total = sum(visits, visits.of(1, 0.5), visits.of(2, 0.25));
  CHECK(show(visits, total) == "{views: 3, slowest: 0.5}");
  CHECK(encode_value(visits, total) == encode_value(spelled, total));

  CHECK(signature(Window(map_of(visits), 2)) == signature(Window(map_of(spelled), 2)));
}

TEST_CASE("an adapted struct may inherit its members") {
  const auto three = record<Derived>(Count{}, Count{}, Count{});
  CHECK(signature(three) == "record(a:count,b:count,c:count)");
  CHECK(encode_value(three, Derived{{1, 2}, 3}) == "\x01\x02\x03");
}

TEST_CASE("a partial record leaves the other members at their defaults") {
  const auto first = partial_record(field("a", &Two::a, Count{}));
  CHECK(signature(first) == "record(a:count)");
  const Two back = decode_value(first, encode_value(first, Two{1, 2}));
  CHECK((back.a == 1 && back.b == 0));
}

enum class Level : std::uint8_t { low, high };
enum Plain : std::uint8_t { letter = 65 };

struct Tree {
  Level level;
  std::vector<Tree> children;
};

TEST_CASE("aggregates and variants are shown without a user's code") {
  using detail::show_plain;
  CHECK(show_plain(Nested{{1, 2}, {3, 4, 5}, {}, "\n"}) == R"({{1, 2}, {3, 4, 5}, none, "\x0a"})");
  CHECK(show_plain(Tree{Level::high, {{Level::low, {}}}}) == "{1, {{0, {}}}}");
  CHECK(show_plain(std::map<Plain, Two>{{letter, {1, 2}}}) == "{(65, {1, 2})}");
  CHECK(show_plain(Visits{1, 0.5}) == "{views: 1, slowest: 0.5}");
  CHECK(show_plain(Derived{{1, 2}, 3}) == "{a: 1, b: 2, c: 3}");
  CHECK(show_plain(Tagged{{}, 7, {}}) == "{7, {}}");
  CHECK(show_plain(Bits{7, 1}) == "{7, 1}");
  CHECK(show_plain(Defaulted{}) == "{0, 20C}");
  CHECK(show_plain(Reading{Celsius(3), "roof"}) == R"({3C, "roof"})");

  using Either = std::variant<std::monostate, Two, std::tuple<int, Maybe>>;
  CHECK(show_plain(std::vector<Either>{{}, Two{1, 2}, std::tuple(3, 0.5)}) ==
        "{#0 {}, #1 {1, 2}, #2 (3, 0.5)}");

  struct Raw {
    char full[2];
    char padded[4];
    int grid[2][2];
    const char* text;
    std::chrono::sys_seconds time;
  };
  CHECK(show_plain(Raw{{'a', 'b'}, "c", {{1, 2}, {3, 4}}, nullptr, {}}) ==
        R"({"ab", "c", {{1, 2}, {3, 4}}, null, 0})");
}

TEST_CASE("what cannot be taken apart still compiles") {
  STATIC_REQUIRE(detail::member_count<WithArray>() == 2);
  CHECK(detail::show_plain(Twice{}) == detail::no_show_text);
  CHECK(detail::show_plain(Anonymous{}) == detail::no_show_text);
  CHECK(detail::show_plain(Punned{}) == detail::no_show_text);
  CHECK(detail::show_plain(Readings{{Celsius(1), Celsius(2)}}) == detail::no_show_text);
  CHECK(detail::show_plain(Greedy{}) == "{<no show() or operator<<>, #0 0}");
}

TEST_CASE("a member's operator<< is used only where it is sure to compile") {
  struct Wrapped {
    boost::optional<U> maybe;
    Box<U> prints;
    std::vector<Box<Two>> boxes;
    std::chrono::seconds wait;
    Ends ends;
  };
  CHECK(detail::show_plain(Wrapped{7, {}, {{}}, std::chrono::seconds(5), {}}) ==
        "{7, 0, {<no show() or operator<<>}, 5, <no show() or operator<<>}");
}

}  // namespace handoff::test::defining

// NOLINTEND(*-avoid-c-arrays,*-unnecessary-value-param,*-missing-std-forward,*-named-parameter,*-use-enum-class)
