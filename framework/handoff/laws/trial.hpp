#pragma once

#include <cstddef>
#include <handoff/algebra/scope.hpp>
#include <handoff/laws/equations.hpp>
#include <handoff/laws/pool.hpp>
#include <handoff/laws/report.hpp>
#include <handoff/laws/rounding.hpp>
#include <handoff/laws/subject.hpp>
#include <handoff/laws/summary.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

namespace handoff::detail {

/// How one case broke a law. It has no sides if the monoid threw.
struct Violation {
  std::vector<Exhibit> sides;
  std::string note{};

  [[nodiscard]] bool threw() const { return sides.empty(); }
};

/// One law on one tuple of values.
class LawCase {
  using V = AnyValue;
  using Verdict = std::optional<Violation>;

 public:
  static Verdict run(const Subject& subject, Law law, const PoolValues& tuple) {
    LawCase trial(subject, tuple);
    Verdict verdict;
    if (const auto fault = fault_of(subject, [&] { verdict = trial.judge(law); })) {
      return Violation{.sides = {}, .note = trial.step_ + " raised " + *fault};
    }
    return verdict;
  }

 private:
  LawCase(const Subject& subject, const PoolValues& tuple)
      : monoid_(subject), x_(tuple.front()), y_(tuple[tuple.size() / 2]), z_(tuple.back()) {}

  Verdict judge(Law law) {
    if (is_equation(law)) return equation(law);
    if (law == Law::bytes_round_trip) return round_trip();
    if (law == Law::leaves_cover) return cover();
    Verdict verdict;
    for (const LawOperation operation : {plus_operation, join_operation}) {
      if (law == Law::no_mutation) verdict = mutation(operation);
      if (law == Law::no_exceptions) exceptions(operation);
      if (law == Law::canonical_bytes) verdict = canonical(operation);
      if (law == Law::leaves_independent) verdict = independent(operation);
      if (law == Law::leaves_commit) verdict = commit(operation);
      if (verdict) break;
    }
    return verdict;
  }

  [[nodiscard]] Verdict equation(Law law) const {
    const auto sides = sides_of(monoid_, law, x_->value, y_->value, z_->value);
    if (sides_agree(monoid_, law, sides)) return {};
    return unequal(law, sides);
  }

  [[nodiscard, gnu::cold]] Violation unequal(Law law, const std::pair<V, V>& sides) const {
    const std::string_view statement = text_of(law).statement;
    const std::size_t relation = statement.find(is_inequality(law) ? " <= " : " == ");
    Violation found = violation(std::string(statement.substr(0, relation)), sides.first,
                                std::string(statement.substr(relation + 4)), sides.second);
    if (is_inequality(law)) {
      found.note = "Here a <= b means join(a, b) == b, but the two sides join to " +
                   shortened(monoid_.show(handoff::joined(monoid_, sides.second, sides.first))) +
                   '.';
    } else if (law == Law::plus_associativity &&
               differ_by_rounding(found.sides[0].text, found.sides[1].text,
                                  x_->text + ' ' + y_->text + ' ' + z_->text)) {
      found.note = rounding_advice;
    }
    return found;
  }

  [[nodiscard]] Verdict mutation(LawOperation operation) const {
    V x = x_->deep_copy(monoid_);
    V y = y_->deep_copy(monoid_);
    const std::string x_before = state_of(x);
    const std::string y_before = state_of(y);
    if (!monoid_.run_uncopied || !monoid_.run_uncopied(operation, x, y)) {
      std::ignore = operation.result(monoid_, x, y);
    }
    const auto changed = [&](const std::string& name, const PoolValue& before, const V& after) {
      return Violation{
          .sides = {{name + " before", before.text, before.value.any()},
                    {name + " after " + operation.of("x, y"), monoid_.show(after), after.any()}}};
    };
    if (state_of(x) != x_before) return changed("x", *x_, x);
    if (state_of(y) != y_before) return changed("y", *y_, y);
    return {};
  }

  /// Its bytes, or else its text, which is slower to make.
  [[nodiscard]] std::string state_of(const V& x) const {
    std::string bytes;
    if (monoid_.traits().has_bytes) fault_of(monoid_, [&] { bytes = encode_value(monoid_, x); });
    return bytes.empty() ? monoid_.show(x) : bytes;
  }

  void exceptions(LawOperation operation) {
    step_ = operation.of("x, y");
    const V value = operation.result(monoid_, x_->value, y_->value);
    step_ = "Validating " + step_;
    monoid_.validate(value);
  }

  Verdict round_trip() {
    step_ = "encode(x)";
    const std::string bytes = encode_value(monoid_, x_->value);
    step_ = "decode(encode(x))";
    return compare(step_, decode_value(monoid_, bytes), "x", x_->value);
  }

  [[nodiscard]] Verdict canonical(LawOperation operation) const {
    if (Verdict verdict = alike("x", x_->value, "y", y_->value)) return verdict;
    return alike(operation.of("x, y"), operation.result(monoid_, x_->value, y_->value),
                 operation.of("y, x"), operation.result(monoid_, y_->value, x_->value));
  }

  [[nodiscard]] Verdict alike(const std::string& left_label, const V& left,
                              const std::string& right_label, const V& right) const {
    if (!monoid_.equal(left, right)) return {};
    const std::string left_bytes = encode_value(monoid_, left);
    const std::string right_bytes = encode_value(monoid_, right);
    if (left_bytes == right_bytes) return {};
    const auto exhibit = [](const std::string& label, const std::string& bytes) {
      return Exhibit{.label = "encode(" + label + ')', .text = hex(bytes), .value = {}};
    };
    return Violation{.sides = {exhibit(left_label, left_bytes), exhibit(right_label, right_bytes)},
                     .note = "Yet " + shortened(monoid_.show(left)) + " and " +
                             shortened(monoid_.show(right)) + " are equal."};
  }

  [[nodiscard]] Verdict cover() const {
    V whole = monoid_.zero();
    for (const std::string& path : leaf_paths(monoid_, x_->value)) {
      monoid_.join(whole, leaf(x_->value, path));
    }
    return compare("the join of the leaves of x", whole, "x", x_->value);
  }

  [[nodiscard]] Verdict independent(LawOperation operation) const {
    const V whole = operation.result(monoid_, x_->value, y_->value);
    for (const V* source : {&x_->value, &y_->value, &whole}) {
      for (const std::string& path : leaf_paths(monoid_, *source)) {
        const V left = leaf(whole, path);
        const V right = operation.result(monoid_, leaf(x_->value, path), leaf(y_->value, path));
        if (monoid_.equal(left, right)) continue;
        Violation found =
            violation(operation.of("x, y") + "|p", left, operation.of("x|p, y|p"), right);
        found.note = "Here |p keeps only the leaf at path " + quote(path) + '.';
        return found;
      }
    }
    return {};
  }

  /// The engine's own way to apply y.
  [[nodiscard]] Verdict commit(LawOperation operation) const {
    Scope<Subject> scope(monoid_);
    scope.include(y_->value);
    scope.close();
    V part = operation.result(monoid_, scope.part(x_->value), y_->value);
    V whole = x_->value;
    scope.commit(whole, part);
    return compare(operation.of("x, y") + " by copy_leaf and move_leaf", whole,
                   operation.of("x, y"), operation.result(monoid_, x_->value, y_->value));
  }

  [[nodiscard]] V leaf(const V& x, const std::string& path) const {
    return part_at(monoid_, x, {path});
  }

  [[nodiscard]] Verdict compare(const std::string& left_label, const V& left,
                                const std::string& right_label, const V& right) const {
    if (monoid_.equal(left, right)) return {};
    return violation(left_label, left, right_label, right);
  }

  [[nodiscard, gnu::cold]] Violation violation(const std::string& left_label, const V& left,
                                               const std::string& right_label,
                                               const V& right) const {
    Violation found{.sides = {{left_label, monoid_.show(left), left.any()},
                              {right_label, monoid_.show(right), right.any()}}};
    const std::string& text = found.sides[0].text;
    if (text == found.sides[1].text && text.find(no_show_text) == std::string::npos) {
      found.note = "The sides print alike but are not equal: look at how values are compared.";
    }
    return found;
  }

  const Subject& monoid_;
  const PoolValue* x_;
  const PoolValue* y_;
  const PoolValue* z_;
  std::string step_ = "Checking this";
};

}  // namespace handoff::detail
