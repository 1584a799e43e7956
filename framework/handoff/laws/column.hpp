#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <handoff/laws/part.hpp>
#include <string>
#include <string_view>
#include <vector>

namespace handoff::detail {

using Parts = std::vector<const Part*>;

/// One place in a monoid's values, such as "the time in each entry", and what held there in all
/// the values seen. Few monoids say what a value is, so new ones must keep to this.
struct Column {
  using Kind = Part::Kind;

  Kind kind = Kind::other;
  Parts given;                   // what the samples have here, but for the zero's
  const Part* zero = nullptr;    // what the zero has here, outside collections
  std::vector<Column> children;  // one for each field, or one for all items
  std::size_t length = 0;        // unless it is a collection

  bool is_collection = false;
  bool is_item = false;   // of a collection
  bool is_entry = false;  // of a map, with a key and a value
  bool is_constant = true;
  bool in_key = false;      // it tells the items of a collection apart
  bool grows = false;       // as a sum does, and a maximum does not
  bool is_id = false;       // it looks like a hash or a UUID, which never ties
  bool follows_id = false;  // it stands beside one, which may be its hash
  bool is_tally = false;    // it grows by repeating one letter or item, and so may hold no other

  bool whole = true;
  double least = HUGE_VAL;
  double most = -HUGE_VAL;
  double largest_given = 0;  // a number's magnitude, or a length

  /// `made` are the monoid's own sums and joins. All the parts must outlive this.
  [[gnu::cold]] Column(const Parts& samples, const Parts& made, const Part* of_zero, bool key)
      : zero(of_zero), in_key(key) {
    Parts all;
    for (const Parts* parts : {&samples, &made}) {
      for (const Part* part : *parts) {
        if (is_zero(*part) && part->kind != Kind::number) continue;
        if (parts == &samples) given.push_back(part);
        all.push_back(part);
        if (kind != Kind::other) continue;
        kind = part->kind;
        length = part->parts.size();
      }
    }
    Parts alike;
    for (const Part* part : all) {
      is_constant = is_constant && compare(*part, *all.front()) == 0;
      if (part->kind == kind) alike.push_back(part);
    }
    if (kind == Kind::other) return;
    measure(alike);
    if (kind >= Kind::record) open(alike, made);
  }

  [[nodiscard]] bool is_scalar() const { return kind == Kind::number || kind == Kind::text; }

  [[nodiscard]] bool is_zero(const Part& part) const {
    return zero != nullptr && part.kind != Kind::other && compare(part, *zero) == 0;
  }

  /// Whether `children` describe the parts of this one.
  [[nodiscard]] bool describes(const Part& part) const {
    return part.kind == kind && !children.empty() && (is_collection || part.parts.size() == length);
  }

  [[nodiscard]] const Column& child(std::size_t index) const {
    return children[std::min(index, children.size() - 1)];
  }

  /// Whether fields keep an order that they have been seen in, as a minimum and a maximum must.
  [[nodiscard, gnu::cold]] bool allows(const Part& part) const {
    if (!describes(part) || !part.any(&Part::edited)) return true;
    const Orders found = orders_in(part);
    for (std::size_t n = 0; n < found.size(); ++n) {
      if ((found[n] & ~orders_[n]) != 0) return false;
    }
    for (std::size_t n = 0; n < part.parts.size(); ++n) {
      if (!child(n).allows(part.parts[n])) return false;
    }
    return true;
  }

 private:
  /// A longer array has one column for all its cells.
  static constexpr std::size_t max_fields = 8;

  /// For each pair of fields, a bit each for less, equal and more.
  using Orders = std::array<unsigned, max_fields * max_fields>;

  static double size_of(const Part& part) {
    if (part.kind == Kind::number) return std::abs(part.number);
    return static_cast<double>(part.kind == Kind::text ? part.text.size() : part.parts.size());
  }

  static bool is_never_in_text(char letter) {
    const auto byte = static_cast<unsigned char>(letter);
    return byte < '\t' || (byte > '\r' && byte < 0x1B) || byte > 0xF4;
  }

  /// Between 0 and 1, and neither a short decimal nor a simple ratio.
  [[gnu::cold]] static bool looks_random(double number) {
    const auto divides = [&](double parts) {
      return std::abs(number - (std::round(number * parts) / parts)) < 1e-15;
    };
    bool random = number > 0 && number < 1 && !divides(1e9);
    for (int parts = 2; random && parts <= 1000; ++parts) random = !divides(parts);
    return random;
  }

  [[gnu::cold]] void measure(const Parts& alike) {
    for (const Part* part : given) {
      if (part->kind == kind) largest_given = std::max(largest_given, size_of(*part));
    }
    double largest = 0;
    bool round = true;
    bool digests = kind == Kind::text;
    bool binary = false;
    bool one_length = true;
    bool fractions = kind == Kind::number;
    std::string letters;
    for (const Part* part : alike) {
      largest = std::max(largest, size_of(*part));
      least = std::min(least, part->number);
      most = std::max(most, part->number);
      whole = whole && std::floor(part->number) == part->number;
      round = round && std::fmod(part->number, 10) == 0;
      digests = digests && part->text.size() >= 16 &&
                part->text.find_first_not_of("0123456789abcdefABCDEF-") == std::string_view::npos;
      binary = binary || std::any_of(part->text.begin(), part->text.end(), is_never_in_text);
      one_length = one_length && part->text.size() == alike.front()->text.size();
      fractions = fractions && looks_random(part->number);
      for (const char letter : part->text) {
        if (letters.size() < 2 && !letters.starts_with(letter)) letters += letter;
      }
    }
    grows = kind == Kind::number ? largest > 3 * largest_given : largest > largest_given;
    // Timestamps are large too, but lie close together.
    const bool scattered = whole && !round && largest >= 0x1p28 && most - least > largest / 8;
    is_id = !grows && (digests || (binary && one_length && largest >= 8) || scattered || fractions);
    is_tally = grows && letters.size() == 1;
  }

  [[gnu::cold]] void open(const Parts& alike, const Parts& made) {
    const bool zero_fits = zero != nullptr && zero->kind == kind;
    bool one_shape = !zero_fits || same_shape(*zero, *alike.front());
    bool one_kind = true;
    bool ascending = true;
    for (const Part* part : alike) {
      one_shape = one_shape && same_shape(*part, *alike.front());
      for (std::size_t n = 1; n < part->parts.size(); ++n) {
        one_kind = one_kind && part->parts[n].kind == part->parts[0].kind;
        ascending = ascending && compare(part->parts[n - 1], part->parts[n]) < 0;
      }
    }
    is_collection = kind == Kind::set || (kind == Kind::map && !one_shape) ||
                    (kind == Kind::sequence && !one_shape && one_kind);
    const bool shared =
        is_collection || (kind == Kind::sequence && one_kind && length > max_fields);
    // A list that sums never lengthen may be indexed by position, and then holds no keys.
    const bool keys = in_key || (is_collection && (kind != Kind::sequence || grows || ascending));
    const std::size_t count = shared ? 1 : length;
    for (std::size_t n = 0; n < count; ++n) {
      const std::size_t last = shared ? ~std::size_t{0} : n;
      const bool has_zero = !shared && zero_fits && zero->parts.size() == length;
      children.emplace_back(inner(given, n, last), inner(made, n, last),
                            has_zero ? &zero->parts[n] : nullptr, keys && kind != Kind::map);
    }
    if (is_collection) children[0].is_item = true;
    is_tally = is_collection && kind == Kind::sequence && grows && children[0].is_constant &&
               children[0].kind != Kind::other;
    if (is_tally) children.clear();
    if (is_collection && kind == Kind::map) children[0].mark_key();
    mark_followers();
    for (const Part* part : alike) {
      if (!describes(*part)) continue;
      const Orders found = orders_in(*part);
      for (std::size_t n = 0; n < found.size(); ++n) orders_[n] |= found[n];
    }
  }

  /// A dict that always has the same keys is a record.
  static bool same_shape(const Part& a, const Part& b) {
    bool same = a.parts.size() == b.parts.size();
    for (std::size_t n = 0; same && a.kind == Kind::map && n < a.parts.size(); ++n) {
      same = compare(a.parts[n].parts.at(0), b.parts[n].parts.at(0)) == 0;
    }
    return same;
  }

  [[nodiscard, gnu::cold]] Parts inner(const Parts& outer, std::size_t first,
                                       std::size_t last) const {
    Parts found;
    for (const Part* part : outer) {
      if (part->kind != kind || (!is_collection && part->parts.size() != length)) continue;
      for (std::size_t n = first; n <= last && n < part->parts.size(); ++n) {
        found.push_back(&part->parts[n]);
      }
    }
    return found;
  }

  /// For a map's entry. Its key and its value are in no order, and a hash as the value is the
  /// key's.
  void mark_key() {
    if (children.size() != 2) return;
    is_entry = true;
    children[0].mark_in_key();
    children[1].follows_id = children[1].follows_id || children[1].is_id;
  }

  void mark_in_key() {
    in_key = true;
    for (Column& column : children) column.mark_in_key();
  }

  void mark_followers() {
    bool has_id = false;
    for (const Column& column : children) has_id = has_id || column.is_id;
    for (Column& column : children) column.follows_id = has_id && !column.is_id;
  }

  [[nodiscard, gnu::cold]] Orders orders_in(const Part& part) const {
    Orders found{};
    if (is_collection || is_entry || kind == Kind::map) return found;
    const auto note = [&](std::size_t slot, std::size_t a, std::size_t b) {
      if (child(a).grows || child(b).grows || part.parts[a].kind != part.parts[b].kind) return;
      const int order = compare(part.parts[a], part.parts[b]);
      found[slot] |= order == 0 ? 2U : 0U;
      found[slot] |= order < 0 ? 1U : 0U;
      found[slot] |= order > 0 ? 4U : 0U;
    };
    for (std::size_t b = 1; b < length; ++b) {
      if (children.size() < length) note(0, b - 1, b);
      for (std::size_t a = 0; children.size() == length && a < b && b < max_fields; ++a) {
        note((a * max_fields) + b, a, b);
      }
    }
    return found;
  }

  Orders orders_{};
};

}  // namespace handoff::detail
