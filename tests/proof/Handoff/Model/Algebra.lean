/-! The monoid: its operations, and apart from them the laws of docs/algorithm.md. -/

namespace Handoff

/-- What the engine calls. `monotone` is what the monoid declares, which selects how reads rise. -/
class Ops (V : Type) where
  zero : V
  plus : V → V → V
  join : V → V → V
  monotone : Bool

export Ops (zero)

/-- The docs' ⊕, a symbol that Lean keeps for sums of types. -/
scoped infixl:65 " ⊞ " => Ops.plus
scoped infixl:65 " ⊔ " => Ops.join

variable {V : Type} [Ops V]

/-- The order that the join defines. -/
def Le (x y : V) : Prop := x ⊔ y = y

@[inherit_doc] scoped infix:50 " ⊑ " => Le

instance [DecidableEq V] (x y : V) : Decidable (x ⊑ y) := inferInstanceAs (Decidable (x ⊔ y = y))

/-- The sum of a list. -/
def sum (xs : List V) : V := xs.foldr (· ⊞ ·) zero

/-- The optional law. -/
def Monotonicity (V : Type) [Ops V] : Prop := ∀ x y z : V, x ⊑ y → x ⊞ z ⊑ y ⊞ z

/-- All that the theorems assume. Only a monoid that declares `monotone` owes the last law. -/
class Laws (V : Type) [Ops V] : Prop where
  plus_comm (x y : V) : x ⊞ y = y ⊞ x
  plus_assoc (x y z : V) : x ⊞ y ⊞ z = x ⊞ (y ⊞ z)
  zero_plus (x : V) : zero ⊞ x = x
  join_self (x : V) : x ⊔ x = x
  join_comm (x y : V) : x ⊔ y = y ⊔ x
  join_assoc (x y z : V) : x ⊔ y ⊔ z = x ⊔ (y ⊔ z)
  zero_join (x : V) : zero ⊔ x = x
  join_le_plus (x y : V) : x ⊔ y ⊑ x ⊞ y
  monotonicity : Ops.monotone V = true → Monotonicity V

end Handoff
