// The catalogue under the law checker, and its compositions on the engine's two paths.

#include <catch2/catch_test_macros.hpp>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/handoff.hpp>
#include <handoff/laws/catch2.hpp>
#include <handoff/sim/trace.hpp>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "support/lawful.hpp"
#include "support/monoids.hpp"

namespace handoff::test::catalogue_laws {
namespace {

using Recent = Window<MapOf<Count>>;
using PerKey = MapOf<Window<Count>>;

struct Both {
  Value<Recent> recent;
  Value<PerKey> per_key;
  std::uint64_t total = 0;
};

Recent recent() { return {{}, 3}; }
PerKey per_key() { return map_of(Window(Count{}, 2)); }

auto both() {
  return record(field("recent", &Both::recent, recent()),
                field("per_key", &Both::per_key, per_key()), field("total", &Both::total, Count{}));
}

/// Windows at two depths, around a map.
Window<PerKey> nested() { return {per_key(), 2}; }

/// The same monoid, but the engine is told that it has no leaves.
template <class M>
struct Plain : M {
  static bool keyed() { return false; }
};

using Sampler = std::function<AnyValue(Random&)>;

/// Gives two networks the same updates and the same messages, some of them old.
void check_in_lockstep(const ErasedMonoid& keyed, const ErasedMonoid& plain, const Sampler& sample,
                       std::uint64_t seed) {
  using R = Replica<ErasedMonoid>;
  std::vector<R> a;
  std::vector<R> b;
  for (const Tier tier : {0U, 0U, 1U, 1U, 2U}) {
    a.emplace_back(keyed, 'n' + std::to_string(a.size()), tier);
    b.emplace_back(plain, a.back().id(), tier);
  }
  Random random(seed);
  std::vector<std::pair<std::size_t, std::string>> sent;
  for (int step = 0; step < 150; ++step) {
    std::size_t node = random.below(a.size());
    if (random.chance(0.2)) {
      const AnyValue delta = sample(random);
      a[node].add(delta);
      b[node].add(delta);
    } else {
      sent.emplace_back(node, to_bytes(random.pick(b).view(b[node].id(), b[node].tier())));
      const auto& [to, bytes] = random.chance(0.3) ? random.pick(sent) : sent.back();
      node = to;
      a[node].merge(bytes);
      b[node].merge(bytes);
    }
    CAPTURE(seed, step);
    REQUIRE(a[node].to_bytes() == b[node].to_bytes());
  }
}

/// As a node stores and restores it: a row for each leaf, joined in any order.
void check_rows_restore(const ErasedMonoid& monoid, const Sampler& sample, std::uint64_t seed) {
  Random random(seed);
  AnyValue x = monoid.zero();
  std::vector<AnyValue> stale_rows;
  for (int step = 0; step < 30; ++step) {
    const AnyValue delta = sample(random);
    monoid.plus(x, delta);
    for (const std::string& path : detail::leaf_paths(monoid, delta)) {
      AnyValue row = monoid.zero();
      if (monoid.copy_leaf(row, x, path)) stale_rows.push_back(std::move(row));
    }
  }
  AnyValue restored = monoid.zero();
  for (; !stale_rows.empty(); stale_rows.pop_back()) {
    std::swap(random.pick(stale_rows), stale_rows.back());
    monoid.join(restored, decode_value(monoid, encode_value(monoid, stale_rows.back())));
  }
  CHECK(monoid.show(restored) == monoid.show(x));
}

void check_paths_agree(const ErasedMonoid& keyed, const ErasedMonoid& plain,
                       const Sampler& sample) {
  CAPTURE(keyed.name());
  REQUIRE(is_keyed(keyed));
  REQUIRE_FALSE(is_keyed(plain));
  for (std::uint64_t seed = 0; seed < 6; ++seed) {
    for (const ErasedMonoid& monoid : {keyed, plain}) {
      const TraceResult trace = run_trace(monoid, sample, {.seed = seed, .steps = 150});
      INFO(trace.failure);
      CHECK(trace.ok);
    }
    check_in_lockstep(keyed, plain, sample, seed);
    check_rows_restore(keyed, sample, seed);
  }
}

template <class M>
void check_paths_agree(const M& monoid) {
  check_paths_agree(detail::erase_type(monoid), detail::erase_type(Plain<M>{monoid}),
                    [&](Random& random) { return AnyValue::hold(monoid.sample(random)); });
}

/// A count that tallies how often one is made, copied, moved or combined.
struct Metered {
  static inline std::size_t work = 0;

  struct value_type {
    std::uint64_t count = 0;

    value_type() { ++work; }
    value_type(const value_type& other) noexcept : count(other.count) { ++work; }
    value_type& operator=(const value_type& other) noexcept {
      if (this != &other) count = other.count;
      ++work;
      return *this;
    }
    value_type(value_type&& other) noexcept : count(other.count) { ++work; }
    value_type& operator=(value_type&& other) noexcept {
      count = other.count;
      ++work;
      return *this;
    }
    ~value_type() = default;
    template <class Archive>
    void serialize(Archive& archive) {
      archive(count);
    }
    bool operator==(const value_type& other) const { return ++work != 0 && count == other.count; }
  };

  static constexpr bool monotone = true;
  static std::string_view name() { return "metered"; }
  static value_type zero() { return {}; }
  static void plus(value_type& x, const value_type& y) { x = of(x.count + y.count); }
  static void join(value_type& x, const value_type& y) { x = of(std::max(x.count, y.count)); }
  static void validate(const value_type& /*x*/) { ++work; }
  static value_type of(std::uint64_t count) {
    value_type x;
    x.count = count;
    return x;
  }
};

struct Site {
  Value<MapOf<Metered>> ever;
  Value<Window<MapOf<Metered>>> lately;
};

/// The work to add to one key of two maps at a root, and to hand the same off to it.
std::size_t work_for_one_key(int keys) {
  const Window lately(MapOf<Metered>{}, 3);
  const auto site =
      record(field("ever", &Site::ever, lately.inner()), field("lately", &Site::lately, lately));
  const auto hit = [&](int key, int bucket) {
    const std::string text = std::to_string(key);
    return AnyValue::hold(site.of(lately.inner().of(text, 1U), lately.of(bucket, text, 1U)));
  };
  const ErasedMonoid erased = detail::erase_type(site);
  Replica<ErasedMonoid> root(erased, "root", 0);
  Replica<ErasedMonoid> client(erased, "client", 1);
  for (int key = 0; key < keys; ++key) root.add(hit(key, 7));
  client.add(hit(1, 7));
  root.merge(client.view("root", 0));
  Message<ErasedMonoid> offer = root.view("client", 1);
  offer.val.reset();
  client.merge(offer);

  Metered::work = 0;
  root.merge(client.view("root", 0));
  root.add(hit(1, 7));
  root.add(AnyValue::hold(Site{{}, lately.advance(8)}));
  const std::size_t work = Metered::work;
  CHECK(lately.at(root.value().as<Site>().lately, 7).at("1").count == 3);
  return work;
}

}  // namespace

TEST_CASE("an erased monoid has the traits of the static one, and so takes its paths") {
  const auto takes_shortcuts = [](const auto& monoid) {
    const ErasedMonoid erased = detail::erase_type(monoid);
    CHECK(signature(erased) == signature(monoid));
    CHECK(is_keyed(erased) == is_keyed(monoid));
    CHECK(fixed_size(erased) == fixed_size(monoid));
    return detail::has_steady_view(Replica<ErasedMonoid>(erased, "c", 1).state(), "r", 0);
  };
  CHECK(takes_shortcuts(Count{}));
  CHECK(takes_shortcuts(PNCounterPlugin::monoid()));
  CHECK_FALSE(takes_shortcuts(HyperLogLog{}));
  CHECK_FALSE(takes_shortcuts(both()));
}

TEST_CASE("decoding runs the stricter validate of a combinator's subclass") {
  struct OneKey : MapOf<Count> {
    static void validate(const value_type& x) {
      if (x.size() > 1) throw std::invalid_argument("only one key");
    }
  };
  const std::string bytes = encode_value(MapOf<Count>{}, {{"a", 1}, {"b", 2}});
  CHECK_THROWS_AS(decode_value(OneKey{}, bytes), DecodeError);
  CHECK_THROWS_AS(decode_value(detail::erase_type(OneKey{}), bytes), DecodeError);
}

TEST_CASE("too many draws are refused before any is made") {
  const auto sampler = [](Random& /*random*/) -> std::uint64_t {
    throw std::runtime_error("drawn");
  };
  CHECK_THROWS_AS(check_laws(Count{}, sampler, {.draws = LawOptions::max_samples + 1}),
                  std::invalid_argument);
}

TEST_CASE("Every entry of the catalogue obeys the laws") {
  check_lawful(Count{});
  check_lawful(Max<>{});
  check_lawful(Min<std::int64_t>{});
  check_lawful(SetUnion{});
  check_lawful(SetUnion<std::int64_t>{});
  check_lawful(DecimalSum{});
  check_lawful(Histogram{1, 10, 100});
  check_lawful(Quantiles{});
  check_lawful(HyperLogLog{});
  check_lawful(HyperLogLog(4, 9));  // has registers from the fourth item on
}

TEST_CASE("Nested combinators obey the laws") {
  check_lawful(Window(MapOf<Count>{}, 1));
  check_lawful(recent());
  check_lawful(per_key());
  check_lawful(both());
  check_lawful(nested());
}

TEST_CASE("A small window obeys the laws on every triple of its values") {
  const Window window(Count{}, 2);
  std::vector<Value<Window<Count>>> values;
  for (std::uint64_t head = 0; head < 4; ++head) {
    for (std::uint64_t counts = 0; counts < (head == 0 ? 3U : 9U); ++counts) {
      values.push_back(window.of(head, counts % 3));
      if (head > 0) window.plus(values.back(), window.of(head - 1, counts / 3));
    }
  }
  const std::size_t n = values.size() + 1;
  HANDOFF_CHECK_LAWS(window, values, {.cases = n * n * n, .rounds = 0, .doublings = 0});
}

TEST_CASE("A window is lawful but not monotone over a part that is not") {
  const Window window(Six{}, 2);
  CHECK_FALSE(is_monotone(window));
  HANDOFF_CHECK_LAWS(window, [&](Random& random) { return window.sample(random); }, {.cases = 150});
}

TEST_CASE("The keyed path and the plain path agree on nested combinators") {
  check_paths_agree(recent());
  check_paths_agree(per_key());
  check_paths_agree(both());
  check_paths_agree(nested());
  check_paths_agree(SetUnion<std::int64_t>{});
}

TEST_CASE("An expired leaf is gone, and its part still carries the head") {
  const Recent window = recent();
  const auto old = window.of(1, "a", 1);
  const auto paths = detail::leaf_paths(window, old);
  REQUIRE(paths.size() == 2);
  auto part = old;
  CHECK_FALSE(window.copy_leaf(part, sum(window, old, window.advance(4)), paths.back()));
  CHECK(window.equal(part, window.advance(4)));
}

TEST_CASE("One changed key costs the same in a large map inside a record or a window") {
  CHECK(work_for_one_key(2000) == work_for_one_key(3));
}

}  // namespace handoff::test::catalogue_laws
