#pragma once

#include <cstddef>
#include <handoff/codec/archive.hpp>
#include <handoff/core/random.hpp>
#include <handoff/core/text.hpp>
#include <handoff/monoids/detail/ranking.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

/// The k greatest distinct pairs of a score and an item, exactly. Of two with one score, the
/// greater item comes first. Both ⊕ and ⊔ keep the best of the union: scores are never added up.
///
/// Cost: at most k pairs. An observation takes O(log k), or O(1) if it is not among the best; ⊕ and
/// ⊔ take that for each pair of their second value.
class TopK : public detail::RankedMonoid<TopK> {
 public:
  /// Throws std::invalid_argument unless 1 <= k <= 1,000,000.
  explicit TopK(int k) : RankedMonoid(k) { stamp_ = detail::Stamp(params()); }

  static constexpr std::string_view name() { return "topk"; }
  [[nodiscard]] std::string params() const { return "k=" + std::to_string(k()); }

  /// Throws std::invalid_argument for an item that is a number but not whole.
  [[nodiscard]] value_type of(ExactNumber score, ItemView item) const {
    value_type x;
    observe(x, score, item);
    return x;
  }

  void observe(value_type& x, ExactNumber score, ItemView item) const {
    offer(x, score, detail::identifier(item));
  }

  /// The best first.
  [[nodiscard]] std::vector<std::pair<ExactNumber, TypedItem>> read(const value_type& x) const {
    validate(x);
    return {x.entries().begin(), x.entries().end()};
  }

  [[nodiscard]] value_type sample(Random& random) const {
    const auto score = random.below(20);
    const std::string item = "item" + std::to_string(random.below(4));
    return random.chance(0.7) ? of(score, item) : of(static_cast<double>(score) / 2, item);
  }

  static std::string show(const value_type& x) {
    const auto pair = [](const auto& entry) {
      return '(' + entry.first.str() + ", " + entry.second.str() + ')';
    };
    return '[' + detail::list_text(x.entries(), pair) + ']';
  }

  static void save(OutputArchive& archive, const value_type& x) {
    archive.varint(x.entries().size());
    for (const auto& [score, item] : x.entries()) {
      score.write(archive);
      item.write(archive);
    }
  }

  void load(InputArchive& archive, value_type& x) const {
    for (std::size_t n = load_length(archive, x); n > 0; --n) {
      const ExactNumber score = ExactNumber::read(archive, archive.fixed(1));
      x.append(score, detail::read_identifier(archive));
    }
  }

  friend bool operator==(const TopK& a, const TopK& b) { return a.k() == b.k(); }

 private:
  friend RankedMonoid;
  static constexpr std::size_t spare = 0;
};

}  // namespace handoff
