#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <handoff/algebra/scope.hpp>
#include <handoff/node/packed/leaf_store.hpp>
#include <iterator>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

// Finds the stored leaves that a selection means, without looking at the others.

namespace handoff::detail {

/// What a walk shows of the leaf at one path, in a value that was copied from there.
struct LeafFacts {
  bool found = false;
  bool is_head = false;
  bool carries = false;  // the value has another leaf, which is no head
  bool met_map = false;
  std::optional<LeafWalk::Map> map;

  template <HandoffMonoid M>
  LeafFacts(const M& monoid, const Value<M>& leaf, std::string_view path,
            const Selection* selection = nullptr) {
    LeafWalk walk(
        [&](std::string_view visited) {
          carries = carries || (visited != path && !walk.at_head());
          if (visited != path) return;
          found = true;
          is_head = walk.at_head();
          map = walk.outer_map();
        },
        selection);
    handoff::leaves(monoid, leaf, walk);
    met_map = walk.met_map();
  }
};

/// What the leaves stored so far have shown of how their monoid makes paths. A user's monoid has
/// promised nothing of that, so each leaf is checked.
class PathLayout {
 public:
  /// Whether a leaf holds all that it needs, so that a value may be cut between leaves.
  [[nodiscard]] bool is_separable() const { return separable_; }

  /// Whether, besides, a key's leaves can be found from its text.
  [[nodiscard]] bool is_regular() const { return separable_ && gaps_ != 0; }

  /// Where the key's text starts, in a path through this map.
  [[nodiscard]] std::size_t key_offset(LeafWalk::Map map) const {
    return map.at + (map.by_text ? 0 : static_cast<std::size_t>(std::countr_zero(gaps_)));
  }

  template <HandoffMonoid M>
  void learn(const M& monoid, const Value<M>& leaf, std::string_view path) {
    if (!separable_) return;
    const LeafFacts facts(monoid, leaf, path);
    separable_ = !facts.carries;
    if (gaps_ == 0 || (facts.map ? facts.map->by_text : !facts.met_map)) return;
    Selection only;
    if (!facts.map) {
      if (!LeafFacts(monoid, leaf, path, &only).found) gaps_ = 0;
      return;
    }
    const auto starts_with_key = [&](std::string_view rest) {
      for (std::size_t tries = 0; tries <= rest.size(); ++tries) {
        const std::size_t tail = (tail_ + tries) % (rest.size() + 1);
        only.keys = {std::string(rest.substr(0, rest.size() - tail))};
        if (!LeafFacts(monoid, leaf, path, &only).found) continue;
        tail_ = tail;
        return true;
      }
      return false;
    };
    for (unsigned gap = 0; gap <= max_gap; ++gap) {
      const std::size_t offset = facts.map->at + gap;
      if ((gaps_ >> gap) % 2 == 1 &&
          (offset > path.size() || !starts_with_key(path.substr(offset)))) {
        gaps_ -= 1U << gap;
      }
    }
  }

  friend bool operator==(const PathLayout& a, const PathLayout& b) {
    return a.separable_ == b.separable_ && a.gaps_ == b.gaps_;
  }

  void serialize(auto& archive) { archive(separable_, gaps_); }

 private:
  static constexpr unsigned max_gap = 8;  // room for a length before the key

  bool separable_ = true;
  std::uint32_t gaps_ = (2U << max_gap) - 1;  // bit n: n bytes may lie between a map and its key
  std::size_t tail_ = 0;                      // how many followed the last key; only a guess
};

/// Judges the entries of one scan by a selection, both of which must outlive it.
template <HandoffMonoid M>
class Selector {
 public:
  enum class Verdict : std::uint8_t { in_no_map, selected, passed };

  /// `whole` must have every leaf unless the layout is regular.
  Selector(const M& monoid, const PathLayout& layout, const Selection& selection,
           const Value<M>& whole)
      : monoid_(&monoid), layout_(&layout), selection_(&selection) {
    if (layout.is_regular()) {
      keys_.insert(selection.keys.begin(), selection.keys.end());
      prefixes_.insert(selection.prefixes.begin(), selection.prefixes.end());
    } else if (selection.prefixes.empty()) {
      listed_ = leaf_paths(monoid, whole, &selection);
    }
  }

  /// `leaf()` gives the value at `path`, if any. It is seldom needed.
  Verdict judge(const std::string& path, const auto& leaf) {
    alike_ = PathRange::only(path);
    if (!layout_->is_regular()) return judge_irregular(path, leaf);
    if (!base_ || !path.starts_with(*base_)) {
      base_.reset();
      const std::optional<Value<M>> value = leaf();
      if (!value) return Verdict::passed;
      const auto map = LeafFacts(*monoid_, *value, path).map;
      if (!map) return Verdict::in_no_map;
      base_ = path.substr(0, layout_->key_offset(*map));
      by_text_ = map->by_text;
    }
    const std::string_view rest = std::string_view(path).substr(base_->size());
    const std::vector<std::string>& starts = starts_for(by_text_);
    const auto later = std::upper_bound(starts.begin(), starts.end(), rest);
    if (later == starts.begin() || !rest.starts_with(*std::prev(later))) {
      alike_.to = later == starts.end() ? PathRange::under(*base_).to : *base_ + *later;
      return Verdict::passed;
    }
    if (by_text_) {
      alike_.to = PathRange::under(*base_ + *std::prev(later)).to;
      return Verdict::selected;
    }
    // Nothing says where the key ends, so the monoid decides among the texts that could match.
    Selection near;
    for (std::size_t size = std::prev(later)->size(); size <= rest.size(); ++size) {
      const std::string_view text = rest.substr(0, size);
      if (keys_.contains(text)) near.keys.emplace_back(text);
      if (prefixes_.contains(text)) near.prefixes.emplace_back(text);
    }
    return ask_monoid(path, leaf(), near);
  }

  /// Where a key lies in a path: all of its leaves in that map start with `base + step`.
  struct Key {
    std::string base;
    std::string step;
    std::string text;
  };

  /// The key of the path that was last judged. The layout must be regular, and the path selected.
  [[nodiscard]] Key key_of(const std::string& path, const auto& leaf) const {
    const std::string base = base_.value_or("");
    std::string text = path.substr(base.size());
    if (by_text_) {
      text.resize(text.find('\xff'));
      return {base, text + '\xff', text};
    }
    const std::optional<Value<M>> value = leaf();
    while (!text.empty() && ask_monoid(path, value, {{text}, {}}) != Verdict::selected) {
      text.pop_back();
    }
    return {base, text, text};
  }

  /// The paths, from the last that was judged on, that have the same verdict.
  [[nodiscard]] const PathRange& alike() const { return alike_; }

 private:
  Verdict ask_monoid(const std::string& path, const std::optional<Value<M>>& value,
                     const Selection& selection) const {
    const bool found = value && LeafFacts(*monoid_, *value, path, &selection).found;
    return found ? Verdict::selected : Verdict::passed;
  }

  Verdict judge_irregular(const std::string& path, const auto& leaf) {
    if (!listed_) return ask_monoid(path, leaf(), *selection_);
    const auto next = std::ranges::lower_bound(*listed_, path);
    if (next != listed_->end() && *next == path) return Verdict::selected;
    alike_.to = next == listed_->end() ? std::nullopt : std::optional(*next);
    return Verdict::passed;
  }

  /// What a selected path has after its base: in order, and none the start of another.
  const std::vector<std::string>& starts_for(bool by_text) {
    std::optional<std::vector<std::string>>& starts = by_text ? text_starts_ : other_starts_;
    if (starts) return *starts;
    std::vector<std::string> all;
    const auto add = [&](const std::string& text, std::string_view end) {
      if (!by_text || text.find('\xff') == std::string::npos)
        all.push_back(text + std::string(end));
    };
    for (const std::string& key : keys_) add(key, by_text ? "\xff" : "");
    for (const std::string& prefix : prefixes_) add(prefix, "");
    std::ranges::sort(all);
    starts.emplace();
    for (std::string& text : all) {
      if (starts->empty() || !text.starts_with(starts->back())) starts->push_back(std::move(text));
    }
    return *starts;
  }

  const M* monoid_;
  const PathLayout* layout_;
  const Selection* selection_;
  std::set<std::string, std::less<>> keys_;
  std::set<std::string, std::less<>> prefixes_;
  std::optional<std::vector<std::string>> listed_;
  std::optional<std::vector<std::string>> text_starts_;
  std::optional<std::vector<std::string>> other_starts_;
  std::optional<std::string> base_;  // the path up to the key, in the map that the scan is in
  bool by_text_ = false;
  PathRange alike_;
};

}  // namespace handoff::detail
