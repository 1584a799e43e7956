#pragma once

#include <algorithm>
#include <cstddef>
#include <handoff/laws/pool.hpp>
#include <handoff/laws/report.hpp>
#include <string>
#include <vector>

// What a report says of large values: their ends, their size, and where two of them differ.

namespace handoff::detail {

[[gnu::cold]] inline void include(Extent& extent, const Part& part, const PoolValue& x) {
  extent.largest_collection = std::max(extent.largest_collection, part.most_items());
  extent.largest_number = std::max(extent.largest_number, part.largest_number());
  extent.largest_bytes = std::max(extent.largest_bytes, x.bytes.size());
  extent.opaque = extent.opaque || part.any(&Part::is_opaque);
}

inline constexpr std::size_t max_shown = 240;

/// The start and the end of a long text.
[[gnu::cold]] inline std::string shortened(const std::string& text, std::size_t most = max_shown) {
  if (text.size() <= most) return text;
  const auto cut_near = [&](std::size_t at) {
    const std::size_t comma = text.rfind(", ", at);
    if (comma != std::string::npos && at - comma < most / 6) return comma + 2;
    while (at > 0 && (static_cast<unsigned char>(text[at]) & 0xC0U) == 0x80) --at;
    return at;
  };
  return text.substr(0, cut_near(most / 4)) + "... " +
         text.substr(cut_near(text.size() - (most / 8)));
}

[[gnu::cold]] inline std::string text_of(const Subject& subject, const Part& part) {
  if (part.kind == Part::Kind::number) return subject.show_number(part);
  if (part.kind == Part::Kind::text) return quote(part.text);
  if (part.kind == Part::Kind::other) return part.text.empty() ? "?" : part.text;
  return '(' + list_text(part.parts, [&](const Part& inner) { return text_of(subject, inner); }) +
         ')';
}

/// The first place where two values differ, or nothing if their parts do not show one.
[[gnu::cold]] inline std::string difference(const Subject& subject, const Part& left,
                                            const Part& right) {
  std::size_t at = 0;
  const std::size_t common = std::min(left.parts.size(), right.parts.size());
  // By text, since `compare` rounds a hash.
  while (at < common && text_of(subject, left.parts[at]) == text_of(subject, right.parts[at])) ++at;
  if (at == left.parts.size() && at == right.parts.size()) return "";
  if (at < common && left.parts[at].most_items() + right.parts[at].most_items() > 16) {
    return difference(subject, left.parts[at], right.parts[at]);
  }
  const auto item = [&](const Part& side) {
    return at < side.parts.size() ? shortened(text_of(subject, side.parts[at])) : "no more";
  };
  return "The sides first differ where the left has " + item(left) + " and the right has " +
         item(right) + '.';
}

[[gnu::cold]] inline void summarise(const Subject& subject, LawResult& result) {
  std::vector<Part> sides;
  for (auto* exhibits : {&result.counterexample, &result.sides}) {
    for (Exhibit& exhibit : *exhibits) {
      if (exhibit.text.size() <= max_shown) continue;
      AnyValue x;
      x.any() = exhibit.value;
      const Part part = exhibit.value.has_value() ? parts_of(subject, x) : Part();
      const std::size_t items = part.most_items();
      exhibit.text =
          shortened(exhibit.text) + " (" +
          (items > 1 ? plural(items, "item") : plural(exhibit.text.size(), "character")) + ')';
      if (exhibits == &result.sides) sides.push_back(part);
    }
  }
  if (sides.size() == 2) result.add_note(difference(subject, sides[0], sides[1]));
}

}  // namespace handoff::detail
