#pragma once

#include <cstddef>
#include <exception>
#include <functional>
#include <handoff/algebra/scope.hpp>
#include <handoff/codec/erase.hpp>
#include <iterator>
#include <string>
#include <string_view>
#include <utility>

namespace handoff::detail {

[[gnu::cold]] inline std::string hex(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) append_hex(text, static_cast<unsigned char>(byte));
  return text;
}

/// Either of the two operations, for what is checked of both.
struct LawOperation {
  const char* name;
  void (ErasedMonoid::*function)(AnyValue&, const AnyValue&) const;

  [[nodiscard]] std::string of(const char* arguments) const {
    return std::string(name) + '(' + arguments + ')';
  }

  [[nodiscard]] AnyValue result(const ErasedMonoid& monoid, AnyValue x, const AnyValue& y) const {
    (monoid.*function)(x, y);
    return x;
  }
};

inline constexpr LawOperation plus_operation{"plus", &ErasedMonoid::plus};
inline constexpr LawOperation join_operation{"join", &ErasedMonoid::join};

/// Values that cannot be shown would all look alike in a counterexample, so this adds their bytes.
struct AlwaysShown : ErasedMonoid {
  /// So that the engine's shortcuts, which give the same results, are not compiled for a check.
  void fixed_size() const = delete;

  [[nodiscard]] std::string show(const AnyValue& x) const {
    std::string text = ErasedMonoid::show(x);
    if (!traits().has_bytes || text.find(no_show_text) == std::string::npos) return text;
    try {
      return text + " of bytes " + hex(encode_value(*this, x));
    } catch (const std::exception&) {
      return text;  // bytes_round_trip reports this
    }
  }
};

/// The monoid under test, with what the checker needs beyond its algebra.
struct Subject : AlwaysShown {
  explicit Subject(ErasedMonoid monoid) : AlwaysShown{std::move(monoid)} {}

  /// How many items shrinking may drop from x, and x without those from `first` up to `last`.
  /// What is left must still be a value. If these are not set, the items are the leaves.
  std::function<std::size_t(const AnyValue& x)> count_items;
  std::function<AnyValue(const AnyValue& x, std::size_t first, std::size_t last)> drop_items;

  /// For a monoid that hands its functions copies: runs one on x and y themselves, and leaves in
  /// them what it did to them. Returns false if it cannot.
  std::function<bool(LawOperation, AnyValue& x, AnyValue& y)> run_uncopied;

  /// Words an exception of the monoid's. It is called while handling that, so it may rethrow.
  std::string (*explain)(const std::exception&) = [](const std::exception& fault) {
    return std::string(fault.what());
  };

  /// Is called often, and may throw to end the check.
  void (*check_interrupt)() = [] {};
};

/// Shrinking may drop the items of a container, if its zero is empty. A zero that has items
/// suggests a fixed shape, such as a histogram's buckets.
template <HandoffMonoid M>
[[gnu::cold]] Subject subject_of(const M& monoid) {
  using V = Value<M>;
  Subject subject(erase_type(monoid));
  if constexpr (requires(V& x) { x.erase(x.begin(), x.end()), x.size(), x.empty(); }) {
    if (subject.keyed() || !V(monoid.zero()).empty()) return subject;
    subject.count_items = [](const AnyValue& x) { return x.as<V>().size(); };
    subject.drop_items = [](AnyValue x, std::size_t first, std::size_t last) {
      V& rest = x.as<V>();
      rest.erase(std::next(rest.begin(), static_cast<std::ptrdiff_t>(first)),
                 std::next(rest.begin(), static_cast<std::ptrdiff_t>(last)));
      return x;
    };
  }
  return subject;
}

}  // namespace handoff::detail
