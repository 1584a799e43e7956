#pragma once

#include <compare>
#include <handoff/codec/archive.hpp>
#include <handoff/core/random.hpp>
#include <handoff/monoids/exact_number.hpp>
#include <handoff/monoids/item.hpp>
#include <optional>
#include <string>
#include <string_view>

namespace handoff {

/// The item with the greatest time: a gauge, or a register where the last writer wins. Both ⊕ and ⊔
/// keep the later one. Of two at one time the greater item wins, so merge order cannot matter.
///
/// Cost: one time and one item. Every operation takes constant time, but for copying the item.
struct Latest {
  struct Timed {
    Instant time;
    TypedItem item;

    /// 3 and 3.0 read differently, so they are different values.
    friend bool operator==(const Timed& a, const Timed& b) {
      return a.time == b.time && a.item == b.item &&
             a.item.number().is_integer() == b.item.number().is_integer();
    }
  };

  /// Made by `of`.
  struct Register {
    std::optional<Timed> held;

    friend bool operator==(const Register&, const Register&) = default;
  };

  using value_type = Register;
  static constexpr bool monotone = true;
  static constexpr bool infallible = true;

  static constexpr std::string_view name() { return "latest"; }
  static value_type zero() { return {}; }
  static void plus(value_type& x, const value_type& y) { join(x, y); }
  static void join(value_type& x, const value_type& y) {
    if (y.held) observe(x, y.held->time, y.held->item);
  }

  static value_type of(Instant time, ItemView item) { return {Timed{.time = time, .item = item}}; }

  static void observe(value_type& x, Instant time, ItemView item) {
    if (!x.held || replaces(*x.held, time, item)) x = of(time, item);
  }

  /// Empty if nothing was observed.
  static std::optional<TypedItem> read(const value_type& x) {
    if (!x.held) return {};
    return x.held->item;
  }

  static value_type sample(Random& random) {
    const auto time = random.below(20);
    const auto number = random.below(4);
    if (random.chance(0.5)) return of(time, "state" + std::to_string(number));
    return random.chance(0.5) ? of(time, number) : of(time, static_cast<double>(number) / 2);
  }

  static std::string show(const value_type& x) {
    return x.held ? x.held->item.str() + " at " + x.held->time.str() : "none";
  }

  static void save(OutputArchive& archive, const value_type& x) {
    archive(x.held.has_value());
    if (!x.held) return;
    x.held->time.write(archive);
    x.held->item.write(archive);
  }

  static void load(InputArchive& archive, value_type& x) {
    if (!archive.read<bool>()) return;
    const ExactNumber time = ExactNumber::read(archive, archive.fixed(1));
    if (time.is_integer() != time.simplest().is_integer()) {
      InputArchive::fail("a whole time is written as a float");
    }
    x = of(time, ItemView::read(archive));
  }

 private:
  static bool replaces(const Timed& held, Instant time, ItemView item) {
    if (const auto order = time <=> held.time; std::is_neq(order)) return std::is_gt(order);
    const auto order = item <=> ItemView(held.item);
    return std::is_eq(order) ? !item.number().is_integer() : std::is_gt(order);
  }
};

}  // namespace handoff
