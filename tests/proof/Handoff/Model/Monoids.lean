import Handoff.Model.Algebra

/-! The two monoids of docs/algorithm.md, and one that tells updates apart. -/

namespace Handoff

/-- The counter. It may also decline to declare itself monotone. -/
@[reducible] def counter (monotone : Bool := true) : Ops Nat :=
  { zero := 0, plus := (· + ·), join := max, monotone }

/-- The structure of departure 2, which obeys every law but monotonicity. -/
@[reducible] def six (monotone : Bool := false) : Ops (Fin 6) :=
  let table (rows : List (List (Fin 6))) (x y : Fin 6) := (rows.getD x []).getD y 0
  { zero := 0
    plus := table [[0, 1, 2, 3, 4, 5],
                   [1, 1, 4, 3, 4, 5],
                   [2, 4, 2, 5, 4, 5],
                   [3, 3, 5, 3, 5, 5],
                   [4, 4, 4, 5, 4, 5],
                   [5, 5, 5, 5, 5, 5]]
    join := table [[0, 1, 2, 3, 4, 5],
                   [1, 1, 3, 3, 4, 5],
                   [2, 3, 2, 3, 4, 5],
                   [3, 3, 3, 3, 4, 5],
                   [4, 4, 4, 4, 4, 5],
                   [5, 5, 5, 5, 5, 5]]
    monotone }

/-- The free commutative monoid: how many times each id occurs. -/
@[reducible] def bags : Ops (Nat → Nat) where
  zero _ := 0
  plus x y id := x id + y id
  join x y id := max (x id) (y id)
  monotone := false

end Handoff
