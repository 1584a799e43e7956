import Handoff.Proof.Atoms

/-! The order ≼ in which reads are bounded. It implies ⊑, and ⊞ preserves it in every monoid. -/

namespace Handoff
open Laws
variable {V : Type} [Ops V]

/-- For a monotone monoid, x ⊑ y. For any other, that x is a summand of y. -/
def Within (x y : V) : Prop := if Ops.monotone V then x ⊑ y else ∃ z, x ⊞ z = y

@[inherit_doc] scoped infix:50 " ≼ " => Within

variable [Laws V] {x y z x' y' : V}

instance : Std.Commutative (α := V) (· ⊞ ·) := ⟨plus_comm⟩
instance : Std.Associative (α := V) (· ⊞ ·) := ⟨plus_assoc⟩

attribute [simp] zero_plus zero_join

@[simp] theorem plus_zero (x : V) : x ⊞ zero = x := by rw [plus_comm, zero_plus]

theorem Le.refl (x : V) : x ⊑ x := join_self x

theorem Le.trans (a : x ⊑ y) (b : y ⊑ z) : x ⊑ z := by
  unfold Le at *
  rw [← b, ← join_assoc, a]

theorem le_join (x y : V) : x ⊑ x ⊔ y := by
  unfold Le
  rw [← join_assoc, join_self]

theorem join_le (a : x ⊑ z) (b : y ⊑ z) : x ⊔ y ⊑ z := by
  unfold Le at *
  rw [join_assoc, b, a]

theorem le_plus (x y : V) : x ⊑ x ⊞ y := (le_join x y).trans (join_le_plus x y)

theorem within_plus (x y : V) : x ≼ x ⊞ y := by
  unfold Within
  split
  · exact le_plus x y
  · exact ⟨y, rfl⟩

theorem Within.refl (x : V) : x ≼ x := by simpa using within_plus x zero

theorem zero_within (x : V) : zero ≼ x := by simpa using within_plus zero x

theorem Within.le (h : x ≼ y) : x ⊑ y := by
  unfold Within at h
  split at h
  · exact h
  · obtain ⟨z, rfl⟩ := h
    exact le_plus x z

theorem Le.within (h : x ⊑ y) (monotone : Ops.monotone V = true) : x ≼ y := by
  unfold Within
  exact if_pos monotone ▸ (Le.refl x).trans h

theorem Within.trans (a : x ≼ y) (b : y ≼ z) : x ≼ z := by
  by_cases monotone : Ops.monotone V = true
  · exact (a.le.trans b.le).within monotone
  · simp only [Within, if_neg monotone] at *
    obtain ⟨u, rfl⟩ := a
    obtain ⟨v, rfl⟩ := b
    exact ⟨u ⊞ v, (plus_assoc ..).symm⟩

theorem Within.plus_right (h : x ≼ y) (z : V) : x ⊞ z ≼ y ⊞ z := by
  by_cases monotone : Ops.monotone V = true
  · exact (monotonicity monotone _ _ z h.le).within monotone
  · simp only [Within, if_neg monotone] at *
    obtain ⟨u, rfl⟩ := h
    exact ⟨u, by ac_rfl⟩

theorem Within.plus (a : x ≼ x') (b : y ≼ y') : x ⊞ y ≼ x' ⊞ y' :=
  (a.plus_right y).trans (plus_comm y x' ▸ plus_comm y' x' ▸ b.plus_right x')

theorem Shows.within (h : Shows x y) : x ≼ y := by
  obtain rfl | ⟨monotone, h⟩ := h
  · exact .refl x
  · exact h.within monotone

theorem Raised.le (h : Raised x y z) : x ⊑ z := by
  grind [Raised, le_join, Le.refl]

theorem Raised.within {bound : V} (h : Raised x y z) (a : x ≼ bound) (b : y ≼ bound) :
    z ≼ bound := by
  obtain rfl | ⟨rfl, _⟩ | ⟨monotone, rfl⟩ := h
  · exact a
  · exact b
  · exact (join_le a.le b.le).within monotone

/-- `past` holds what may be shown of the values that a root's `own` has had, up to `own`. -/
structure History (past : V → Prop) (own : V) : Prop where
  now : past own
  within {x : V} : past x → x ≼ own
  shows {x y : V} : Shows x y → past y → past x
  chain {x y : V} : Ops.monotone V = false → past x → past y → x ≼ y ∨ y ≼ x

namespace History
variable {past : V → Prop} {own own' : V}

theorem start (own : V) : History (Shows · own) own where
  now := .inl rfl
  within := Shows.within
  shows := by grind [Shows, Le.trans]
  chain := by grind [Shows, Within.refl]

theorem extend (h : History past own) (grows : own ≼ own') :
    History (fun x => past x ∨ Shows x own') own' where
  now := .inr (.inl rfl)
  within := fun a => a.elim (fun a => (h.within a).trans grows) Shows.within
  shows := fun a b => b.imp (h.shows a) ((start own').shows a)
  chain := by
    have below {x} (a : past x) := (h.within a).trans grows
    have := @h.chain
    grind [Shows, Within.refl]

/-- This is why roots may join their entries even where ⊞ is not monotone. -/
theorem join (h : History past own) (a : past x) (b : past y) : past (x ⊔ y) ∧ x ≼ x ⊔ y := by
  cases monotone : Ops.monotone V
  · obtain c | c := h.chain monotone a b
    · rw [show x ⊔ y = y from c.le]
      exact ⟨b, c⟩
    · rw [join_comm, show y ⊔ x = x from c.le]
      exact ⟨a, .refl x⟩
  · exact ⟨h.shows (.inr ⟨monotone, join_le (h.within a).le (h.within b).le⟩) h.now,
      (le_join x y).within monotone⟩

end History
end Handoff
