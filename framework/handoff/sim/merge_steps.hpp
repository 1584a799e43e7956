#pragma once

#include <handoff/replica/message.hpp>
#include <handoff/replica/state.hpp>
#include <optional>
#include <string_view>
#include <vector>

namespace handoff::detail {

/// What one of the paper's eight steps did to one slot, token or value.
template <class V>
struct MergeStep {
  std::string_view name;
  Id src;  // of the slot or token; in mergevectors, the root whose entry rose
  Id dst;
  std::optional<Clocks> clocks{};
  std::optional<V> value{};  // the token's, or the new one
  std::optional<V> was{};    // in mergevectors and aggregate
  std::string_view field{};  // in aggregate: "below" or "val"
};

/// The steps that fired, in the paper's order, when the merge of `j` turned `before` into `after`.
///
/// They are read from the result, so they cost a merge nothing, and hold for a Replica, a
/// PaperReplica and a Node, which may decline a step.
template <HandoffMonoid M>
std::vector<MergeStep<Value<M>>> merge_steps(const State<M>& before, const Message<M>& j,
                                             const State<M>& after) {
  using V = Value<M>;
  const M& monoid = before.monoid;
  const Id& i = before.id;
  std::vector<MergeStep<V>> steps;
  const auto of_token = [&](std::string_view name, const Token<V>& token) {
    steps.push_back({name, token.src, token.dst, token.clocks, token.value});
  };
  const auto of_value = [&](std::string_view name, const Id& src, const V& was, const V& value,
                            std::string_view field) {
    if (handoff::equal(monoid, was, value)) return;
    steps.push_back({name, src, i, std::nullopt, value, was, field});
  };
  const auto holds = [](const State<M>& state, const Token<V>& token) {
    const Token<V>* held = state.token_for(token.src, token.dst);
    return held != nullptr && held->clocks == token.clocks;
  };

  bool sender_filled = false;
  for (const Token<V>& token : j.tokens) {
    if (!before.awaits(token) || after.awaits(token)) continue;
    of_token("fillslots", token);
    sender_filled = sender_filled || (token.src == j.from && before.names(j.from, token.clocks));
  }

  const Clocks* old_slot = before.slot_for(j.from);
  const Clocks* new_slot = after.slot_for(j.from);
  const bool same_slot = old_slot != nullptr && new_slot != nullptr && *old_slot == *new_slot;
  if (old_slot != nullptr && !same_slot && !sender_filled && j.sck > old_slot->sck) {
    steps.push_back({"discardslot", j.from, i, *old_slot});
  }
  if (new_slot != nullptr && !same_slot) steps.push_back({"createslot", j.from, i, *new_slot});

  for (const auto& [root, entry] : after.roots) {
    const V* was = lookup(before.roots, root);
    of_value("mergevectors", root, was != nullptr ? *was : V(monoid.zero()), entry, "");
  }
  of_value("aggregate", j.from, before.below, after.below, "below");
  of_value("aggregate", j.from, before.val, after.val, "val");

  before.tokens.for_each([&](const Token<V>& token) {
    if (token.dst == j.from && !holds(after, token)) of_token("discardtokens", token);
  });
  const Token<V>* made = after.tokens.own_for(j.from);
  if (made != nullptr && !holds(before, *made)) of_token("createtoken", *made);
  for (const Token<V>& token : j.tokens) {
    if (holds(after, token) && !holds(before, token)) of_token("cachetokens", token);
  }
  return steps;
}

}  // namespace handoff::detail
