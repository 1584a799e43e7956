#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <forward_list>
#include <functional>
#include <handoff/core/random.hpp>
#include <handoff/core/sort_by_key.hpp>
#include <handoff/laws/options.hpp>
#include <handoff/laws/subject.hpp>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace handoff::detail {

/// Runs the monoid's code, and returns the wording of what it threw, if it did.
template <class Body>
std::optional<std::string> fault_of(const Subject& subject, const Body& body) {
  subject.check_interrupt();
  try {
    body();
    return std::nullopt;
  } catch (const std::exception& fault) {
    return subject.explain(fault);
  }
}

/// Puts the items of sets and maps in order, so that a seed gives the same search in every process.
[[gnu::cold]] inline void sort_items(Part& part) {
  for (Part& inner : part.parts) sort_items(inner);
  if (part.kind != Part::Kind::set && part.kind != Part::Kind::map) return;
  std::vector<Part*> order(part.parts.size());
  for (std::size_t n = 0; n < order.size(); ++n) order[n] = &part.parts[n];
  const auto before = [](const Part* a, const Part* b) {
    const int by_value = compare(*a, *b);
    return by_value == 0 ? a < b : by_value < 0;
  };
  std::make_heap(order.begin(), order.end(), before);
  std::sort_heap(order.begin(), order.end(), before);
  std::vector<Part> sorted(order.size());
  for (std::size_t n = 0; n < order.size(); ++n) sorted[n] = std::move(*order[n]);
  part.parts = std::move(sorted);
}

/// A value that cannot be taken apart has no parts.
[[gnu::cold]] inline Part parts_of(const Subject& subject, const AnyValue& x, bool sorted = true) {
  Part part;
  fault_of(subject, [&] { part = subject.take_apart(x); });
  if (sorted) sort_items(part);
  return part;
}

class Series;

/// A value, with its text and bytes from when it was made.
struct PoolValue {
  AnyValue value;
  std::string text;
  std::string bytes;  // empty if it has none

  /// The terms that it is the sum of, if it came from a Series.
  struct Origin {
    Series* series = nullptr;
    std::uint64_t first = 0;
    std::uint64_t count = 0;
  } origin;
  double updates = 1;     // about how many like the samples it takes to reach
  bool invented = false;  // it is no sum or join of the samples
  std::size_t index = 0;  // in its pool

  PoolValue(const Subject& subject, AnyValue x) : value(std::move(x)), text(subject.show(value)) {
    if (!subject.traits().has_bytes) return;
    fault_of(subject, [&] { bytes = encode_value(subject, value); });
  }

  [[nodiscard]] std::size_t size() const { return text.size() + bytes.size(); }

  /// What bounds growth: the encoded size, if there is one.
  [[nodiscard]] std::size_t weight() const { return bytes.empty() ? text.size() : bytes.size(); }

  [[nodiscard]] bool simpler_than(const PoolValue& other) const { return size() < other.size(); }

  /// A copy that shares nothing with this one, if the bytes allow it.
  [[nodiscard]] AnyValue deep_copy(const Subject& subject) const {
    AnyValue copy = value;
    if (bytes.empty()) return copy;
    fault_of(subject, [&] {
      AnyValue decoded = decode_value(subject, bytes);
      if (subject.equal(decoded, value)) copy = std::move(decoded);
    });
    return copy;
  }
};

using PoolValues = std::vector<const PoolValue*>;

/// The values to try laws on: zero, the samples, and what plus and join make of them.
class ValuePool {
 public:
  using Stop = std::function<bool(const PoolValues&)>;

  [[gnu::cold]] ValuePool(const Subject& subject, const std::vector<AnyValue>& samples)
      : subject_(&subject) {
    add({subject, subject.zero()});
    for (const AnyValue& sample : samples) {
      subject.validate(sample);
      add({subject, sample});
    }
    sort(order_, 1);
    given_ = order_.size();
  }

  [[nodiscard]] std::size_t size() const { return order_.size(); }
  [[nodiscard]] const PoolValue* operator[](std::size_t n) const { return order_[n]; }

  /// The samples other than zero, simplest first.
  [[nodiscard, gnu::cold]] PoolValues samples() const {
    PoolValues found;
    for (std::size_t index = 1; index < given_; ++index) {
      if (!subject_->equal(order_[index]->value, order_[0]->value)) found.push_back(order_[index]);
    }
    return found;
  }

  [[nodiscard]] PoolValues simplest_first() const {
    PoolValues all = order_;
    sort(all, 0);
    return all;
  }

  [[gnu::cold]] void grow(const LawOptions& options, Random& random) {
    for (std::size_t round = 0; round < options.rounds; ++round) {
      PoolValues pairs;  // one after another
      const auto keep = [&](const PoolValues& pair) {
        for (const PoolValue* x : pair) pairs.push_back(x);
        return false;
      };
      offer_tuples(2, pairs_per_round, random, keep);
      for (std::size_t first = 0; first < pairs.size(); first += 2) {
        derive(plus_operation, *pairs[first], *pairs[first + 1]);
        derive(join_operation, *pairs[first], *pairs[first + 1]);
      }
    }
    const PoolValues given = samples();
    for (std::size_t index = 0; index < given.size();
         index += 1 + (given.size() / samples_to_double)) {
      // The limit stops a value whose size doubles too, as a product's or a list's does.
      const std::size_t limit = (2 * given[index]->size()) + 64;
      const PoolValue* x = given[index];
      for (std::size_t n = 0; n < options.doublings && x != nullptr && x->size() <= limit; ++n) {
        x = derive(plus_operation, *x, *x);
      }
    }
  }

  /// Offers tuples until `stop` returns true: about `cases` of them, then each value with itself.
  void search(std::size_t arity, std::size_t cases, Random& random, const Stop& stop) const {
    if (arity > 1 && (offer_tuples(arity, cases, random, stop) || power(size(), arity) <= cases))
      return;
    for (const PoolValue* x : order_) {
      if (stop(PoolValues(arity, x))) return;
    }
  }

  /// Null if the operation throws, which no_exceptions reports.
  [[gnu::cold]] const PoolValue* derive(LawOperation operation, const PoolValue& x,
                                        const PoolValue& y) {
    AnyValue result;
    const auto fault = fault_of(*subject_, [&] {
      result = operation.result(*subject_, x.deep_copy(*subject_), y.deep_copy(*subject_));
    });
    if (fault) return nullptr;
    PoolValue made(*subject_, std::move(result));
    made.invented = x.invented || y.invented;
    return add(std::move(made));
  }

  /// Equal values with different bytes are both kept, for canonical_bytes to find.
  [[gnu::cold]] const PoolValue* add(PoolValue fresh) {
    PoolValues& alike = by_bytes_or_text_[fresh.bytes.empty() ? fresh.text : fresh.bytes];
    for (const PoolValue* known : alike) {
      if (subject_->equal(known->value, fresh.value)) return known;
    }
    fresh.index = order_.size();
    const PoolValue* stored = &store_.emplace_front(std::move(fresh));
    alike.push_back(stored);
    order_.push_back(stored);
    return stored;
  }

 private:
  static constexpr std::size_t pairs_per_round = 32;
  static constexpr std::size_t samples_to_double = 4;

  static void sort(PoolValues& values, std::size_t from) {
    sort_by_key(values.data() + from, values.size() - from,
                [](const PoolValue* x) { return x->size(); });
  }

  static std::size_t power(std::size_t base, std::size_t arity) {
    base = std::min<std::size_t>(base, 1U << 20U);
    return arity == 2 ? base * base : base * base * base;
  }

  /// All pairs or triples if `cases` allows. Otherwise all of the first few values, then random.
  bool offer_tuples(std::size_t arity, std::size_t cases, Random& random, const Stop& stop) const {
    const bool all = power(size(), arity) <= cases;
    std::size_t few = 0;
    while (all ? few < size() : power(few + 1, arity) <= cases / 2) {
      if (offer_tuples_with_last(arity, ++few, stop)) return true;
    }
    PoolValues tuple(arity);
    for (std::size_t tried = power(few, arity); !all && tried < cases; ++tried) {
      for (auto& x : tuple) x = order_[random.below(random.chance(0.5) ? given_ : size())];
      if (stop(tuple)) return true;
    }
    return false;
  }

  /// The tuples of the first `few` values that use the last of them. The caller's own samples come
  /// first in the pool, so as `few` grows a counterexample is made of those if it can be.
  bool offer_tuples_with_last(std::size_t arity, std::size_t few, const Stop& stop) const {
    PoolValues tuple(arity);
    for (std::size_t index = 0; index < power(few, arity); ++index) {
      for (std::size_t place = arity, digits = index; place-- > 0; digits /= few) {
        tuple[place] = order_[digits % few];
      }
      const bool fresh = std::find(tuple.begin(), tuple.end(), order_[few - 1]) != tuple.end();
      if (fresh && stop(tuple)) return true;
    }
    return false;
  }

  const Subject* subject_;
  std::forward_list<PoolValue> store_;
  std::map<std::string, PoolValues> by_bytes_or_text_;
  PoolValues order_;       // zero, the samples, then the rest
  std::size_t given_ = 0;  // zero and the samples
};

}  // namespace handoff::detail
