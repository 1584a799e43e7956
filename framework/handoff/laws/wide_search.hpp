#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <handoff/core/random.hpp>
#include <handoff/laws/climb.hpp>
#include <handoff/laws/family.hpp>
#include <handoff/laws/inventor.hpp>
#include <handoff/laws/probe.hpp>
#include <handoff/laws/variations.hpp>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Looks for faults far from the samples: at ties, in large sums and in large collections.
class WideSearch : Probe {
 public:
  [[gnu::cold]] WideSearch(const Subject& monoid, const LawOptions& bounds, const ValuePool& pool,
                           Verdicts& results, Extent& reached)
      : Probe(monoid, bounds, results, reached),
        all_samples_(pool.samples()),
        samples_(spread(all_samples_, max_seeds)),
        inventor_(subject, samples_, sums_to_learn_from(pool)) {
    for (std::size_t n = 0; n < pool.size(); ++n) closure.add(*pool[n]);
  }

  /// The cheap stages come first, in case time runs out.
  [[gnu::cold]] void run() && {
    if (options.vary) try_ties();
    try_multiples();
    if (options.vary) try_columns(inventor_.root());
    try_collections();
    const bool may_close = !takes_new_text_ && options.max_updates() > Closure::max_values;
    if (may_close && !over() && !extent.timed_out) try_closure();
  }

 private:
  using Seed = Inventor::Seed;
  using Kind = Part::Kind;
  using Laws = Verdicts::Laws;

  static constexpr std::size_t max_seeds = 8;
  static constexpr std::size_t max_columns = 12;

  /// A few of the values, with the first and the last. Huge ones would be slow to take apart.
  [[nodiscard, gnu::cold]] PoolValues spread(PoolValues values, std::size_t most) const {
    std::erase_if(values, [&](const PoolValue* x) {
      return x->weight() > std::min<std::size_t>(options.max_bytes, 1U << 16U);
    });
    if (values.size() <= most) return values;
    PoolValues few(most);
    for (std::size_t n = 0; n < most; ++n) few[n] = values[n * (values.size() - 1) / (most - 1)];
    return few;
  }

  Series& multiples_of(const AnyValue& x, bool invented) {
    return series_.emplace_front(subject, x, invented);
  }

  [[gnu::cold]] PoolValues sums_to_learn_from(const ValuePool& pool) {
    PoolValues made = spread(pool.simplest_first(), 64);
    for (const PoolValue* x : samples_) {
      if (const PoolValue* eight = multiples_of(x->value, false).sum(0, 8)) made.push_back(eight);
    }
    return made;
  }

  /// Each variation meets its seed, and then they meet each other.
  [[gnu::cold]] void try_ties() {
    const std::vector<Seed>& seeds = inventor_.seeds();
    PoolValues mixing(seeds.size());
    PoolValues sums;
    for (std::size_t n = 0; n < seeds.size(); ++n) mixing[n] = hold(seeds[n].value);
    for (std::size_t n = 0; n < seeds.size(); ++n) {
      for (auto& variation : Variations::of(inventor_, seeds[n], 64 / seeds.size(), random_)) {
        if (over()) return;
        const PoolValue* x = hold(std::move(variation.value));
        examine({x, mixing[n], random_.pick(samples_)}, Laws::all);
        takes_new_text_ = takes_new_text_ || variation.has_new_text;
        if (variation.has_new_text) continue;
        mixing.push_back(x);
        // Such a sum may be the first in which two samples share a key.
        fault_of(subject, [&] {
          sums.push_back(hold(handoff::sum(subject, x->value, seeds[n].value)));
          mixing.push_back(sums.back());
        });
      }
    }
    inventor_.learn(spread(sums, 64));
    const std::size_t cases = std::min(options.cases / 8, mixing.size() * mixing.size());
    for (std::size_t n = 0; n < cases && !over(); ++n) {
      // Neighbours in the list are variations of one part.
      const std::size_t reach = n % 2 == 0 ? mixing.size() : 12;
      const std::size_t from = random_.below(mixing.size());
      PoolValues triple(3);
      for (auto& x : triple) x = mixing[(from + random_.below(reach)) % mixing.size()];
      examine(triple, Laws::of_two_or_three);
    }
  }

  /// Large sums: of the largest sample, which gets far in the fewest updates, and of ones, which
  /// meet every small total and each round one.
  [[gnu::cold]] void try_multiples() {
    // A sum that has saturated may hide the order of what is added to it.
    const Climb::Extra with_samples = [&](const PoolValue& sum, std::uint64_t n) {
      bool held = true;
      for (std::size_t turn = 0; turn < 4 && std::has_single_bit(n) && sum.weight() < 1024;
           ++turn) {
        held =
            examine({random_.pick(samples_), random_.pick(samples_), &sum}, Laws::of_three) && held;
      }
      return held;
    };
    for (const PoolValue* x : spread(samples_, 3)) {
      Climb(*this, multiples_of(x->value, false)).by_landmarks(max_count, with_samples);
    }
    std::vector<const Column*> counted;
    for (std::size_t n = 0; options.vary && n < inventor_.seeds().size(); ++n) {
      const std::size_t before = counted.size();
      const auto one =
          inventor_.edited(inventor_.seeds()[n], [&](Part& part, const Column& column) {
            const bool counts = column.grows || (inventor_.observing() && !column.is_id);
            if (part.kind != Kind::number || !counts || part.number == 0) return;
            if (inventor_.may_be(column, 1)) part.change_number(0, 1);
            if (std::count(counted.begin(), counted.end(), &column) == 0)
              counted.push_back(&column);
          });
      if (!one) counted.resize(before);
      if (counted.size() == before) continue;
      Climb climb(*this, multiples_of(*one, true));
      if (climb.in_ones()) climb.by_landmarks(max_count);
    }
    if (counted.empty() && !samples_.empty())
      Climb(*this, multiples_of(samples_[0]->value, false)).in_ones();
  }

  /// Tries large numbers where sums bring none, and plans a family for each way to make new items.
  /// `planned` is for a map's key, which its entry's family already varies.
  [[gnu::cold]] void try_columns(const Column& column, bool planned = false) {
    if (column.is_tally) return;
    // A text that grows holds items of some sort.
    const bool names_items = column.in_key || (column.kind == Kind::text && column.grows);
    if (column.is_scalar() && names_items && !column.follows_id && !planned) plan_family(column, 1);
    if (column.kind == Kind::number && !column.grows && !column.is_constant && !column.is_id &&
        !column.follows_id) {
      try_large_numbers(column);
    }
    // An observation with parts is an item too. Sixteen apart, intervals do not run together.
    const bool is_item = &column == &inventor_.root() ? inventor_.observing() : column.is_item;
    const bool has_one_key = column.is_entry && column.child(0).is_scalar();
    if (is_item && !column.children.empty()) plan_family(column, has_one_key ? 1 : 16);
    for (const Column& child : column.children) {
      try_columns(child, has_one_key && &child == &column.child(0));
    }
  }

  [[gnu::cold]] void plan_family(const Column& column, std::uint64_t stride) {
    const Seed* seed = inventor_.seed_with(column);
    if (seed != nullptr && families_.size() < max_columns)
      families_.emplace_back(inventor_, *seed, column, stride);
  }

  [[gnu::cold]] void try_large_numbers(const Column& wanted) {
    const Seed* seed = inventor_.seed_with(wanted);
    if (seed == nullptr || large_columns_ == max_columns) return;
    ++large_columns_;
    const Deadline share(deadline.left() / 8);
    const PoolValue* small = hold(seed->value);
    const PoolValue* before = small;
    for (const std::uint64_t number : landmarks(max_count / 2)) {
      const double updates = static_cast<double>(number) / std::max(wanted.largest_given, 1.0);
      if (updates <= 1) continue;
      if (updates > options.max_updates() || over()) return;
      const double start = Deadline::now();
      PoolValues neighbours;
      for (std::uint64_t near = number - 1; near <= number + 1; ++near) {
        if (!inventor_.may_be(wanted, static_cast<double>(near))) return;
        Inventor::Made made = inventor_.edited(*seed, [&](Part& part, const Column& column) {
          if (&column == &wanted && part.kind == Kind::number)
            part.change_number(0, static_cast<std::int64_t>(near));
        });
        if (!made || !inventor_.mixes(*made, seed->value)) return;
        PoolValue* x = hold(std::move(*made));
        x->updates = updates;
        neighbours.push_back(x);
      }
      const bool held = admits(*neighbours[2], 1, small->weight()) &&
                        examine(neighbours, Laws::of_two_or_three) &&
                        examine({small, before, neighbours[1]}, Laws::of_two_or_three);
      if (!held || too_slow(start, share)) return;
      before = neighbours[1];
    }
  }

  [[gnu::cold]] void try_collections() {
    // Values that cannot be taken apart grow only by this.
    const auto sample = [this](std::uint64_t n) {
      return all_samples_[n % all_samples_.size()]->value;
    };
    if (all_samples_.size() > max_seeds) {
      Climb(*this, series_.emplace_front(subject, sample, false))
          .by_landmarks(std::min(all_samples_.size(), options.max_items));
    }
    std::size_t left = families_.size();
    for (Family& family : families_) {
      Series& series =
          series_.emplace_front(subject, [&](std::uint64_t n) { return family.member(n); }, true);
      // An item that a full collection has dropped must not count again when it comes back.
      const Climb::Extra comes_back = [&](const PoolValue& sum, std::uint64_t n) {
        Inventor::Made rival = family.rival(n / 2);
        return !rival ||
               examine({series.sum(n / 2, 1), &sum, hold(std::move(*rival))}, Laws::of_plus);
      };
      Climb climb(*this, series, left > 1 ? 0.4 : 0.8);
      if (climb.in_ones()) climb.by_landmarks(options.max_items, comes_back);
      --left;
    }
  }

  /// If all the values met so far lead to only a few more, tries every triple of them.
  [[gnu::cold]] void try_closure() {
    // Varying a value may lead to more, as it does without end for a maximum.
    for (std::size_t n = 0; n < closure.size() && options.vary && !inventor_.observing(); ++n) {
      if (closure.size() > Closure::max_values || over()) return;
      const Seed seed = inventor_.seed_of(closure[n]->value);
      for (auto& variation : Variations::of(inventor_, seed, max_seeds, random_)) {
        if (variation.has_new_text) return;
        closure.add(*hold(std::move(variation.value)));
      }
    }
    const auto fails = [&](const PoolValues& triple) {
      return !verdicts.examine(triple, Laws::all);
    };
    if (!closure.close(deadline, fails)) return;
    bool held = true;
    for (const LawText& text : all_laws) {
      if (!is_equation(text.law) || verdicts.failed(text.law)) continue;
      closure.search(text.law, [&](const PoolValues& triple) {
        held = !fails(triple) && held;
        return !held || verdicts.failed(text.law);
      });
    }
    if (held) extent.closed_values = closure.size();
  }

  Random random_{options.seed};
  std::forward_list<Series> series_;
  PoolValues all_samples_;
  PoolValues samples_;  // a few of them
  Inventor inventor_;
  std::vector<Family> families_;
  std::size_t large_columns_ = 0;
  bool takes_new_text_ = false;  // then its values are not few
};

}  // namespace handoff::detail
