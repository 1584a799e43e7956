// The code of docs/monoids-cpp.md.

#include <algorithm>
#include <cassert>
#include <cstdint>
#include <handoff/laws/check.hpp>
#include <handoff/monoid.hpp>
#include <handoff/monoids/record.hpp>
#include <handoff/plugins/counter/counter.hpp>
#include <handoff/replica/replica.hpp>
#include <string>
#include <string_view>

namespace {

struct Peak {
  using value_type = unsigned;
  static constexpr bool monotone = true;

  constexpr std::string_view name() const { return "peak"; }
  constexpr value_type zero() const { return 0; }
  constexpr void plus(value_type& x, const value_type& y) const noexcept { x = std::max(x, y); }
  constexpr void join(value_type& x, const value_type& y) const noexcept { x = std::max(x, y); }
};

static_assert(handoff::HandoffMonoid<Peak>);

static_assert(handoff::require_laws(Peak{}, {0, 1, 2, 3}));

struct Alarm {
  unsigned level = 0;
  std::string site;

  auto operator<=>(const Alarm&) const = default;

  template <class Archive>
  void serialize(Archive& archive) {
    archive(level, site);
  }
};

struct WorstAlarm {
  using value_type = Alarm;

  std::string_view name() const { return "worst-alarm"; }
  Alarm zero() const { return {}; }
  void plus(Alarm& x, const Alarm& y) const { x = std::max(x, y); }
  void join(Alarm& x, const Alarm& y) const { x = std::max(x, y); }
  std::string show(const Alarm& x) const { return std::to_string(x.level) + " at " + x.site; }
};

void replicate() {
  handoff::Replica<Peak> root{"root", /*tier=*/0};
  handoff::Replica<Peak> sensor{"sensor-7", /*tier=*/1};
  sensor.add(21);
  sensor.add(18);
  for (int round = 0; round < 2; ++round) {
    root.merge(handoff::to_bytes(sensor.view("root", 0)));
    sensor.merge(handoff::to_bytes(root.view("sensor-7", 1)));
  }
  assert(root.value() == 21 && sensor.own() == 0 && sensor.tokens().empty());
  assert(handoff::Replica<Peak>::from_bytes(root.to_bytes()) == root);
}

void check() {
  const handoff::LawReport report = handoff::check_laws(Peak{}, {3, 21, 40});
  assert(report.ok());

  const auto sampler = [](handoff::Random& random) {
    return static_cast<unsigned>(random.below(100));
  };
  assert(handoff::check_laws(Peak{}, sampler, {.seed = 7, .cases = 500}));

  assert(handoff::check_plugin<handoff::CounterPlugin>());
}

struct Stats {
  BOOST_HANA_DEFINE_STRUCT(Stats, (std::uint64_t, boots), (unsigned, peak));
};

void compose() {
  const auto stats = handoff::record<Stats>(handoff::Count{}, Peak{});

  const Stats total = handoff::sum(stats, {.boots = 1, .peak = 21}, {.boots = 2, .peak = 18});
  assert(handoff::show(stats, total) == "{boots: 3, peak: 21}");
  assert(handoff::signature(stats) == "record(boots:count,peak:peak)");

  const auto same = handoff::record(handoff::field("boots", &Stats::boots, handoff::Count{}),
                                    handoff::field("peak", &Stats::peak, Peak{}));
  assert(handoff::fingerprint(same) == handoff::fingerprint(stats));
}

}  // namespace

int main() {  // NOLINT(bugprone-exception-escape): an exception fails the example, as it should
  replicate();
  check();
  assert(handoff::check_laws(WorstAlarm{}, {{2, "pump"}, {2, "valve"}, {5, "tank"}}));
  compose();
}
