#pragma once

#include <any>
#include <cstdint>
#include <exception>
#include <functional>
#include <handoff/algebra/scope.hpp>
#include <handoff/codec/erase.hpp>
#include <handoff/laws/part.hpp>
#include <handoff/laws/report.hpp>
#include <handoff/laws/take_apart.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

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

  /// A value as a tree, and the value that an edited tree stands for. Either may throw.
  std::function<Part(const AnyValue&)> take_apart;
  std::function<AnyValue(const Part&)> put_together;

  /// A number within a value, with all its digits, or as the time or the name that it stands for.
  std::function<std::string(const Part&)> show_number = [](const Part& part) {
    const auto* hash = std::any_cast<std::uint64_t>(&part.original);
    return hash == nullptr ? number_text(part.number) : std::to_string(*hash);
  };

  /// Optional: the monoid's `of`, given a piece of a value as the observation.
  std::function<AnyValue(const Part&)> observe;

  /// Numbers in the monoid's code, where a fault may lie.
  std::vector<std::uint64_t> constants;

  /// Whether its code throws, rather than crashes, on a number that it does not expect.
  bool survives_any_value = false;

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

template <HandoffMonoid M>
[[gnu::cold]] Subject subject_of(const M& monoid) {
  using V = Value<M>;
  Subject subject(erase_type(monoid));
  subject.take_apart = +[](const AnyValue& x) { return detail::take_apart(x.as<V>()); };
  subject.put_together =
      +[](const Part& x) { return AnyValue::hold<V>(detail::put_together<V>(x)); };
  return subject;
}

}  // namespace handoff::detail
