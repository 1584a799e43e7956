#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <forward_list>
#include <functional>
#include <handoff/laws/column.hpp>
#include <handoff/laws/equations.hpp>
#include <handoff/laws/pool.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Makes small values like the samples, which the samples' sums would never give.
///
/// A lawful monoid must not fail for being given nonsense, so there are three guards. Collections
/// are cut down to one item, which is trivially sorted and free of repeats. Edits keep to what the
/// Columns have seen. And the monoid must accept the result. If the samples turn out to be `of`
/// their own parts, those are edited instead, and every result is one that the monoid reaches.
class Inventor {
 public:
  using Made = std::optional<AnyValue>;
  using Visit = std::function<void(Part&, const Column&)>;

  /// How to get new texts from one. An address, a code or a date must keep its form.
  enum class Spelling : std::uint8_t { numbered, from_the_end, from_the_start };

  /// A sample, cut down.
  struct Seed {
    Part part;
    AnyValue value;
  };

  [[gnu::cold]] Inventor(const Subject& subject, const PoolValues& samples, const PoolValues& made)
      : subject_(&subject), zero_(subject.zero()), zero_part_(&open(zero_)) {
    for (const PoolValue* x : samples) samples_.push_back(&open(x->value));
    learn(made);
    if (subject.observe && find_observations(*root_, samples)) {
      observing_ = true;
      root_.emplace(samples_, Parts(), nullptr, /*key=*/true);
    }
    for (std::size_t n = 0; n < samples_.size(); ++n) plant(*samples_[n], n);
  }

  [[nodiscard]] const Column& root() const { return *root_; }
  [[nodiscard]] const std::vector<Seed>& seeds() const { return seeds_; }
  [[nodiscard]] bool observing() const { return observing_; }

  /// The first seed that has something in this column, or null.
  [[nodiscard, gnu::cold]] const Seed* seed_with(const Column& wanted) const {
    for (const Seed& seed : seeds_) {
      Part part = seed.part;
      bool found = false;
      walk(part, *root_, [&](const Part& at, const Column& column) {
        found = found || (&column == &wanted && at.kind == column.kind);
      });
      if (found) return &seed;
    }
    return nullptr;
  }

  /// Any value as a seed.
  [[nodiscard, gnu::cold]] Seed seed_of(const AnyValue& x) const {
    return {cut_down(parts_of(*subject_, x), 0), x};
  }

  /// Takes more of the monoid's own sums into account.
  [[gnu::cold]] void learn(const PoolValues& made) {
    if (observing_) return;
    for (const PoolValue* x : made) made_.push_back(&open(x->value));
    root_.emplace(samples_, made_, zero_part_, /*key=*/false);
  }

  /// Calls `visit` on each part that a column describes, from the inside out.
  [[gnu::cold]] static void walk(Part& part, const Column& column, const Visit& visit) {
    if (part.kind != Part::Kind::number && column.is_zero(part)) return;
    for (std::size_t n = 0; column.describes(part) && n < part.parts.size(); ++n) {
      walk(part.parts[n], column.child(n), visit);
    }
    visit(part, column);
  }

  /// The seed after `edit` has seen each of its parts, if that changed it into a value.
  /// `thorough` may be false between two results that were accepted.
  [[nodiscard, gnu::cold]] Made edited(const Seed& seed, const Visit& edit,
                                       bool thorough = true) const {
    Part part = seed.part;
    walk(part, *root_, edit);
    if (!part.any(&Part::edited) || !root_->allows(part)) return {};
    return build(part, thorough);
  }

  /// Whether the monoid combines the two. One with a new word that it does not know will throw.
  [[nodiscard, gnu::cold]] bool mixes(const AnyValue& x, const AnyValue& y) const {
    return !fault_of(*subject_, [&] {
      std::ignore = handoff::sum(*subject_, x, y);
      std::ignore = handoff::joined(*subject_, x, y);
    });
  }

  /// Whether a new number may stand in this column.
  [[nodiscard, gnu::cold]] bool may_be(const Column& column, double number) const {
    if (number >= column.least && number <= column.most) return true;
    // In C++ a small number may index a table, and a wrong one would crash.
    if (!subject_->survives_any_value && !column.in_key && column.most < 256) return false;
    if (number > column.most) return column.whole || column.most > 1;  // not a probability
    return column.least < 0 || number >= 1 || (number > 0 && !column.whole);
  }

  /// Makes a scalar the `index`th of a family of distinct ones.
  [[gnu::cold]] void rename(Part& part, const Column& column, std::uint64_t index,
                            Spelling spelling) const {
    if (part.kind == Part::Kind::number) {
      if (may_be(column, part.number + static_cast<double>(index))) {
        part.change_number(1, static_cast<std::int64_t>(index));
      } else if (part.is_float && !column.whole && column.in_key) {
        part.change_number(1024 / (1024 + static_cast<double>(index)), 0);  // still a fraction
      }
    } else if (part.kind == Part::Kind::text && spelling != Spelling::numbered) {
      part.edited = count_on(part.text, index, spelling) || part.edited;
    } else if (part.kind == Part::Kind::text) {
      // A leading 0 would make two spellings of one number.
      const std::string digits = (part.text.ends_with('0') ? "1" : "") + std::to_string(index);
      if (column.is_id)
        part.text.resize(part.text.size() - std::min(digits.size(), part.text.size()));
      part.text += digits;
      part.edited = true;
    }
  }

 private:
  /// Turns digits and letters on like an odometer's wheels. False, with no change, if it runs out.
  [[gnu::cold]] static bool count_on(std::string& text, std::uint64_t steps, Spelling spelling) {
    std::string next = text;
    for (std::size_t wheel = 0; wheel < text.size() && steps > 0; ++wheel) {
      const std::size_t n = spelling == Spelling::from_the_start ? wheel : text.size() - 1 - wheel;
      for (const auto& [first, count] : {std::pair('0', 10), {'a', 26}, {'A', 26}}) {
        if (text[n] < first || text[n] >= first + count) continue;
        steps += static_cast<std::uint64_t>(text[n] - first);
        next[n] = static_cast<char>(first + static_cast<int>(steps % static_cast<unsigned>(count)));
        steps /= static_cast<unsigned>(count);
      }
    }
    if (steps == 0) text = std::move(next);
    return steps == 0;
  }

  [[gnu::cold]] const Part& open(const AnyValue& x) {
    return store_.emplace_front(parts_of(*subject_, x));
  }

  /// Looks for a column whose parts, given to `of` and summed, are the samples.
  [[gnu::cold]] bool find_observations(const Column& column, const PoolValues& samples) {
    bool explains = column.given.size() >= samples.size();
    for (std::size_t n = 0; explains && n < samples.size(); ++n) {
      Part sample = *samples_[n];
      AnyValue total = zero_;
      explains = !fault_of(*subject_, [&] {
        walk(sample, *root_, [&](const Part& part, const Column& at) {
          if (&at == &column) subject_->plus(total, subject_->observe(part));
        });
        explains = subject_->equal(total, samples[n]->value);
      }) && explains;
    }
    // An `of` that takes whole values tells nothing that they do not.
    if (explains && &column != &*root_) {
      samples_ = column.given;
      samples_.resize(std::min(samples_.size(), 4 * samples.size()));
      return true;
    }
    return std::any_of(column.children.begin(), column.children.end(),
                       [&](const Column& child) { return find_observations(child, samples); });
  }

  /// Keeps one item of each collection; which one depends on `turn`.
  [[nodiscard, gnu::cold]] Part cut_down(Part part, std::size_t turn) const {
    walk(part, *root_, [&](Part& items, const Column& column) {
      if (!column.is_collection || !column.describes(items) || items.parts.size() < 2) return;
      items.parts = {Part(items.parts[turn % items.parts.size()])};
      items.edited = true;
    });
    return part;
  }

  [[gnu::cold]] void plant(const Part& sample, std::size_t turn) {
    Part part = cut_down(sample, turn);
    if (Made value = build(part, true)) {
      // The monoid may have mended it.
      if (!observing_) part = open(*value);
      seeds_.push_back({std::move(part), std::move(*value)});
    } else if (Made whole = build(sample, true)) {
      seeds_.push_back({sample, std::move(*whole)});
    }
  }

  [[nodiscard, gnu::cold]] Made build(const Part& part, bool thorough) const {
    Made made;
    fault_of(*subject_, [&] {
      AnyValue x = observing_ ? subject_->observe(part) : subject_->put_together(part);
      subject_->validate(x);
      // This sorts, trims or recounts it, if the monoid's results have a normal form.
      x = handoff::sum(*subject_, zero_, x);
      if (!subject_->equal(x, zero_) && (!thorough || accepts(x))) made = std::move(x);
    });
    return made;
  }

  /// What breaks a law with only itself and zero is taken to be no value.
  [[nodiscard, gnu::cold]] bool accepts(const AnyValue& x) const {
    const auto holds = [&](Law law, const AnyValue& y, const AnyValue& z) {
      return sides_agree(*subject_, law, sides_of(*subject_, law, x, y, z));
    };
    subject_->validate(x);
    if (subject_->traits().has_bytes &&
        !subject_->equal(decode_value(*subject_, encode_value(*subject_, x)), x)) {
      return false;
    }
    return holds(Law::plus_identity, x, x) && holds(Law::plus_commutativity, zero_, x) &&
           holds(Law::zero_is_bottom, x, x) && holds(Law::join_commutativity, zero_, x) &&
           holds(Law::join_idempotence, x, x) && holds(Law::join_below_plus, x, x);
  }

  const Subject* subject_;
  AnyValue zero_;
  std::forward_list<Part> store_;
  const Part* zero_part_;
  Parts samples_;
  Parts made_;
  std::optional<Column> root_;
  std::vector<Seed> seeds_;
  bool observing_ = false;
};

}  // namespace handoff::detail
