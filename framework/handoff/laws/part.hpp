#pragma once

#include <algorithm>
#include <any>
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

namespace handoff::detail {

/// A value, or a piece of one, as a tree that the checker can read and edit in any language.
struct Part {
  enum class Kind : std::uint8_t {
    other,  // it can only be swapped whole
    number,
    text,
    record,    // its type fixes the parts
    sequence,  // a collection, unless it always has one length
    set,
    map,  // each part is a record of a key and a value
  };

  Kind kind = Kind::other;
  std::any original{};  // what was taken apart
  std::vector<Part> parts{};
  std::string text{};
  double number = 0;         // rounded, so it serves only to compare
  bool is_float = false;     // its type can hold fractions
  bool at_the_edge = false;  // a signed C++ integer that a few more sums would overflow
  bool is_opaque = false;    // a C++ class that has parts, but does not show them

  bool edited = false;
  /// An edited number is `original * scale + offset`, which keeps all the digits of a hash.
  double scale = 1;
  std::int64_t offset = 0;

  [[nodiscard]] bool is_scalar() const { return kind == Kind::number || kind == Kind::text; }
  [[nodiscard]] bool has_items() const { return kind >= Kind::sequence; }

  void change_number(double factor, std::int64_t more) {
    scale = factor;
    offset = more;
    number = (number * factor) + static_cast<double>(more);
    edited = true;
  }

  /// Whether `test` holds here or at any depth below.
  [[nodiscard]] bool any(bool Part::* test) const {
    bool found = this->*test;
    for (const Part& part : parts) found = found || part.any(test);
    return found;
  }

  /// The size of the largest collection in it.
  [[nodiscard]] std::size_t most_items() const {
    std::size_t most = has_items() ? parts.size() : 0;
    for (const Part& part : parts) most = std::max(most, part.most_items());
    return most;
  }

  [[nodiscard]] double largest_number() const {
    double largest = std::max(number, -number);
    for (const Part& part : parts) largest = std::max(largest, part.largest_number());
    return largest;
  }
};

/// Less than, equal to or more than 0. Parts that cannot be told apart are equal.
[[gnu::cold]] inline int compare(const Part& a, const Part& b) {
  if (a.kind != b.kind) return a.kind < b.kind ? -1 : 1;
  if (a.number != b.number) return a.number < b.number ? -1 : 1;
  int order = a.text.compare(b.text);
  for (std::size_t n = 0; order == 0 && n < a.parts.size(); ++n) {
    order = n < b.parts.size() ? compare(a.parts[n], b.parts[n]) : 1;
  }
  return order == 0 && a.parts.size() < b.parts.size() ? -1 : order;
}

}  // namespace handoff::detail
