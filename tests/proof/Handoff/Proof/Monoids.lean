import Handoff.Model.Monoids

/-! The laws can be met, with monotonicity and without it. -/

namespace Handoff

theorem counter_lawful (monotone : Bool) : @Laws Nat (counter monotone) := by
  letI := counter monotone
  constructor <;> simp only [Monotonicity, Le, Ops.plus, Ops.join, Ops.zero] <;> intros <;> omega

theorem bags_lawful : @Laws (Nat → Nat) bags := by
  letI := bags
  constructor <;> simp [Le, Ops.plus, Ops.join, Ops.zero, Ops.monotone, funext_iff] <;>
    intros <;> omega

theorem six_lawful : @Laws (Fin 6) six := by
  letI := six
  exact ⟨by decide, by decide, by decide, by decide, by decide, by decide, by decide, by decide,
    nofun⟩

theorem six_not_monotone : ¬@Monotonicity (Fin 6) six := by
  letI := six
  exact fun law => absurd (law 3 4 2 (by decide)) (by decide)

end Handoff
