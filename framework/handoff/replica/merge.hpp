#pragma once

#include <algorithm>
#include <boost/container/small_vector.hpp>
#include <cstdint>
#include <handoff/algebra/scope.hpp>
#include <handoff/replica/checks.hpp>
#include <handoff/replica/message.hpp>
#include <handoff/replica/state.hpp>
#include <handoff/replica/steady.hpp>
#include <optional>
#include <set>
#include <span>
#include <utility>
#include <variant>
#include <vector>

namespace handoff::detail {

/// An observer is told what a merge changes, which a node turns into rows. This one ignores it all.
template <class Base>
struct Ignoring : Base {
  /// `whole`, a value in the state or a root's new entry, is about to take `part`. May throw.
  void own_changing(const auto& /*whole*/, const auto& /*part*/, const auto& /*scope*/) {}
  void val_changing(const auto& /*whole*/, const auto& /*part*/, const auto& /*scope*/) {}
  void root_changing(const Id& /*root*/, const auto& /*whole*/, const auto& /*part*/,
                     const auto& /*scope*/) {}
  void slot_changed(const Id& /*src*/) {}
  void parked_changed(std::uint64_t /*block*/) {}
  void token_changed(const Id& /*src*/, const Id& /*dst*/) {}
};

using NullObserver = Ignoring<std::monostate>;

/// The observer of a Replica, which keeps nothing but the index of its slots.
using IndexingObserver = Ignoring<SlotIndex>;

template <HandoffMonoid M, class Observer>
void close_slot(State<M>& state, const Id& src, Observer& observer) {
  if (const auto slot = state.slots.find(src); slot != state.slots.end()) {
    if constexpr (IndexesSlots<Observer>) observer.remove(*slot);
    state.slots.erase(slot);
  }
  observer.slot_changed(src);
}

/// The paper's x = x ⊔ candidate (departure 2). A join need not be a sum of real updates, and
/// unless ⊕ is monotone, to add to one can exceed the total. So x is then only ever replaced whole.
template <HandoffMonoid M>
void raise_to(const M& monoid, Value<M>& x, const Value<M>& candidate) {
  if (handoff::is_monotone(monoid)) {
    monoid.join(x, candidate);
  } else if (handoff::leq(monoid, x, candidate)) {
    x = candidate;
  }
}

/// Steps that a node may decline. To decline is always safe: it is as if a message were lost.
struct MergePolicy {
  bool create_slot = true;
  bool create_token = true;
  bool aggregate = true;  // a server that nobody reads need not keep what passes through it
};

/// One merge of message `j` into state `i`: the paper's eight steps, under its names.
///
/// Above each step is the paper's equation, with ⊕ and ⊔ for + and max as in "Beyond Counters", and
/// ownᵢ for valsᵢ(i). The departures are numbered as in docs/algorithm.md.
///
/// The steps that call the monoid, which may throw, run first and on a draft. The paper has
/// discardslot and createslot before two of them, but neither pair reads what the other writes.
template <HandoffMonoid M, class Observer>
class Merge {
  using V = Value<M>;

 public:
  Merge(State<M>& state, const Message<M>& message, Observer& observer)
      : i_(state), j_(message), monoid_(state.monoid), observer_(observer), scope_(state.monoid) {}

  void run(MergePolicy policy) {
    prepare(policy);
    if (draft_) {
      fillslots(*draft_);
      mergevectors(*draft_);
      if (policy.aggregate) aggregate(*draft_);
      commit(*draft_);
    }
    discardslot();
    if (policy.create_slot) createslot();
    discardtokens();
    createtoken();
    cachetokens();
  }

 private:
  /// Copies of the leaves that this merge can change, so that a failure leaves the state alone.
  struct Draft {
    V own;
    V below;
    V val;
    std::vector<std::pair<Id, V>> roots;  // those that the message names, sorted
  };

  /// S = {(src, n) | ((src, i), (ck, n)) ∈ tokensⱼ ∧ (src, ck) ∈ slotsᵢ}
  /// own = ownᵢ ⊕ ⨁[n | (_, n) ∈ S],  slots = slotsᵢ without dom(S)
  /// Departure 8: S also has the tokens whose dck is parked.
  /// prepare() finds S, and commit() removes the slots.
  void fillslots(Draft& draft) {
    for (const Token<V>* token : filling_) monoid_.plus(draft.own, token->value);
  }

  /// if j ∈ dom(slotsᵢ) ∧ sckⱼ > fst(slotsᵢ(j)) then slots = slotsᵢ without j
  void discardslot() {
    const Clocks* slot = i_.slot_for(j_.from);
    if (slot != nullptr && j_.sck > slot->sck) erase_slot(j_.from);
  }

  /// if tierᵢ < tierⱼ ∧ ownⱼ ≠ 0 ∧ j ∉ dom(slotsᵢ)
  /// then slots = slotsᵢ{j ↦ (sckⱼ, dckᵢ)},  dck = dckᵢ + 1
  /// `has_own` stands for the first two conditions.
  void createslot() {
    if (j_.has_own && i_.slots.try_emplace(j_.from, Clocks{.sck = j_.sck, .dck = i_.dck}).second) {
      ++i_.dck;
      observer_.slot_changed(j_.from);
    }
  }

  /// if tierᵢ = tierⱼ = 0 then vals = valsᵢ ∪ valsⱼ, with ⊔ where both have an entry
  /// Departure 7: i's own entry is not joined. If j has a greater one, check_message throws.
  void mergevectors(Draft& draft) {
    for (const auto& [root, value] : j_.vals) {
      if (root == i_.id || handoff::is_zero(monoid_, value)) continue;
      const auto known = i_.roots.find(root);
      V entry = known == i_.roots.end() ? V(monoid_.zero()) : scope_.part(known->second);
      monoid_.join(entry, value);
      draft.roots.emplace_back(root, std::move(entry));
    }
  }

  /// below = if tierᵢ = tierⱼ then belowᵢ ⊔ belowⱼ
  ///         else if tierᵢ > tierⱼ then belowᵢ ⊔ valⱼ else belowᵢ
  /// val   = if tierᵢ = 0 then ⨁[n | (_, n) ∈ valsᵢ]
  ///         else if tierᵢ = tierⱼ then valᵢ ⊔ valⱼ ⊔ (below ⊕ ownᵢ ⊕ ownⱼ)
  ///         else valᵢ ⊔ (below ⊕ ownᵢ)
  /// Departure 1: ownⱼ is left out, because by the time that a message arrives `below` may include
  /// it. Departure 2: each ⊔ is raise_to.
  void aggregate(Draft& draft) {
    if (i_.tier == 0) {
      draft.val = draft.own;
      for (const auto& [root, entry] : draft.roots) monoid_.plus(draft.val, entry);
      auto drafted = draft.roots.begin();
      for (const auto& [root, entry] : i_.roots) {
        while (drafted != draft.roots.end() && drafted->first < root) ++drafted;
        if (drafted == draft.roots.end() || drafted->first != root) {
          monoid_.plus(draft.val, scope_.part(entry));
        }
      }
      return;
    }
    if (j_.below) raise_to(monoid_, draft.below, *j_.below);
    if (j_.val) raise_to(monoid_, i_.tier == j_.from_tier ? draft.val : draft.below, *j_.val);
    raise_to(monoid_, draft.val, handoff::sum(monoid_, draft.below, draft.own));
  }

  /// tokens = tokensᵢ without each ((src, j), ((_, dck), _)) for which
  ///          if src ∈ dom(slotsⱼ) then snd(slotsⱼ(src)) > dck else dckⱼ > dck
  /// Departure 3: a token stays unless the message says whether j has a slot for its source.
  /// Departure 8: if j has parked slots, it must show a later sck instead.
  void discardtokens() {
    const auto settled = [this](const Token<V>& token) {
      if (token.dst != j_.from || !j_.settles(token.src, token.clocks)) return false;
      observer_.token_changed(token.src, token.dst);
      return true;
    };
    std::erase_if(i_.tokens.own, settled);
    const auto cached = i_.tokens.cached.find(j_.from);
    if (cached == i_.tokens.cached.end()) return;
    auto& tokens = cached->second;
    if (j_.covers_all) {
      std::erase_if(tokens, [&](const auto& entry) { return settled(entry.second); });
    } else {
      for (const SlotReport& report : j_.slots) {
        const auto token = tokens.find(report.src);
        if (token != tokens.end() && settled(token->second)) tokens.erase(token);
      }
    }
    if (tokens.empty()) i_.tokens.cached.erase(cached);
  }

  /// if i ∈ dom(slotsⱼ) ∧ fst(slotsⱼ(i)) = sckᵢ
  /// then tokens = tokensᵢ{(i, j) ↦ (slotsⱼ(i), ownᵢ)},  own = 0,  sck = sckᵢ + 1
  /// prepare() tests the condition.
  void createtoken() {
    if (!token_) return;
    std::swap(token_->value, i_.own);
    i_.tokens.put_own(std::move(*token_));
    ++i_.sck;
    observer_.token_changed(i_.id, j_.from);
  }

  /// if tierᵢ < tierⱼ then tokens = tokensᵢ ∪ {((j, dst), _) ∈ tokensⱼ | dst ≠ i},
  /// keeping the token with the greater sck where both have one. prepare() picks them.
  void cachetokens() {
    for (Token<V>& token : caching_) {
      observer_.token_changed(token.src, token.dst);
      i_.tokens.put_cached(std::move(token));
    }
  }

  /// Makes every value that a later step needs, while a failure can still change nothing.
  void prepare(MergePolicy policy) {
    for (const Token<V>& token : j_.tokens) {
      if (i_.awaits(token)) {
        if (is_repeat(token)) continue;
        filling_.push_back(&token);
        scope_.include(token.value);
      } else if (token.dst != i_.id) {
        const Token<V>* held = i_.tokens.cached_for(token.src, token.dst);
        if (held == nullptr || held->clocks.sck < token.clocks.sck)
          caching_.push_back(Token<V>(token));
      }
    }
    const Clocks* slot = j_.slot_for(i_.id);
    if (policy.create_token && slot != nullptr && slot->sck == i_.sck) {
      token_.emplace(Token<V>{i_.id, j_.from, *slot, monoid_.zero()});
    }
    if (j_.val) scope_.include(*j_.val);
    if (j_.below) scope_.include(*j_.below);
    for (const auto& [root, value] : j_.vals) {
      if (root != i_.id) scope_.include(value);
    }
    scope_.close();
    // If the message brings no value, a monotone monoid has val ⊒ below ⊕ own already.
    if (scope_.touched() || !handoff::is_monotone(monoid_)) {
      draft_.emplace(Draft{scope_.part(i_.own), scope_.part(i_.below), scope_.part(i_.val), {}});
    }
  }

  /// A parked slot has no source to tell its token by, so the first with its number takes it.
  bool is_repeat(const Token<V>& token) {
    if (j_.tokens.size() == 1 || !i_.parked.contains(token.clocks.dck)) return false;
    return !unparking_.insert(token.clocks.dck).second;
  }

  void commit(Draft& draft) {
    std::vector<std::pair<Id, V>> new_roots;
    for (const auto& [root, entry] : draft.roots) {
      const auto known = i_.roots.find(root);
      const V& whole = known != i_.roots.end()
                           ? known->second
                           : new_roots.emplace_back(root, monoid_.zero()).second;
      observer_.root_changing(root, whole, entry, scope_);
    }
    if (!filling_.empty()) observer_.own_changing(i_.own, draft.own, scope_);
    observer_.val_changing(i_.val, draft.val, scope_);

    // Nothing from here to the end of the merge calls the monoid's operations.
    for (auto& [root, zero] : new_roots) i_.roots.try_emplace(std::as_const(root), std::move(zero));
    for (auto& [root, entry] : draft.roots) scope_.commit(i_.roots.at(root), entry);
    if (!filling_.empty()) scope_.commit(i_.own, draft.own);
    scope_.commit(i_.below, draft.below);
    scope_.commit(i_.val, draft.val);
    for (const Token<V>* token : filling_) {
      if (i_.parked.empty() || i_.names(token->src, token->clocks)) {
        erase_slot(token->src);
      } else {
        unpark(token->clocks.dck);
      }
    }
  }

  /// A named slot of the same source stays, since its next token may be for that one.
  void unpark(std::uint64_t dck) {
    i_.parked.erase(dck, [this](std::uint64_t block) { observer_.parked_changed(block); });
  }

  void erase_slot(const Id& src) { close_slot(i_, src, observer_); }

  State<M>& i_;
  const Message<M>& j_;
  const M& monoid_;
  Observer& observer_;
  Scope<M> scope_;
  boost::container::small_vector<const Token<V>*, 1> filling_;
  std::set<std::uint64_t> unparking_;
  std::vector<Token<V>> caching_;
  std::optional<Token<V>> token_;  // holds a zero, which createtoken swaps for `own`
  std::optional<Draft> draft_;
};

template <HandoffMonoid M, class Observer>
[[gnu::noinline]] void merge_by_steps(State<M>& state, const Message<M>& message,
                                      Observer& observer, MergePolicy policy) {
  check_message(state, message);
  if (message.from != state.id) Merge<M, Observer>(state, message, observer).run(policy);
}

/// Checks and merges a message. If this throws, the state is as it was.
template <HandoffMonoid M, class Observer>
[[gnu::always_inline]] inline void merge(State<M>& state, const Message<M>& message,
                                         Observer& observer, MergePolicy policy = {}) {
  if constexpr (SmallMonoid<M>) {
    constexpr auto request = &merge_steady_request<M, Observer>;
    constexpr auto reply = &merge_steady_reply<M, Observer>;
    if (policy.aggregate && message.from_tier > state.tier) {
      if (policy.create_slot && run_steady<request>(state, message, observer)) return;
    } else if (policy.aggregate && message.from_tier < state.tier) {
      if (policy.create_token && run_steady<reply>(state, message, observer)) return;
    }
  }
  merge_by_steps(state, message, observer, policy);
}

/// Departure 8: parked = parkedᵢ ∪ {snd(slotsᵢ(src)) | src ∈ sources},  slots = slotsᵢ without them
template <HandoffMonoid M, class Observer>
void park(State<M>& state, std::span<const Id> sources, Observer& observer) {
  std::vector<std::uint64_t> numbers;
  numbers.reserve(sources.size());
  for (const Id& src : sources) numbers.push_back(state.slots.at(src).dck);
  std::sort(numbers.begin(), numbers.end());
  state.parked.insert(numbers, [&](std::uint64_t block) { observer.parked_changed(block); });
  for (const Id& src : sources) close_slot(state, src, observer);
}

/// The paper's incr: own = own ⊕ δ,  val = val ⊕ δ. If this throws, the state is as it was.
template <HandoffMonoid M>
void add(State<M>& state, const Value<M>& delta) {
  const M& monoid = state.monoid;
  handoff::validate(monoid, delta);
  if (handoff::is_infallible(monoid) && &delta != &state.own && &delta != &state.val) {
    monoid.plus(state.own, delta);
    monoid.plus(state.val, delta);
    return;
  }
  Scope<M> scope(monoid);
  scope.include(delta);
  Value<M> own = handoff::sum(monoid, scope.part(state.own), delta);
  Value<M> val = handoff::sum(monoid, scope.part(state.val), delta);
  scope.commit(state.own, own);
  scope.commit(state.val, val);
}

/// The same, with leave to move from `delta`.
template <HandoffMonoid M>
void add_moving(State<M>& state, Value<M>& delta) {
  const M& monoid = state.monoid;
  if (!handoff::is_infallible(monoid)) {
    detail::add(state, delta);
    return;
  }
  handoff::validate(monoid, delta);
  monoid.plus(state.val, delta);
  handoff::absorb(monoid, state.own, delta);
}

}  // namespace handoff::detail
