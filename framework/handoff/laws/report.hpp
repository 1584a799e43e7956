#pragma once

#include <any>
#include <array>
#include <charconv>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <handoff/core/bindings.hpp>
#include <handoff/core/text.hpp>
#include <handoff/laws/law.hpp>
#include <ostream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace handoff {
namespace detail {

/// Indents every line after the first, and escapes what a terminal would obey.
[[gnu::cold]] inline std::string indented(std::string_view text, std::size_t indent) {
  std::string out;
  for (std::size_t end = text.find('\n'); end != text.npos; end = text.find('\n')) {
    out += escaped(text.substr(0, end)) + '\n' + std::string(indent, ' ');
    text.remove_prefix(end + 1);
  }
  return out + escaped(text);
}

[[gnu::cold]] inline std::string plural(std::size_t count, std::string_view noun) {
  return std::to_string(count) + ' ' + std::string(noun) + (count == 1 ? "" : "s");
}

/// Exact while a double is, and otherwise to three digits.
[[gnu::cold]] inline std::string number_text(double number) {
  std::array<char, 32> text{};
  char* const end = text.data() + text.size();
  if (std::abs(number) >= 0x1p53) {
    return {text.data(),
            std::to_chars(text.data(), end, number, std::chars_format::general, 3).ptr};
  }
  if (std::floor(number) == number) return std::to_string(static_cast<std::int64_t>(number));
  return {text.data(), std::to_chars(text.data(), end, number).ptr};
}

}  // namespace detail

enum class LawStatus : std::uint8_t {
  passed,
  failed,
  advice,   ///< safe as it is, but the note is worth reading
  skipped,  ///< another failure left nothing to learn
};

constexpr std::string_view to_string(LawStatus status) {
  switch (status) {
    case LawStatus::passed: return "passed";
    case LawStatus::failed: return "failed";
    case LawStatus::advice: return "advice";
    case LawStatus::skipped: return "skipped";
  }
  return "unknown";
}

/// A value in a report.
struct Exhibit {
  std::string label;  ///< such as `x` or `plus(x, y)`
  std::string text;
  std::any value;  ///< the monoid's value_type, or nothing where `text` shows bytes
};

struct LawResult {
  Law law{};
  LawStatus status = LawStatus::passed;
  std::size_t cases = 0;                  ///< tried, up to the first that failed
  std::vector<Exhibit> counterexample{};  ///< x, y and z, as many as the law has
  std::vector<Exhibit> sides{};           ///< the two that should have agreed
  std::string note{};

  void add_note(const std::string& line) {
    note += (note.empty() || line.empty() ? "" : "\n") + line;
  }

  /// The counterexample with both sides, the note, and what a failure does in a deployment.
  [[nodiscard, gnu::cold]] std::string evidence() const {
    std::string text;
    const auto line = [&](const std::string& next) { text += (text.empty() ? "" : "\n") + next; };
    for (const auto* exhibits : {&counterexample, &sides}) {
      for (const Exhibit& exhibit : *exhibits) {
        line(exhibit.label + " = " + detail::indented(exhibit.text, exhibit.label.size() + 3));
      }
    }
    if (!note.empty()) line(detail::indented(note, 0));
    if (status == LawStatus::failed) {
      line("In a deployment: " + std::string(text_of(law).consequence));
    }
    return text;
  }

  [[nodiscard]] std::string text() const {
    const std::string rest = evidence();
    return std::string(to_string(law)) + ' ' + std::string(to_string(status)) + ": " +
           std::string(text_of(law).statement) +
           (rest.empty() ? "" : detail::indented('\n' + rest, 2));
  }
};

/// How far a search went.
struct Extent {
  std::size_t largest_collection = 0;  ///< in items; 0 if none could be seen in the values
  double largest_number = 0;           ///< in magnitude
  std::size_t largest_bytes = 0;       ///< of an encoded value
  std::size_t closed_values = 0;       ///< how many values there are, if the search was exhaustive
  bool timed_out = false;              ///< `seconds` ended some growth early
  bool opaque = false;                 ///< the values hold a class that the search cannot see into

  /// Whether plus and join lead from the values tried to no others, and every triple of them obeys
  /// the algebraic laws.
  [[nodiscard]] bool exhaustive() const { return closed_values > 0; }

  [[nodiscard, gnu::cold]] std::string text() const {
    std::vector<std::string> limits;
    if (largest_collection > 0)
      limits.push_back("largest collection " + detail::plural(largest_collection, "item"));
    if (largest_number > 0) {
      limits.push_back("largest number " + (std::isinf(largest_number)
                                                ? "over 1e+308"
                                                : detail::number_text(largest_number)));
    }
    if (largest_bytes > 0)
      limits.push_back("largest value " + detail::plural(largest_bytes, "byte"));
    std::string text = exhaustive() ? "The search was exhaustive over the " +
                                          detail::plural(closed_values, "value") +
                                          " that the samples lead to"
                                    : "Searched";
    if (!limits.empty())
      text += ": " + detail::list_text(limits, [](const std::string& limit) { return limit; });
    if (!exhaustive() && limits.empty()) text += " the samples' sums and joins";
    text += timed_out ? ". More `seconds` would take it further." : ".";
    if (opaque) text += " It cannot see into a class in these values, so only samples vary that.";
    return text;
  }
};

/// What check_laws found. A pass is evidence about the values tried, not a proof.
struct LawReport {
  std::string signature;         ///< of the monoid
  std::size_t sample_count = 0;  ///< distinct and not zero
  std::size_t value_count = 0;   ///< with zero and the sums and joins made from the samples
  std::uint64_t seed = 0;
  std::vector<LawResult> results{};  ///< for each law that applies, in the order of Law
  Extent extent{};

  [[nodiscard]] std::vector<Law> broken() const {
    std::vector<Law> found;
    for (const LawResult& result : results) {
      if (result.status == LawStatus::failed) found.push_back(result.law);
    }
    return found;
  }

  [[nodiscard]] bool ok() const { return broken().empty(); }
  explicit operator bool() const { return ok(); }

  /// Throws std::out_of_range if the law does not apply to this monoid.
  [[nodiscard]] const LawResult& at(Law law) const {
    for (const LawResult& result : results) {
      if (result.law == law) return result;
    }
    throw std::out_of_range(std::string(to_string(law)) + " does not apply to " + signature);
  }

  [[nodiscard, gnu::cold]] std::string summary() const {
    const std::string laws = detail::list_text(broken(), [](Law law) { return to_string(law); });
    return detail::indented(signature, 0) + (ok() ? " passes" : " fails " + laws) + " (" +
           detail::plural(sample_count, "sample") + ", " + detail::plural(value_count, "value") +
           ", seed " + std::to_string(seed) + ')';
  }

  /// The summary, how far the search went, then each failure, then each piece of advice.
  [[nodiscard]] std::string text() const {
    std::string text = summary() + '\n' + extent.text();
    for (const LawStatus status : {LawStatus::failed, LawStatus::advice}) {
      for (const LawResult& result : results) {
        if (result.status == status) text += "\n\n" + result.text();
      }
    }
    return text;
  }

  friend std::ostream& operator<<(std::ostream& out, const LawReport& report) {
    return out << report.text();
  }
};

}  // namespace handoff

template <>
struct std::tuple_size<handoff::LawReport>
    : handoff::detail::Binds<&handoff::LawReport::signature, &handoff::LawReport::sample_count,
                             &handoff::LawReport::value_count, &handoff::LawReport::seed,
                             &handoff::LawReport::results> {};
