import Handoff.Proof.Monoids
import Handoff.Theorems

/-! # The theorems at work on particular monoids

`counter_lawful`, `six_lawful` and `bags_lawful` show that the laws can be met, and
`six_not_monotone` that the last is not implied. The runs here show that values do move. -/

namespace Handoff

section Runs
variable {V : Type} [Ops V] [DecidableEq V] {w₀ w : System V}

/-- The docs' `i→j`: j merges a fresh view from i. -/
def System.pass (w : System V) (i j : NodeId) : System V :=
  let m := view (w.node i) j (w.node j).tier
  (w.send m).deliver m

theorem Steps.add (steps : Steps w₀ w) (i : NodeId) (δ : V) (ok : i < w.size := by decide) :
    Steps w₀ (w.add i δ) :=
  steps.tail (.add i δ ok)

theorem Reachable.init (size : Nat) (tier : NodeId → Nat) :
    Reachable (.init size tier : System V) :=
  ⟨size, tier, .refl⟩

theorem Reachable.add (h : Reachable w) (i : NodeId) (δ : V) (ok : i < w.size := by decide) :
    Reachable (w.add i δ) :=
  h.step (.add i δ ok)

theorem Reachable.steps_pass (h : Reachable w) (i j : NodeId)
    (ok : i < w.size ∧ j < w.size ∧ i ≠ j := by decide) : Steps w (w.pass i j) :=
  (Steps.refl.tail (request_allowed h ok.1 ok.2.1 ok.2.2)).tail (.deliver _ {} List.mem_cons_self)

theorem Reachable.pass (h : Reachable w) (i j : NodeId)
    (ok : i < w.size ∧ j < w.size ∧ i ≠ j := by decide) : Reachable (w.pass i j) :=
  h.steps (h.steps_pass i j ok)

end Runs

section Counter
local instance : Ops Nat := counter
local instance : Laws Nat := counter_lawful true

/-- For the counter, the order of the theorems is the usual one. -/
theorem counter_bounded_read {w : System Nat} (h : Reachable w) (i : NodeId) :
    (w.node i).val ≤ (w.issued.map (·.2)).sum := by
  have le : max (w.node i).val (w.issued.map (·.2)).sum = (w.issued.map (·.2)).sum :=
    bounded_read h i
  omega

/-- The handoff of docs/algorithm.md: client 1 adds 9, and four messages move it to root 0. -/
theorem counter_hands_off : ∃ w : System Nat, Reachable w ∧ w.issued = [(1, 9)] ∧
    (w.node 0).own = 9 ∧ (w.node 0).slots = [] ∧
    (w.node 1).own = 0 ∧ (w.node 1).tokens = [] ∧ (w.node 1).val = 9 :=
  ⟨_, Reachable.init 2 id |>.add 1 9 |>.pass 1 0 |>.pass 0 1 |>.pass 1 0 |>.pass 0 1,
    by decide +kernel⟩

end Counter

section Six
local instance : Ops (Fin 6) := six

/-- A client reads 3 from one root and 4 from another, and adds 2. It reads 4 ⊞ 2 = 4, which is less
than 3 ⊞ 2 = 5. So `read_includes_own_updates` needs its law. -/
theorem six_reads_only_step_by_step : ∃ w w' : System (Fin 6), Reachable w ∧ Steps w w' ∧
    w'.issued = w.issued ++ [(2, 2)] ∧ ¬(w.node 2).val ⊞ 2 ⊑ (w'.node 2).val :=
  have h := Reachable.init (V := Fin 6) 3 (· / 2) |>.add 0 3 |>.add 1 4 |>.pass 0 2
  ⟨_, _, h, (h.steps_pass 1 2).add 2 2, by decide +kernel⟩

end Six

section Bags
local instance : Ops (Nat → Nat) := bags
local instance : Laws (Nat → Nat) := bags_lawful
open Classical

/-- The update that stands for `id`. -/
def single (id : Nat) : Nat → Nat := fun other => if id = other then 1 else 0

theorem sum_bags (xs : List (Nat → Nat)) (id : Nat) : sum xs id = (xs.map (· id)).sum := by
  induction xs with
  | nil => rfl
  | cons x _ ih => exact congrArg (x id + ·) ih

theorem sum_singles (ids : List Nat) (id : Nat) : sum (ids.map single) id = ids.count id := by
  rw [sum_bags]
  induction ids <;> grind [single]

/-- Give each update an id of its own. Then an id that was issued is held exactly once, any other is
held nowhere, and no read has an id twice or before it was issued. -/
theorem exactly_once {w : System (Nat → Nat)} (h : Reachable w) {ids : List Nat}
    (issued : w.issued.map (·.2) = ids.map single) (distinct : ids.Nodup) (id : Nat) :
    ((List.range w.size).map (w.held · id)).sum = (if id ∈ ids then 1 else 0) ∧
      ∀ i, (w.node i).val id ≤ if id ∈ ids then 1 else 0 := by
  rw [← distinct.count, ← sum_singles, ← issued, ← System.total]
  refine ⟨by rw [← conservation h, sum_bags, List.map_map]; rfl, fun i => ?_⟩
  have le : max ((w.node i).val id) (w.total id) = w.total id := congrFun (bounded_read h i) id
  omega

end Bags
end Handoff
