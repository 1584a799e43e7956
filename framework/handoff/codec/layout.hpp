#pragma once

#include <functional>
#include <handoff/codec/value.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

struct Layout;

template <HandoffMonoid M>
[[gnu::cold]] Layout layout_of(const M& monoid);

/// Where the parts of a type lie in its bytes, so that a migration can rewrite them.
///
/// A type is a record, whose bytes are those of its fields in turn; or a container, which holds
/// any number of values of one inner type; or else a leaf. The first two say so with a member
/// `lay_out(Layout&)`. A container must combine its values only by the inner ⊕ and ⊔.
struct Layout {
  /// Reads one value and appends it in another form. False if that is zero.
  using Rewrite = std::function<bool(InputArchive& in, std::string& out)>;
  /// The same for a container, given that for its inner type.
  using RewriteEach = std::function<bool(InputArchive& in, std::string& out, const Rewrite& inner)>;

  /// What a window with a step was without it. Both ways must keep 0, ⊕ and ⊔.
  struct Untimed {
    std::string label;
    RewriteEach from;  ///< for data, and for the updates of clients that have no step
    RewriteEach to;    ///< for what those clients read
  };

  std::string signature{};
  bool monotone = false;
  std::string zero{};                         ///< its bytes
  std::function<bool(InputArchive&)> skip{};  ///< reads one value; false if it is zero
  std::vector<Layout> parts{};                ///< a record's fields, or a container's inner type
  std::string field{};                        ///< its name, if it is a field
  RewriteEach rewrite_each{};                 ///< only for a container
  std::optional<Untimed> untimed{};

  [[nodiscard]] bool is_container() const { return rewrite_each != nullptr; }
  [[nodiscard]] bool is_record() const { return !parts.empty() && !is_container(); }

  // A subclass of a combinator inherits `lay_out`. If it has another signature it may also have
  // other operations, so it stays a leaf.

  template <class Record>
  void as_record(const Record& record) {
    if (handoff::signature(record) != signature) return;
    record.fields().for_each([this](const auto& each) {
      parts.emplace_back(handoff::layout_of(each.monoid)).field = each.name;
    });
  }

  template <class Container>
  void as_container(const Container& container, const RewriteEach& rewrite) {
    if (handoff::signature(container) != signature) return;
    parts.push_back(handoff::layout_of(container.inner()));
    rewrite_each = rewrite;
  }

  /// The signature without a container's inner type, such as `window(...,size=60)`.
  [[nodiscard]] std::string label() const {
    if (!is_container()) return signature;
    constexpr std::string_view whole = ";whole)";  // follows from the inner type
    const std::string& inner = parts.front().signature;
    std::string text = signature;
    text.replace(text.find(inner, text.find('(')), inner.size(), "...");
    if (text.ends_with(whole)) text.replace(text.size() - whole.size(), whole.size(), ")");
    return text;
  }
};

template <HandoffMonoid M>
Layout layout_of(const M& monoid) {
  Layout layout{.signature = handoff::signature(monoid),
                .monotone = handoff::is_monotone(monoid),
                .zero = handoff::encode_value(monoid, Value<M>(monoid.zero())),
                .skip = [monoid](InputArchive& in) {
                  return !handoff::is_zero(monoid, handoff::load_value(monoid, in));
                }};
  if constexpr (requires { monoid.lay_out(layout); }) monoid.lay_out(layout);
  return layout;
}

}  // namespace handoff
