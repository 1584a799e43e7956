#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/core/random.hpp>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/plugin.hpp>
#include <string>
#include <string_view>
#include <utility>

namespace handoff {

/// A count for each key. An event is a key.
struct CounterMapPlugin {
  using Counts = MapOf<Count>::value_type;

  static constexpr std::string_view name = "counter-map";

  static MapOf<Count> monoid() { return {}; }

  static Counts incr(std::string_view key, Amount amount) { return monoid().of(key, amount); }
  static Counts of(std::string_view key) { return incr(key, 1); }

  /// The count under one key, or 0. Throws CountOverflow only if this key has saturated.
  static std::uint64_t count(const Counts& counts, std::string_view key) {
    return checked(key, monoid().at(counts, key));
  }

  static bool contains(const Counts& counts, std::string_view key) { return counts.contains(key); }
  static std::size_t size(const Counts& counts) { return counts.size(); }

  /// Throws CountOverflow if any key has saturated.
  static const Counts& read(const Counts& counts) {
    for (const auto& [key, count] : counts) checked(key, count);
    return counts;  // NOLINT(bugprone-return-const-ref-from-parameter): a read must not copy
  }

  /// Some keys are far more common than others, as in a real log.
  static Counts sample(Random& random) {
    return of("/page/" + std::to_string(random.below(1 + random.below(20))));
  }

  static auto operations() {
    return boost::hana::make_tuple(method("incr", &incr, "Add an amount to one key."));
  }

  static auto reads() {
    return boost::hana::make_tuple(method("count", &count, "The count under one key, or 0."),
                                   method("contains", &contains, "Whether a key was counted."),
                                   method("size", &size, "The number of keys."));
  }

 private:
  static std::uint64_t checked(std::string_view key, std::uint64_t count) {
    if (count == Count::saturated) {
      throw CountOverflow("count overflow: key " + quote(key) + " has saturated at 2^64 - 1");
    }
    return count;
  }
};

struct CounterMap : PluginReplica<CounterMapPlugin, CounterMap> {
  using PluginReplica::PluginReplica;

  void incr(std::string_view key, Amount amount = 1) { add(CounterMapPlugin::incr(key, amount)); }

  /// Adds 1 for each key in the range: for all of them, or, if one is refused, for none.
  template <class Keys>
  void incr_many(const Keys& keys) {
    CounterMapPlugin::Counts counts;
    for (const auto& key : keys) ++counts[std::string(key)];
    absorb(std::move(counts));
  }

  std::uint64_t operator[](std::string_view key) const {
    return CounterMapPlugin::count(state().val, key);
  }
};

}  // namespace handoff
