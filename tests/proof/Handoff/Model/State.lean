import Handoff.Model.Algebra

/-! One replica's state, after replica/token.hpp and replica/state.hpp.

Lists stand for the engine's sorted containers, and their order means nothing. -/

namespace Handoff

abbrev NodeId := Nat

/-- A finite map from ids. -/
abbrev Table (α : Type) := List (NodeId × α)

namespace Table
variable {α : Type}

def get : Table α → NodeId → Option α
  | [], _ => none
  | entry :: rest, key => if entry.1 = key then some entry.2 else get rest key

def remove (table : Table α) (key : NodeId) : Table α := table.filter (·.1 ≠ key)

def put (table : Table α) (key : NodeId) (value : α) : Table α := (key, value) :: table.remove key

end Table

structure Clocks where
  sck : Nat
  dck : Nat
  deriving DecidableEq

structure Token (V : Type) where
  src : NodeId
  dst : NodeId
  clocks : Clocks
  value : V
  deriving DecidableEq

structure State (V : Type) where
  id : NodeId
  tier : Nat
  val : V
  below : V
  own : V
  roots : Table V := []
  sck : Nat := 0
  dck : Nat := 0
  slots : Table Clocks := []
  /-- The `dck` of each parked slot. -/
  parked : List Nat := []
  /-- The engine's `tokens.own`. -/
  tokens : List (Token V) := []
  /-- The engine's `tokens.cached`. -/
  cached : List (Token V) := []

variable {V : Type}

def State.init [Ops V] (id : NodeId) (tier : Nat) : State V :=
  { id, tier, val := zero, below := zero, own := zero }

/-- Whether `t` would fill a slot here. -/
def State.awaits (s : State V) (t : Token V) : Bool :=
  t.dst = s.id ∧ (s.slots.get t.src = some t.clocks ∨ t.clocks.dck ∈ s.parked)

/-- Keeps only the number of the slot for `src`, if there is one. -/
def State.park (s : State V) (src : NodeId) : State V :=
  { s with
    slots := s.slots.remove src
    parked := ((s.slots.get src).map (·.dck)).toList ++ s.parked }

/-- Issues an update. -/
def State.add [Ops V] (s : State V) (δ : V) : State V :=
  { s with own := s.own ⊞ δ, val := s.val ⊞ δ }

end Handoff
