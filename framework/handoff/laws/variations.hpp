#pragma once

#include <cstddef>
#include <functional>
#include <handoff/core/random.hpp>
#include <handoff/laws/inventor.hpp>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Values that differ from a seed in one part, and so tie with it in all the others.
class Variations {
 public:
  struct Variation {
    AnyValue value;
    bool has_new_text;  // which the monoid may treat as it does every other unknown word
  };

  /// If the seed has many parts, a random `budget` of them are varied.
  [[gnu::cold]] static std::vector<Variation> of(const Inventor& inventor,
                                                 const Inventor::Seed& seed, std::size_t budget,
                                                 Random& random) {
    Variations all(inventor, seed);
    std::vector<std::pair<const Part*, const Column*>> sites;
    Part part = seed.part;
    Inventor::walk(part, inventor.root(),
                   [&](const Part& at, const Column& column) { sites.emplace_back(&at, &column); });
    for (const auto& [at, column] : sites) {
      if (!column->follows_id && random.below(sites.size()) < budget) all.vary(*at, *column);
      ++all.site_;
    }
    return std::move(all.found_);
  }

 private:
  using Kind = Part::Kind;

  static constexpr std::size_t max_grafts = 3;

  Variations(const Inventor& inventor, const Inventor::Seed& seed)
      : inventor_(&inventor), seed_(&seed) {}

  [[gnu::cold]] void vary(const Part& part, const Column& column) {
    if (part.parts.empty() && !column.is_id) graft(part, column);
    if (part.kind != column.kind || (column.is_constant && !column.in_key)) return;
    if (part.kind == Kind::number) vary_number(part, column);
    if (part.kind == Kind::text && !column.grows) vary_text(part, column);
    if (column.describes(part) && !column.is_collection) trade(part, column);
  }

  /// Puts in what other samples have in this place.
  [[gnu::cold]] void graft(const Part& part, const Column& column) {
    std::size_t grafts = 0;
    for (const Part* other : column.given) {
      if (!other->parts.empty() || (part.is_scalar() && compare(part, *other) == 0)) continue;
      offer(*other, /*is_new=*/false);
      ++grafts;
      if (grafts == max_grafts) return;
    }
  }

  [[gnu::cold]] void vary_number(const Part& part, const Column& column) {
    const auto change = [&](double scale, int offset) {
      Part other = part;
      other.change_number(scale, offset);
      if (inventor_->may_be(column, other.number)) offer(std::move(other), /*is_new=*/true);
    };
    for (const int offset : {1, -1, 2}) change(1, offset);
    if (!part.is_float || column.whole) return;
    change(0.1, 0);  // halves and quarters add exactly, but real data has tenths
    change(1 + 1e-10, 0);
  }

  /// The same length; the same letters in another case; the same start.
  [[gnu::cold]] void vary_text(const Part& part, const Column& column) {
    const auto change = [&](std::size_t at, char letter) {
      Part other = part;
      other.text.replace(at, 1, 1, letter);
      offer(std::move(other), /*is_new=*/true);
    };
    const std::string& text = part.text;
    const std::size_t last =
        text.find_last_of("abcdefghijklmnopqrstuvwxyABCDEFGHIJKLMNOPQRSTUVWXY012345678");
    if (last != std::string::npos) change(last, static_cast<char>(text[last] + 1));
    if (column.is_id || text.empty()) return;
    if (text[0] >= 'a' && text[0] <= 'z') change(0, static_cast<char>(text[0] - 'a' + 'A'));
    if (text[0] >= 'A' && text[0] <= 'Z') change(0, static_cast<char>(text[0] - 'A' + 'a'));
    if (text.back() >= 'a' && text.back() <= 'z') change(text.size(), text.back());
  }

  /// Moves 1 between neighbouring numbers, which keeps their sum.
  [[gnu::cold]] void trade(const Part& part, const Column& column) {
    for (std::size_t n = 1; n < part.parts.size() && n <= max_grafts; ++n) {
      for (const int step : {1, -1}) {
        Part other = part;
        const auto move = [&](std::size_t at, int offset) {
          Part& field = other.parts[at];
          const Column& its = column.child(at);
          if (field.kind != Kind::number || its.follows_id || its.is_constant) return false;
          field.change_number(1, offset);
          return inventor_->may_be(its, field.number);
        };
        if (move(n - 1, step) && move(n, -step)) offer(std::move(other), /*is_new=*/true);
      }
    }
  }

  [[gnu::cold]] void offer(Part other, bool is_new) {
    other.edited = true;
    std::size_t site = 0;
    Inventor::Made made = inventor_->edited(*seed_, [&](Part& part, const Column& /*column*/) {
      if (site == site_) part = other;
      ++site;
    });
    if (!made || (is_new && !inventor_->mixes(*made, seed_->value))) return;
    found_.push_back({std::move(*made), is_new && other.kind == Kind::text});
  }

  const Inventor* inventor_;
  const Inventor::Seed* seed_;
  std::size_t site_ = 0;  // in the order of Inventor::walk
  std::vector<Variation> found_;
};

}  // namespace handoff::detail
