#pragma once

#include <algorithm>
#include <cstdint>
#include <handoff/laws/inventor.hpp>

namespace handoff::detail {

/// Any number of values with one new item each, whose sums are large collections. They differ from
/// a seed in all that lies within one column, and tie with it in the rest.
class Family {
 public:
  /// Numbered items lie `stride` apart.
  Family(const Inventor& inventor, const Inventor::Seed& seed, const Column& column,
         std::uint64_t stride)
      : inventor_(&inventor), seed_(&seed), column_(&column), stride_(stride) {}

  [[gnu::cold]] Inventor::Made member(std::uint64_t index) {
    // What is valid is mostly a range, so a member below one that was accepted needs less care.
    const bool thorough = any_refused_ || index < 32 || index > highest_;
    highest_ = std::max(highest_, index);
    return make(index, 0, thorough);
  }

  /// The same item with larger numbers, as when a key is seen again later.
  [[gnu::cold]] Inventor::Made rival(std::uint64_t index) { return make(index, 20, true); }

 private:
  using Spelling = Inventor::Spelling;

  [[gnu::cold]] Inventor::Made make(std::uint64_t index, std::uint64_t lead, bool thorough) {
    for (const Spelling spelling :
         {Spelling::numbered, Spelling::from_the_end, Spelling::from_the_start}) {
      if (Inventor::Made made = spelt(spelling, index, lead, thorough)) return made;
      any_refused_ = true;
      thorough = true;
    }
    return {};
  }

  [[nodiscard, gnu::cold]] Inventor::Made spelt(Spelling spelling, std::uint64_t index,
                                                std::uint64_t lead, bool thorough) const {
    const Inventor::Visit rename = [&](Part& part, const Column& column) {
      if (&column == column_ || column.in_key || column.follows_id) {
        inventor_->rename(part, column, (index + 1) * stride_, spelling);
      } else if (column.kind == Part::Kind::number && !column.is_constant) {
        inventor_->rename(part, column, lead + (column.grows ? index * 5 % 11 : 0), spelling);
      }
    };
    const Inventor::Visit within = [&](Part& part, const Column& column) {
      if (&column == column_) Inventor::walk(part, column, rename);
    };
    Inventor::Made made = inventor_->edited(*seed_, within, thorough);
    if (made && thorough && !inventor_->mixes(*made, seed_->value)) made.reset();
    return made;
  }

  const Inventor* inventor_;
  const Inventor::Seed* seed_;
  const Column* column_;
  std::uint64_t stride_;
  std::uint64_t highest_ = 0;
  bool any_refused_ = false;
};

}  // namespace handoff::detail
