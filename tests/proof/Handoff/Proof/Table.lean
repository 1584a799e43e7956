import Handoff.Model.State

/-! Tables behave as finite maps. -/

namespace Handoff.Table
variable {α : Type} {table : Table α} {key other : NodeId} {value : α}

abbrev Unique (table : Table α) : Prop := table.Pairwise (·.1 ≠ ·.1)

@[grind =] theorem get_remove :
    (table.remove key).get other = if other = key then none else table.get other := by
  induction table <;> grind [remove, get]

@[grind =] theorem get_put :
    (table.put key value).get other = if other = key then some value else table.get other := by
  grind [put, get]

theorem mem_of_get (h : table.get key = some value) : (key, value) ∈ table := by
  induction table <;> grind [get]

theorem get_eq_none : table.get key = none ↔ ∀ entry ∈ table, entry.1 ≠ key := by
  induction table <;> grind [get]

theorem mem_put {entry : NodeId × α} (h : entry ∈ table.put key value) :
    entry = (key, value) ∨ entry ∈ table := by
  grind [put, remove]

theorem Unique.put (h : table.Unique) : (table.put key value).Unique :=
  .cons (by grind [remove]) (h.filter _)

end Handoff.Table
