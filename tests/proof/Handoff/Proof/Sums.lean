import Handoff.Proof.Order
import Handoff.Proof.Table

/-! Sums over lists, tables and nodes. -/

namespace Handoff
open Laws
variable {V α : Type} [Ops V]

@[simp] theorem sum_nil : sum ([] : List V) = zero := rfl
@[simp] theorem sum_cons (x : V) (xs : List V) : sum (x :: xs) = x ⊞ sum xs := rfl

/-- f 0 ⊞ … ⊞ f (n - 1) -/
abbrev sumTo (n : Nat) (f : Nat → V) : V := sum ((List.range n).map f)

theorem sumTo_congr {n : Nat} {f g : Nat → V} (h : ∀ i < n, f i = g i) : sumTo n f = sumTo n g :=
  congrArg sum (List.map_congr_left fun i hi => h i (List.mem_range.mp hi))

variable [Laws V]

@[simp] theorem sum_append (xs ys : List V) : sum (xs ++ ys) = sum xs ⊞ sum ys := by
  induction xs <;> simp [*, plus_assoc]

theorem sum_zero (xs : List α) : sum (xs.map fun _ => (zero : V)) = zero := by
  induction xs <;> simp [*]

theorem sum_filter (xs : List α) (p : α → Bool) (f : α → V) :
    sum ((xs.filter p).map f) = sum (xs.map fun a => if p a then f a else zero) := by
  induction xs with
  | nil => rfl
  | cons a _ ih => by_cases h : p a <;> simp [h, ih]

theorem sum_filter_of_zero {xs : List α} {p : α → Bool} {f : α → V}
    (h : ∀ a ∈ xs, p a = false → f a = zero) : sum ((xs.filter p).map f) = sum (xs.map f) := by
  rw [sum_filter, List.map_congr_left (g := f) (by grind)]

theorem sum_within (xs : List α) {f g : α → V} (h : ∀ a, f a ≼ g a) :
    sum (xs.map f) ≼ sum (xs.map g) := by
  induction xs with
  | nil => exact .refl _
  | cons a _ ih => exact (h a).plus ih

/-- If one term gains `v`, so does the sum. -/
theorem sum_gain {xs : List α} {f g : α → V} {a : α} {v : V} (unique : xs.Nodup) (mem : a ∈ xs)
    (here : g a = f a ⊞ v) (others : ∀ b ∈ xs, b ≠ a → g b = f b) :
    sum (xs.map g) = sum (xs.map f) ⊞ v := by
  induction xs with
  | nil => cases mem
  | cons b rest ih =>
    simp only [List.map_cons, sum_cons]
    by_cases same : b = a
    · rw [same, here, List.map_congr_left (g := f) (by grind)]
      ac_rfl
    · rw [others b (by simp) same, ih (by grind) (by grind) (by grind), plus_assoc]

theorem sumTo_gain {n a : Nat} {f g : Nat → V} {v : V} (mem : a < n) (here : g a = f a ⊞ v)
    (others : ∀ b, b ≠ a → g b = f b) : sumTo n g = sumTo n f ⊞ v :=
  sum_gain List.nodup_range (List.mem_range.mpr mem) here fun b _ => others b

theorem Table.sum_remove {table : Table V} (unique : table.Unique) (key : NodeId) :
    sum (table.map (·.2)) = (table.get key).getD zero ⊞ sum ((table.remove key).map (·.2)) := by
  induction table with
  | nil => simp [get, remove]
  | cons entry rest ih =>
    obtain ⟨fresh, unique⟩ := List.pairwise_cons.mp unique
    have ih := ih unique
    by_cases same : entry.1 = key
    · have absent : get rest key = none := get_eq_none.mpr (by grind)
      simp_all [get, remove]
    · simp [get, remove, same, ih]
      ac_rfl

/-- Entries for different nodes, each within that node's term, are within the sum of all terms. -/
theorem Table.sum_within {table : Table V} {n : Nat} {f : Nat → V} (unique : table.Unique)
    (h : ∀ entry ∈ table, entry.1 < n ∧ entry.2 ≼ f entry.1) :
    sum (table.map (·.2)) ≼ sumTo n f := by
  induction table generalizing f with
  | nil => exact zero_within _
  | cons entry rest ih =>
    obtain ⟨fresh, unique⟩ := List.pairwise_cons.mp unique
    have first := h entry (by simp)
    rw [sumTo_gain (f := fun i => if i = entry.1 then zero else f i) (v := f entry.1) first.1
      (by simp) (by grind), plus_comm]
    exact first.2.plus (ih unique (by grind))

end Handoff
