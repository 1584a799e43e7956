#pragma once

#include <algorithm>
#include <compare>
#include <cstddef>
#include <functional>
#include <handoff/algebra/keyed.hpp>
#include <iterator>
#include <set>
#include <string>
#include <string_view>

namespace handoff::detail {

/// A union of selections, in which a lookup does not grow with the number of keys.
class KeySet {
 public:
  KeySet() = default;
  explicit KeySet(const Selection& selection) { add(selection); }

  void add(const Selection& selection) {
    empty_ = false;
    for (const std::string& prefix : selection.prefixes) {
      if (has_prefix_of(prefix)) continue;
      erase_under(prefixes_, prefix);
      erase_under(keys_, prefix);
      prefixes_.insert(prefix);
    }
    for (const std::string& key : selection.keys) {
      if (!has_prefix_of(key)) keys_.insert(key);
    }
  }

  [[nodiscard]] bool empty() const { return empty_; }

  [[nodiscard]] bool covers(const Selection& selection) const {
    const auto under_prefix = [this](const std::string& text) { return has_prefix_of(text); };
    const auto held = [&](const std::string& key) {
      return keys_.contains(key) || under_prefix(key);
    };
    return !empty_ && std::ranges::all_of(selection.keys, held) &&
           std::ranges::all_of(selection.prefixes, under_prefix);
  }

  [[nodiscard]] Selection selection() const {
    return {.keys = {keys_.begin(), keys_.end()}, .prefixes = {prefixes_.begin(), prefixes_.end()}};
  }

  /// At least the size of the selection in a packet.
  [[nodiscard]] std::size_t bytes() const {
    constexpr std::size_t max_varint_bytes = 5;
    std::size_t total = 0;
    for (const Texts* texts : {&keys_, &prefixes_}) {
      for (const std::string& text : *texts) total += max_varint_bytes + text.size();
    }
    return total;
  }

  friend auto operator<=>(const KeySet&, const KeySet&) = default;

  void save(auto& archive) const { archive(empty_, keys_, prefixes_); }

 private:
  using Texts = std::set<std::string, std::less<>>;

  // No prefix here starts with another, so only the last one that sorts before `text` can match.
  [[nodiscard]] bool has_prefix_of(std::string_view text) const {
    const auto after = prefixes_.upper_bound(text);
    return after != prefixes_.begin() && text.starts_with(*std::prev(after));
  }

  static void erase_under(Texts& texts, const std::string& prefix) {
    auto text = texts.lower_bound(prefix);
    while (text != texts.end() && text->starts_with(prefix)) text = texts.erase(text);
  }

  bool empty_ = true;
  Texts keys_;
  Texts prefixes_;
};

}  // namespace handoff::detail
