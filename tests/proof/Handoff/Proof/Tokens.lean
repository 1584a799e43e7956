import Handoff.Proof.Preservation

/-! The life of a token: made for an open slot, kept while it is open, and never awaited again. -/

namespace Handoff
variable {V : Type} [Ops V] [DecidableEq V] {w w' : System V} {t : Token V}

theorem Steps.not_awaited (steps : Steps w w') (inv : Invariant w) (ok : TokenOk w t)
    (closed : w.awaited t = false) : w'.awaited t = false := by
  obtain ⟨inv', ok', closed'⟩ := steps.preserves
    (P := fun w => TokenOk w t ∧ ¬w.Open t.dst t.src t.clocks) inv
    ⟨ok, by simp [← inv.awaited ok, closed]⟩ fun inv ⟨ok, closed⟩ atom =>
      ⟨ok.later inv (atom.later inv), mt ((atom.later inv).was_open ok.dck) closed⟩
  simpa [← inv'.awaited ok'] using closed'

theorem Atom.cached (atom : Atom w w') (inv : Invariant w) {i : NodeId}
    (mem : t ∈ (w.node i).cached) (slot : w.Open t.dst t.src t.clocks) :
    t ∈ (w'.node i).cached := by
  have ok := ((inv.node i).cached t mem).2
  cases atom with
  | add => grind [System.node_add, State.add]
  | park => grind [System.node_park, State.park]
  | dropZeros => grind [State.dropZeros]
  | send => exact mem
  | change m s sent c =>
    rw [System.node_set]
    split
    next same =>
      subst same
      cases c with
      | discardTokens stays settled => grind [(inv.sent m sent).settled ok, settled t]
      | cache u offered _ newer =>
        have := ((inv.sent m sent).tokens u offered).2.passed
        grind [ok.closed (n := u.clocks.sck), newer t mem]
      | _ => exact mem
    next => exact mem

theorem Steps.cached (steps : Steps w w') (inv : Invariant w) {i : NodeId}
    (mem : t ∈ (w.node i).cached) (awaited : w'.awaited t) : t ∈ (w'.node i).cached := by
  obtain ⟨inv', ok', kept⟩ := steps.preserves
    (P := fun w => TokenOk w t ∧ (w.Open t.dst t.src t.clocks → t ∈ (w.node i).cached)) inv
    ⟨((inv.node i).cached t mem).2, fun _ => mem⟩ fun inv ⟨ok, kept⟩ atom =>
      ⟨ok.later inv (atom.later inv), fun slot =>
        have old := (atom.later inv).was_open ok.dck slot
        atom.cached inv (kept old) old⟩
  exact kept ((inv'.awaited ok').mp awaited)

/-- Only `createtoken` makes a token, and only for an open slot. -/
theorem Atom.copy (atom : Atom w w') (inv : Invariant w) (copy : w'.HasCopy t) :
    w.HasCopy t ∨ w.Open t.dst t.src t.clocks := by
  have set {i s} (copy : (w.set i s).HasCopy t) : w.HasCopy t ∨ t ∈ s.tokens ∨ t ∈ s.cached := by
    grind [System.HasCopy, System.set]
  have here {i} (mem : t ∈ (w.node i).tokens ∨ t ∈ (w.node i).cached) : w.HasCopy t := .inl ⟨i, mem⟩
  cases atom with
  | add i δ => exact .inl ((set (i := i) (s := (w.node i).add δ) copy).elim id here)
  | park i src => exact .inl ((set (i := i) (s := (w.node i).park src) copy).elim id here)
  | dropZeros i => exact .inl ((set copy).elim id here)
  | send m _ may =>
    have := may.tokens t
    simp only [System.HasCopy, System.send] at copy ⊢
    grind
  | change m s sent c =>
    refine (set copy).elim .inl fun mem => ?_
    have here := @here m.receiver
    cases c with
    | discardTokens => grind
    | createToken c _ _ shown =>
      grind [(inv.sent m sent).slots _ c shown, (inv.node m.receiver).id]
    | cache u offered => grind [show w.HasCopy u from .inr ⟨m, sent, offered⟩]
    | _ => exact .inl (here mem)

/-- So an old state of a node may acknowledge the tokens that are offered to it later. -/
theorem Steps.copy (steps : Steps w w') (inv : Invariant w) (copy : w'.HasCopy t)
    (old : t.clocks.dck < (w.node t.dst).dck) (spent : w.awaited t = false) : w.HasCopy t := by
  have closed : ¬w.Open t.dst t.src t.clocks := by
    grind [System.Open, System.awaited, State.awaits, (inv.node t.dst).id]
  refine (steps.preserves (P := fun w' => t.clocks.dck < (w'.node t.dst).dck ∧
    ¬w'.Open t.dst t.src t.clocks ∧ (w'.HasCopy t → w.HasCopy t)) inv ⟨old, closed, id⟩
    fun inv ⟨old, closed, made⟩ atom => ?_).2.2.2 copy
  have later := atom.later inv
  exact ⟨Nat.lt_of_lt_of_le old (later.dck _), mt (later.was_open old) closed,
    fun copy => made ((atom.copy inv copy).resolve_right closed)⟩

end Handoff
