#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <functional>
#include <handoff/core/random.hpp>
#include <handoff/core/sort_by_key.hpp>
#include <handoff/laws/closure.hpp>
#include <handoff/laws/deadline.hpp>
#include <handoff/laws/inventor.hpp>
#include <handoff/laws/options.hpp>
#include <handoff/laws/series.hpp>
#include <handoff/laws/variations.hpp>
#include <handoff/laws/verdicts.hpp>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Looks for faults far from the samples: at ties, in large sums and in large collections.
class WideSearch {
 public:
  [[gnu::cold]] WideSearch(const Subject& subject, const LawOptions& options, const ValuePool& pool,
                           Verdicts& verdicts, Extent& extent)
      : subject_(&subject),
        options_(options),
        verdicts_(&verdicts),
        extent_(&extent),
        random_(options.seed),
        deadline_(options.seconds),
        samples_(spread(pool.samples(), max_seeds)),
        inventor_(subject, samples_, sums_to_learn_from(pool)),
        closure_(subject),
        given_(pool.samples()) {
    for (std::size_t n = 0; n < pool.size(); ++n) closure_.add(*pool[n]);
  }

  [[gnu::cold]] void run() && {
    if (options_.vary) try_ties();
    for (const PoolValue* x : spread(samples_, 4)) {
      climb(series_.emplace_front(*subject_, x->value, /*invented=*/false), Steps::doubling);
    }
    try_every_sum();
    if (options_.vary) try_columns(inventor_.root());
    const auto sample = [this](std::uint64_t n) { return given_[n % given_.size()]->value; };
    if (given_.size() > max_seeds) {
      climb(series_.emplace_front(*subject_, sample, false), Steps::landmarks, given_.size());
    }
    for (std::size_t n = 0; n < families_.size(); ++n) {
      families_left_ = families_.size() - n;
      walk_and_climb(*families_[n]);
    }
    const bool may_close = !has_any_words_ && options_.max_updates() > Closure::max_values;
    if (may_close && !over() && !extent_->timed_out) try_closure();
  }

 private:
  using Seed = Inventor::Seed;
  using Kind = Part::Kind;
  enum class Steps : std::uint8_t { doubling, landmarks };

  static constexpr std::size_t max_seeds = 8;
  static constexpr std::size_t max_families = 12;
  static constexpr std::uint64_t max_count = std::uint64_t{1} << 63U;

  /// A few of the values, with the first and the last. Huge ones would be slow to take apart.
  [[nodiscard, gnu::cold]] PoolValues spread(PoolValues values, std::size_t most) const {
    std::erase_if(values,
                  [&](const PoolValue* x) { return x->weight() > options_.max_bytes / 16; });
    if (values.size() <= most) return values;
    PoolValues few(most);
    for (std::size_t n = 0; n < most; ++n) few[n] = values[n * (values.size() - 1) / (most - 1)];
    return few;
  }

  [[gnu::cold]] PoolValues sums_to_learn_from(const ValuePool& pool) {
    PoolValues made = spread(pool.simplest_first(), 64);
    for (const PoolValue* x : samples_) {
      const PoolValue* eight = series_.emplace_front(*subject_, x->value, false).sum(0, 8);
      if (eight != nullptr) made.push_back(eight);
    }
    return made;
  }

  bool over() {
    if (verdicts_->any_failed()) return true;
    extent_->timed_out = extent_->timed_out || deadline_.passed();
    return deadline_.passed();
  }

  [[gnu::cold]] PoolValue* hold(AnyValue x) {
    PoolValue& held = invented_.emplace_front(*subject_, std::move(x));
    held.invented = true;
    return &held;
  }

  /// Whether it is worth going on from these values.
  [[gnu::cold]] bool examine(const PoolValues& triple, Verdicts::Laws laws) {
    ++extent_->cases;
    for (const PoolValue* x : triple) closure_.add(*x);
    return verdicts_->examine(triple, laws);
  }

  /// Each variation meets its seed, and then they meet each other.
  [[gnu::cold]] void try_ties() {
    const std::vector<Seed>& seeds = inventor_.seeds();
    PoolValues mixing;
    PoolValues sums;
    for (const Seed& seed : seeds) mixing.push_back(hold(seed.value));
    for (std::size_t n = 0; n < seeds.size(); ++n) {
      for (auto& [value, has_new_text] :
           Variations::of(inventor_, seeds[n], 64 / seeds.size(), random_)) {
        if (over()) return;
        const PoolValue* x = hold(std::move(value));
        examine({x, mixing[n], random_.pick(samples_)}, Verdicts::Laws::all);
        has_any_words_ = has_any_words_ || has_new_text;
        if (has_new_text) continue;
        mixing.push_back(x);
        // Such a sum may be the first in which two samples share a key.
        fault_of(*subject_, [&] {
          sums.push_back(hold(handoff::sum(*subject_, x->value, seeds[n].value)));
          mixing.push_back(sums.back());
        });
      }
    }
    inventor_.learn(spread(sums, 64));
    const std::size_t cases = std::min(options_.cases / 8, mixing.size() * mixing.size());
    for (std::size_t n = 0; n < cases && !over(); ++n) {
      // Neighbours in the list are variations of one part.
      const std::size_t reach = n % 2 == 0 ? mixing.size() : 12;
      const std::size_t from = random_.below(mixing.size());
      PoolValues triple(3);
      for (auto& x : triple) x = mixing[(from + random_.below(reach)) % mixing.size()];
      examine(triple, Verdicts::Laws::of_two_or_three);
    }
  }

  /// Counts up in ones, so as to meet every small total and each round one.
  [[gnu::cold]] void try_every_sum() {
    std::vector<const Column*> counted;
    for (const Seed& seed : inventor_.seeds()) {
      const std::size_t before = counted.size();
      const Inventor::Made unit = inventor_.edited(seed, [&](Part& part, const Column& column) {
        const bool counts = column.grows || (inventor_.observing() && !column.is_id);
        if (part.kind != Kind::number || !counts || part.number == 0) return;
        if (inventor_.may_be(column, 1)) part.change_number(0, 1);
        if (std::count(counted.begin(), counted.end(), &column) == 0) counted.push_back(&column);
      });
      if (!unit || !options_.vary) counted.resize(before);
      if (counted.size() > before) walk_and_climb(series_.emplace_front(*subject_, *unit, true));
    }
    if (counted.empty() && !samples_.empty()) {
      walk_and_climb(series_.emplace_front(*subject_, samples_.front()->value, false));
    }
  }

  /// Tries large numbers where sums bring none, and plans a family for each way to make new items.
  [[gnu::cold]] void try_columns(const Column& column, bool planned = false) {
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

  [[nodiscard, gnu::cold]] const Seed* seed_with(const Column& wanted) const {
    for (const Seed& seed : inventor_.seeds()) {
      Part part = seed.part;
      bool found = false;
      Inventor::walk(part, inventor_.root(), [&](const Part& at, const Column& column) {
        found = found || (&column == &wanted && at.kind == column.kind);
      });
      if (found) return &seed;
    }
    return nullptr;
  }

  [[gnu::cold]] void try_large_numbers(const Column& wanted) {
    const Seed* seed = seed_with(wanted);
    if (seed == nullptr || large_columns_ == max_families) return;
    ++large_columns_;
    const PoolValue* small = hold(seed->value);
    const PoolValue* before = small;
    for (const std::uint64_t number : landmarks(max_count / 2)) {
      const double updates = static_cast<double>(number) / std::max(wanted.largest_given, 1.0);
      if (updates <= 1) continue;
      const double start = Deadline::now();
      PoolValues triple;
      for (std::uint64_t near = number - 1; near <= number + 1; ++near) {
        Inventor::Made made = inventor_.edited(*seed, [&](Part& part, const Column& column) {
          if (&column == &wanted && part.kind == Kind::number &&
              inventor_.may_be(column, static_cast<double>(near))) {
            part.change_number(0, static_cast<std::int64_t>(near));
          }
        });
        if (!made || !inventor_.mixes(*made, seed->value) || updates > options_.max_updates())
          return;
        PoolValue* x = hold(std::move(*made));
        x->updates = updates;
        triple.push_back(x);
      }
      if (over() || !may_grow(*triple[2], 1, samples_.back()->weight())) return;
      const bool held = examine(triple, Verdicts::Laws::of_two_or_three) &&
                        examine({small, std::exchange(before, triple[1]), triple[1]},
                                Verdicts::Laws::of_two_or_three);
      if (!held || too_slow(start, deadline_.left() / 8)) return;
    }
  }

  /// The items of a family differ in all that lies within one column, and tie in the rest.
  [[gnu::cold]] void plan_family(const Column& wanted, std::uint64_t stride) {
    const Seed* seed = seed_with(wanted);
    if (seed == nullptr || families_.size() == max_families) return;
    const auto term = [this, seed, &wanted, stride, highest = std::uint64_t{0},
                       wary = false](std::uint64_t index) mutable {
      const Inventor::Visit rename = [&](Part& part, const Column& column) {
        if (&column == &wanted || column.in_key || column.follows_id) {
          inventor_.rename(part, column, (index + 1) * stride);
        } else if (column.kind == Kind::number && column.grows) {
          inventor_.rename(part, column, index * 5 % 11);
        }
      };
      // What is valid is mostly a range, so a term below one that was accepted needs less care.
      const bool thorough = wary || index < 32 || index > highest;
      Inventor::Made made = inventor_.edited(
          *seed,
          [&](Part& part, const Column& column) {
            if (&column == &wanted) Inventor::walk(part, column, rename);
          },
          thorough);
      if (made && thorough && !inventor_.mixes(*made, seed->value)) made.reset();
      highest = std::max(highest, index);
      wary = wary || !made;
      return made;
    };
    families_.push_back(&series_.emplace_front(*subject_, term, /*invented=*/true));
  }

  /// Powers of two and of ten, other round numbers and those in the monoid's code, up to `last`.
  [[nodiscard, gnu::cold]] std::vector<std::uint64_t> landmarks(std::uint64_t last) const {
    std::vector<std::uint64_t> found = subject_->constants;
    for (std::uint64_t two = 2; two != 0; two *= 2) found.push_back(two);
    for (std::uint64_t ten = 10; ten <= max_count; ten *= 10) found.push_back(ten);
    if (last > options_.max_items) {
      for (const std::uint64_t round : {20'000U, 25'000U, 50'000U, 86'400U, 500'000U})
        found.push_back(round);
    }
    found.push_back(last);
    sort_by_key(found, [](std::uint64_t n) { return n; });
    found.erase(std::unique(found.begin(), found.end()), found.end());
    std::erase_if(found, [&](std::uint64_t n) { return n < 2 || n > last; });
    return found;
  }

  [[gnu::cold]] void walk_and_climb(Series& series) {
    if (walk(series))
      climb(series, Steps::landmarks, series.repeats() ? max_count : options_.max_items);
  }

  /// Adds one term at a time, with the cheapest check that shows a wrong sum. False if there is no
  /// point in going further.
  [[gnu::cold]] bool walk(Series& series) {
    const AnyValue* y = series.bare_sum(0, 1);
    AnyValue x = subject_->zero();
    AnyValue next = *y;
    const std::size_t term_weight = series.sum(0, 1)->weight();
    std::size_t weight = term_weight;
    std::size_t work = 0;
    const std::size_t budget =
        (series.repeats() ? 128 : 32) * std::min<std::size_t>(options_.cases, 2000);
    const double last = std::min(10'000.0, options_.max_updates());
    for (std::uint64_t n = 0; static_cast<double>(n + 1) < last && work < budget && !over(); ++n) {
      const AnyValue* z = series.bare_sum(n + 1, 1);
      AnyValue after;
      bool agree = false;
      fault_of(*subject_, [&] {
        const AnyValue* both = series.bare_sum(n, 2);
        after = handoff::sum(*subject_, next, *z);
        agree = both != nullptr && subject_->equal(after, handoff::sum(*subject_, x, *both));
      });
      if (!agree) {
        examine({series.hold(x, 0, n), series.sum(n, 1), series.sum(n + 1, 1)},
                Verdicts::Laws::all);
        return false;
      }
      if (n < 16 || std::has_single_bit(n) || n % 256 == 0) {
        const PoolValue* sum = series.hold(after, 0, n + 2);
        if (series.repeats() && subject_->equal(after, next)) break;
        if (!may_grow(*sum, n + 2, term_weight)) break;
        weight = sum->weight();
      }
      work += weight + 16;
      x = std::exchange(next, std::move(after));
    }
    return true;
  }

  /// At each landmark, tries sums that come just to it, that overlap, and that pass it.
  [[gnu::cold]] void climb(Series& series, Steps steps, std::uint64_t last = max_count) {
    const double allowance =
        deadline_.left() / static_cast<double>(std::min<std::size_t>(families_left_ + 1, 3));
    const Deadline share(allowance);
    const std::size_t term_weight = series.sum(0, 1)->weight();
    const PoolValue* half_way = nullptr;
    bool one_more = true;  // after a failure, since the next step often shows another law
    for (const std::uint64_t n : landmarks(last)) {
      if (steps == Steps::doubling && !std::has_single_bit(n)) continue;
      if (static_cast<double>(n) > options_.max_updates()) return;
      if (!series.repeats() && n > 1024 && n < last && n > last / 4 * 3)
        continue;  // dear, and near
      if (over() && (half_way == nullptr || deadline_.passed() || !std::exchange(one_more, false)))
        return;
      const double start = Deadline::now();
      const PoolValue* beyond = series.sum(n, 1);
      const PoolValue* low = series.sum(0, n / 2);
      const PoolValue* high = series.sum(n / 2, n - (n / 2));
      if (low != nullptr && !may_grow(*low, n / 2, term_weight)) return;
      const auto tried = [&](const PoolValues& triple, Verdicts::Laws laws) {
        if (std::count(triple.begin(), triple.end(), nullptr) == 0) return examine(triple, laws);
        const PoolValues pair = series.refused();
        examine({pair[0], pair[1], pair[1]}, Verdicts::Laws::all);
        return false;
      };
      bool go_on = tried({low, high, beyond}, Verdicts::Laws::of_two_or_three);
      const PoolValue* whole = series.sum(0, n);
      if (whole != nullptr && !may_grow(*whole, n, term_weight, /*to_test=*/true)) return;
      const PoolValue* newest = series.sum(n - 1, 1);
      go_on = tried({series.sum(0, n - 1), newest, newest}, Verdicts::Laws::of_plus) && go_on;
      if (steps == Steps::landmarks) {
        const bool in_full = n == last || n <= 1024 || series.repeats();
        go_on = tried({whole, series.sum(n / 2, n + 1 - (n / 2)), series.sum(0, 1)},
                      in_full ? Verdicts::Laws::all : Verdicts::Laws::of_one) &&
                go_on;
      } else {
        go_on = tried({random_.pick(samples_), random_.pick(samples_), whole},
                      Verdicts::Laws::of_two_or_three) &&
                go_on;
      }
      if (whole == nullptr || (!go_on && !verdicts_->any_failed()) || too_slow(start, share.left()))
        return;
      // Nothing more will come of a value that has stopped changing.
      const bool still = half_way != nullptr && subject_->equal(half_way->value, whole->value);
      if (still && series.repeats()) try_at_the_top(*whole);
      if (still && (series.repeats() || subject_->is_zero(beyond->value))) return;
      if (std::has_single_bit(n)) half_way = whole;
    }
  }

  /// A sum that has saturated may hide the order of what is added to it.
  [[gnu::cold]] void try_at_the_top(const PoolValue& top) {
    const PoolValues few = spread(samples_, 4);
    for (const PoolValue* x : few) {
      for (const PoolValue* y : few) examine({x, y, &top}, Verdicts::Laws::of_two_or_three);
    }
  }

  /// Notes how far `x`, a sum of `count` terms, has come. Growth is for collections: a product or a
  /// least common multiple stops at a few kilobytes, and what outgrows its terms stops at once.
  [[gnu::cold]] bool may_grow(const PoolValue& x, std::uint64_t count, std::size_t term_weight,
                              bool to_test = false) {
    const Part part = parts_of(*subject_, x.value, /*sorted=*/false);
    const std::size_t items = part.most_items();
    const auto weight = static_cast<double>(x.weight());
    const auto each = static_cast<double>(term_weight + 16);
    const bool fits = x.weight() <= options_.max_bytes && items <= 2 * options_.max_items &&
                      weight <= 4096 + (each * static_cast<double>(items + 2)) &&
                      weight <= 256 + (4 * each * static_cast<double>(count)) &&
                      // To overflow would be undefined behaviour, and could only give advice.
                      (x.updates <= Verdicts::max_likely_updates || !part.any(&Part::at_the_edge));
    if (fits) include(*extent_, part, x);
    return fits && (to_test || items < options_.max_items);
  }

  /// Whether a step four times as long as the one since `start` would outlast `left`.
  bool too_slow(double start, double left) {
    const bool slow = 4 * (Deadline::now() - start) > left;
    extent_->timed_out = extent_->timed_out || slow;
    return slow;
  }

  /// If all the values met so far lead to only a few more, tries every triple of them.
  [[gnu::cold]] void try_closure() {
    const auto fails = [&](const PoolValues& triple) {
      return !verdicts_->examine(triple, Verdicts::Laws::all);
    };
    // Varying a value may lead to more, as it does without end for a maximum.
    for (std::size_t n = 0; n < closure_.size() && options_.vary && !inventor_.observing(); ++n) {
      if (closure_.size() > Closure::max_values || over()) return;
      const Seed seed = inventor_.seed_of(closure_[n]->value);
      for (auto& variation : Variations::of(inventor_, seed, max_seeds, random_)) {
        if (variation.has_new_text) return;
        closure_.add(*hold(std::move(variation.value)));
      }
    }
    if (!closure_.close(deadline_, fails)) return;
    for (const LawText& text : all_laws) {
      if (!is_equation(text.law) || verdicts_->failed(text.law)) continue;
      closure_.search(text.law, [&](const PoolValues& triple) {
        return fails(triple) || verdicts_->failed(text.law);
      });
    }
    if (!verdicts_->any_failed()) extent_->closed_values = closure_.size();
  }

  const Subject* subject_;
  LawOptions options_;
  Verdicts* verdicts_;
  Extent* extent_;
  Random random_;
  Deadline deadline_;
  std::forward_list<Series> series_;
  std::forward_list<PoolValue> invented_;
  PoolValues samples_;  // a few of `given_`
  Inventor inventor_;
  Closure closure_;
  PoolValues given_;
  std::vector<Series*> families_;
  std::size_t families_left_ = 2;
  std::size_t large_columns_ = 0;
  bool has_any_words_ = false;  // the monoid took a new text, so its values are not few
};

}  // namespace handoff::detail
