import Handoff.Model.Migration
import Handoff.Proof.Table

/-! A merge is a sequence of small changes, so an invariant is checked against each alone. -/

namespace Handoff
variable {V : Type} [Ops V] [DecidableEq V]

/-- What `raiseTo x candidate` may give. Unlike `raiseTo` itself, a homomorphism preserves this. -/
def Raised (x candidate y : V) : Prop :=
  y = x ∨ (y = candidate ∧ x ⊑ candidate) ∨ (Ops.monotone V = true ∧ y = x ⊔ candidate)

theorem raised (x candidate : V) : Raised x candidate (raiseTo x candidate) := by
  grind [Raised, raiseTo]

/-- One thing that merging `m` can do to `s`, with what is known when it does. -/
inductive Change (m : Message V) (s : State V) : State V → Prop
  | fill (t) : t ∈ m.tokens → s.awaits t → Change m s (s.fill t)
  | entry (e) : e ∈ m.vals → e.1 ≠ s.id →
      Change m s { s with roots := s.roots.put e.1 ((s.roots.get e.1).getD zero ⊔ e.2) }
  | sumRoots : s.tier = 0 → Change m s { s with val := s.own ⊞ sum (s.roots.map (·.2)) }
  | raiseBelow (x y) : m.below = some x ∨ (s.tier ≠ m.senderTier ∧ m.val = some x) →
      Raised s.below x y → Change m s { s with below := y }
  | raiseVal (x y) : s.tier ≠ 0 → m.val = some x ∨ Shows x (s.below ⊞ s.own) →
      Raised s.val x y → Change m s { s with val := y }
  | discardSlot (c) : s.slots.get m.sender = some c → c.sck < m.sck →
      (∀ t ∈ m.tokens, s.awaits t = false) → Change m s { s with slots := s.slots.remove m.sender }
  | createSlot : m.hasOwn → s.slots.get m.sender = none → (∀ t ∈ m.tokens, s.awaits t = false) →
      Change m s { s with slots := s.slots.put m.sender ⟨m.sck, s.dck⟩, dck := s.dck + 1 }
  | discardTokens (stays : Token V → Bool) :
      (∀ t, stays t = false ↔ t.dst = m.sender ∧ m.settles t.src t.clocks) →
      Change m s { s with tokens := s.tokens.filter stays, cached := s.cached.filter stays }
  | createToken (c part rest) : m.slotFor s.id = some c → c.sck = s.sck →
      (part = s.own ∧ rest = zero) ∨ part ⊞ rest = s.own →
      Change m s { s with
        tokens := ⟨s.id, m.sender, c, part⟩ :: s.tokens.filter (·.dst ≠ m.sender)
        own := rest
        sck := s.sck + 1 }
  | cache (t) : t ∈ m.tokens → t.dst ≠ s.id →
      (∀ held ∈ s.cached, held.src = t.src → held.dst = t.dst → held.clocks.sck < t.clocks.sck) →
      Change m s { s with
        cached := t :: s.cached.filter fun held => !decide (held.src = t.src ∧ held.dst = t.dst) }

theorem aggregate_induction {m : Message V} {P : State V → Prop}
    (change : ∀ {s s'}, P s → Change m s s' → P s') {s : State V} (h : P s)
    {less : V → V} (shows : ∀ x, Shows (less x) x) : P (aggregate s m less) := by
  have below {s} (h : P s) (c : Option V)
      (ok : ∀ x, c = some x → m.below = some x ∨ (s.tier ≠ m.senderTier ∧ m.val = some x)) :
      P { s with below := c.elim s.below (raiseTo s.below) } := by
    cases c with
    | none => exact h
    | some x => exact change h (.raiseBelow x _ (ok x rfl) (raised ..))
  have val {s} (h : P s) (tier : s.tier ≠ 0) (c : Option V)
      (ok : ∀ x, c = some x → m.val = some x ∨ Shows x (s.below ⊞ s.own)) :
      P { s with val := c.elim s.val (raiseTo s.val) } := by
    cases c with
    | none => exact h
    | some x => exact change h (.raiseVal x _ tier (ok x rfl) (raised ..))
  have last {s} (h : P s) (tier : s.tier ≠ 0) :=
    change h (.raiseVal _ _ tier (.inr (shows _)) (raised ..))
  have first := below h m.below fun _ => .inl
  unfold aggregate
  split
  next root => exact change h (.sumRoots root)
  next tier =>
    by_cases same : s.tier = m.senderTier
    · simp only [if_pos same]
      exact last (val first tier m.val fun _ => .inl) tier
    · simp only [if_neg same]
      exact last (below first m.val fun _ a => .inr ⟨same, a⟩) tier

theorem Partly.induction {m : Message V} {P : State V → Prop}
    (change : ∀ {s s'}, P s → Change m s s' → P s') {s s' : State V} (step : Partly m s s')
    (h : P s) : P s' := by
  cases step with
  | handOff c part rest shown now split =>
    exact change h (.createToken c part rest shown now (.inr split))
  | aggregate less shows => exact aggregate_induction change h shows

/-- A slot is named or parked, never both. -/
def State.Apart (s : State V) : Prop := ∀ src c, s.slots.get src = some c → c.dck ∉ s.parked

omit [DecidableEq V] in
theorem not_awaits_after_fill (ts : List (Token V)) (s : State V) (t : Token V) (apart : s.Apart)
    (h : t ∈ ts ∨ s.awaits t = false) : (ts.foldl fillslot s).awaits t = false := by
  induction ts generalizing s with
  | nil => simpa using h
  | cons u rest ih =>
    refine ih _ (fun src c => ?_) ?_
    · grind [fillslot, State.fill, apart src c]
    · grind [fillslot, State.fill, State.awaits, apart u.src u.clocks]

theorem merge_induction {m : Message V} {P : State V → Prop}
    (change : ∀ {s s'}, P s → Change m s s' → P s') {s : State V} (policy : Policy) (h : P s)
    (apart : s.Apart) : P (merge s m policy) := by
  let Filled (s : State V) := P s ∧ ∀ t ∈ m.tokens, s.awaits t = false
  have maybe {Q : State V → Prop} {c : Prop} [Decidable c] {s s'} (no : Q s) (yes : c → Q s') :
      Q (if c then s' else s) := by split <;> simp [*]
  have fill : Filled (fillslots s m) :=
    ⟨List.foldlRecOn _ _ h fun s h t mem => maybe h fun a => change h (.fill t mem a),
      fun t mem => not_awaits_after_fill _ _ _ apart (.inl mem)⟩
  have vectors {s} (h : Filled s) : Filled (mergevectors s m) := by
    refine List.foldlRecOn _ _ h fun s h e mem => ?_
    unfold mergeentry
    split
    · exact h
    · exact ⟨change h.1 (.entry e mem (by grind)), h.2⟩
  have aggregates {c : Bool} {s} (h : Filled s) : Filled (if c then aggregate s m else s) :=
    maybe h fun _ => ⟨aggregate_induction change h.1 (less := id) fun _ => .inl rfl,
      by unfold aggregate; split <;> exact h.2⟩
  have discardSlot {s} (h : Filled s) : Filled (discardslot s m) := maybe h fun a => by
    obtain ⟨c, slot, passed⟩ := (Option.any_eq_true ..).mp a
    exact ⟨change h.1 (.discardSlot c slot (of_decide_eq_true passed) h.2),
      fun t mem => by grind [h.2 t mem, State.awaits]⟩
  have createSlot {c : Bool} {s} (h : Filled s) : P (if c then createslot s m else s) :=
    maybe h.1 fun _ => maybe h.1 fun a => change h.1 (.createSlot a.1 a.2 h.2)
  have discardTokens {s} (h : P s) : P (discardtokens s m) :=
    change h (.discardTokens _ (by simp))
  have createToken {c : Bool} {s} (h : P s) : P (if c then createtoken s m else s) := by
    refine maybe h fun _ => ?_
    unfold createtoken
    split
    · exact h
    · exact maybe h fun a => change h (.createToken _ _ _ ‹_› a (.inl ⟨rfl, rfl⟩))
  have cache {s} (h : P s) : P (cachetokens s m) := by
    refine List.foldlRecOn _ _ h fun s h t mem => ?_
    simp only [cachetoken]
    split
    next => exact h
    next a => exact change h (.cache t mem (fun b => a (.inl b)) (by grind))
  exact maybe h fun _ =>
    cache <| createToken <| discardTokens <| createSlot <| discardSlot <| aggregates <| vectors fill

/-- A `Step`, with a merge cut into its changes. `dropZeros` serves a migration. -/
inductive Atom (w : System V) : System V → Prop
  | add (i δ) : i < w.size → Atom w (w.add i δ)
  | park (i src) : Atom w (w.park i src)
  | dropZeros (i) : Atom w (w.set i (w.node i).dropZeros)
  | send (m) : w.Routes m → MaySend (w.node m.sender) m → MaySettle w m → Atom w (w.send m)
  | change (m s) : m ∈ w.sent → Change m (w.node m.receiver) s → Atom w (w.set m.receiver s)

section
omit [Ops V] [DecidableEq V]
variable {w : System V} {i j : NodeId} {s : State V}

@[grind =] theorem System.node_set : (w.set i s).node j = if j = i then s else w.node j := rfl
@[simp] theorem System.node_set_self : (w.set i s).node i = s := if_pos rfl
@[simp, grind =] theorem System.size_set : (w.set i s).size = w.size := rfl

theorem System.node_add [Ops V] {δ : V} :
    (w.add i δ).node j = if j = i then (w.node i).add δ else w.node j := rfl

theorem System.node_park {src : NodeId} :
    (w.park i src).node j = if j = i then (w.node i).park src else w.node j := rfl

@[simp, grind =] theorem System.parkedFor_set : (w.set i s).parkedFor = w.parkedFor := rfl

@[simp] theorem System.set_set {s' : State V} : (w.set i s).set i s' = w.set i s' := by
  simp +contextual [System.set]

@[simp] theorem System.set_same : w.set i (w.node i) = w := by
  have same : (fun j => if j = i then w.node i else w.node j) = w.node := by grind
  simp only [System.set, same]

end

theorem Reachable.step {w w' : System V} (h : Reachable w) (step : Step w w') : Reachable w' :=
  let ⟨size, tier, steps⟩ := h
  ⟨size, tier, steps.tail step⟩

theorem Reachable.steps {w w' : System V} (h : Reachable w) (steps : Steps w w') :
    Reachable w' := by
  induction steps with
  | refl => exact h
  | tail _ step ih => exact ih.step step

end Handoff
