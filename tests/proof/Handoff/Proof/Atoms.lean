import Handoff.Model.System
import Handoff.Proof.Table

/-! A merge is a sequence of small changes, so an invariant is checked against each alone. -/

namespace Handoff
variable {V : Type} [Ops V] [DecidableEq V]

/-- One thing that merging `m` can do to `s`, with what is known when it does. -/
inductive Change (m : Message V) (s : State V) : State V → Prop
  | fill (t) : t ∈ m.tokens → t.dst = s.id → s.slots.get t.src = some t.clocks →
      Change m s { s with own := s.own ⊞ t.value, slots := s.slots.remove t.src }
  | entry (e) : e ∈ m.vals → e.1 ≠ s.id →
      Change m s { s with roots := s.roots.put e.1 ((s.roots.get e.1).getD zero ⊔ e.2) }
  | aggregate : Change m s { s with val := (aggregate s m).val, below := (aggregate s m).below }
  | discardSlot (c) : s.slots.get m.sender = some c → c.sck < m.sck →
      (∀ t ∈ m.tokens, s.awaits t = false) → Change m s { s with slots := s.slots.remove m.sender }
  | createSlot : m.hasOwn → s.slots.get m.sender = none →
      Change m s { s with slots := s.slots.put m.sender ⟨m.sck, s.dck⟩, dck := s.dck + 1 }
  | discardTokens (stays : Token V → Bool) :
      (∀ t, stays t = false → t.dst = m.sender ∧ m.settles t.src t.clocks) →
      Change m s { s with tokens := s.tokens.filter stays, cached := s.cached.filter stays }
  | createToken (c) : m.slotFor s.id = some c → c.sck = s.sck →
      Change m s { s with
        tokens := ⟨s.id, m.sender, c, s.own⟩ :: s.tokens.filter (·.dst ≠ m.sender)
        own := zero
        sck := s.sck + 1 }
  | cache (t) : t ∈ m.tokens → t.dst ≠ s.id →
      Change m s { s with
        cached := t :: s.cached.filter fun held => !decide (held.src = t.src ∧ held.dst = t.dst) }

omit [DecidableEq V] in
theorem not_awaits_after_fill (ts : List (Token V)) (s : State V) (t : Token V)
    (h : t ∈ ts ∨ s.awaits t = false) : (ts.foldl fillslot s).awaits t = false := by
  induction ts generalizing s with
  | nil => simpa using h
  | cons u rest ih => exact ih _ (by grind [fillslot, State.awaits])

theorem aggregate_eq (s : State V) (m : Message V) :
    aggregate s m = { s with val := (aggregate s m).val, below := (aggregate s m).below } := by
  unfold aggregate
  split <;> rfl

theorem merge_induction {m : Message V} {P : State V → Prop}
    (change : ∀ {s s'}, P s → Change m s s' → P s') {s : State V} (policy : Policy) (h : P s) :
    P (merge s m policy) := by
  let Filled (s : State V) := P s ∧ ∀ t ∈ m.tokens, s.awaits t = false
  have maybe {Q : State V → Prop} {c : Prop} [Decidable c] {s s'} (no : Q s) (yes : c → Q s') :
      Q (if c then s' else s) := by split <;> simp [*]
  have fill : Filled (fillslots s m) := by
    refine ⟨List.foldlRecOn _ _ h fun s h t mem => maybe h fun a => ?_,
      fun t mem => not_awaits_after_fill _ _ _ (.inl mem)⟩
    have a := of_decide_eq_true a
    exact change h (.fill t mem a.1 a.2)
  have vectors {s} (h : Filled s) : Filled (mergevectors s m) := by
    refine List.foldlRecOn _ _ h fun s h e mem => ?_
    unfold mergeentry
    split
    · exact h
    · exact ⟨change h.1 (.entry e mem (by grind)), h.2⟩
  have aggregates {c : Bool} {s} (h : Filled s) : Filled (if c then aggregate s m else s) :=
    maybe h fun _ => aggregate_eq s m ▸ ⟨change h.1 .aggregate, h.2⟩
  have discardSlot {s} (h : Filled s) : P (discardslot s m) := maybe h.1 fun a => by
    obtain ⟨c, slot, passed⟩ := (Option.any_eq_true ..).mp a
    exact change h.1 (.discardSlot c slot (of_decide_eq_true passed) h.2)
  have createSlot {c : Bool} {s} (h : P s) : P (if c then createslot s m else s) :=
    maybe h fun _ => maybe h fun a => change h (.createSlot a.1 a.2)
  have discardTokens {s} (h : P s) : P (discardtokens s m) :=
    change h (.discardTokens _ (by simp))
  have createToken {c : Bool} {s} (h : P s) : P (if c then createtoken s m else s) := by
    refine maybe h fun _ => ?_
    unfold createtoken
    split
    · exact h
    · exact maybe h fun a => change h (.createToken _ ‹_› a)
  have cache {s} (h : P s) : P (cachetokens s m) := by
    refine List.foldlRecOn _ _ h fun s h t mem => ?_
    simp only [cachetoken]
    split
    next => exact h
    next a => exact change h (.cache t mem fun b => a (.inl b))
  exact maybe h fun _ =>
    cache <| createToken <| discardTokens <| createSlot <| discardSlot <| aggregates <| vectors fill

/-- A `Step`, with a merge cut into its changes. -/
inductive Atom (w : System V) : System V → Prop
  | add (i δ) : i < w.size → Atom w (w.add i δ)
  | send (m : Message V) : m.sender < w.size → m.receiver < w.size → m.sender ≠ m.receiver →
      m.receiverTier = (w.node m.receiver).tier → MaySend (w.node m.sender) m → Atom w (w.send m)
  | change (m s) : m ∈ w.sent → Change m (w.node m.receiver) s → Atom w (w.set m.receiver s)

section
omit [Ops V] [DecidableEq V]
variable {w : System V} {i j : NodeId} {s : State V}

@[grind =] theorem System.node_set : (w.set i s).node j = if j = i then s else w.node j := rfl
@[simp] theorem System.node_set_self : (w.set i s).node i = s := if_pos rfl
@[simp, grind =] theorem System.size_set : (w.set i s).size = w.size := rfl

theorem System.node_add [Ops V] {δ : V} :
    (w.add i δ).node j = if j = i then (w.node i).add δ else w.node j := rfl

end

theorem Step.preserves {P : System V → Prop} (atom : ∀ {w w'}, P w → Atom w w' → P w')
    {w w' : System V} (step : Step w w') (h : P w) : P w' := by
  cases step with
  | add i δ a => exact atom h (.add i δ a)
  | send m a b c d e => exact atom h (.send m a b c d e)
  | deliver m policy mem =>
    refine merge_induction (P := fun s => P (w.set m.receiver s)) (fun {s s'} h c => ?_) policy ?_
    · have same : (w.set m.receiver s).set m.receiver s' = w.set m.receiver s' := by
        simp +contextual [System.set]
      exact same ▸ atom h (.change m s' mem (by simpa using c))
    · have same : (fun j => if j = m.receiver then w.node m.receiver else w.node j) = w.node := by
        grind
      simpa only [System.set, same] using h

theorem Steps.preserves {P : System V → Prop} (atom : ∀ {w w'}, P w → Atom w w' → P w')
    {w w' : System V} (steps : Steps w w') (h : P w) : P w' := by
  induction steps with
  | refl => exact h
  | tail _ step ih => exact step.preserves atom ih

theorem Reachable.step {w w' : System V} (h : Reachable w) (step : Step w w') : Reachable w' :=
  let ⟨size, tier, steps⟩ := h
  ⟨size, tier, steps.tail step⟩

theorem Reachable.steps {w w' : System V} (h : Reachable w) (steps : Steps w w') :
    Reachable w' := by
  induction steps with
  | refl => exact h
  | tail _ step ih => exact ih.step step

end Handoff
