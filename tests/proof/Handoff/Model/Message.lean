import Handoff.Model.State

/-! A message, after replica/message.hpp. -/

namespace Handoff

structure Message (V : Type) where
  sender : NodeId
  receiver : NodeId
  senderTier : Nat
  receiverTier : Nat
  sck : Nat
  dck : Nat
  hasOwn : Bool
  coversAll : Bool
  /-- The sender has parked slots, so a missing slot proves nothing. -/
  parks : Bool
  /-- For each covered source, the sender's slot or that there is none. -/
  slots : Table (Option Clocks)
  /-- The reports' `acknowledged`, where it is not 0. -/
  acknowledged : Table Nat
  tokens : List (Token V)
  /-- The receiver's tokens that the sender has cached, by destination. -/
  cached : Table Clocks
  val : Option V
  below : Option V
  vals : Table V

namespace Message
variable {V : Type}

/-- The sender's slot for `src`, if the message shows one. -/
def slotFor (m : Message V) (src : NodeId) : Option Clocks := (m.slots.get src).join

/-- The paper's evidence that a slot is gone: the sender has moved on to later ones. -/
def passes (m : Message V) (src : NodeId) (clocks : Clocks) : Bool :=
  match m.slots.get src with
  | some (some slot) => slot.dck > clocks.dck
  | some none => m.dck > clocks.dck
  | none => m.coversAll && m.dck > clocks.dck

/-- Whether the message proves that a token for its sender can never again fill a slot. -/
def settles (m : Message V) (src : NodeId) (clocks : Clocks) : Bool :=
  if m.parks then
    (m.acknowledged.get src).any (· > clocks.sck) || (m.slotFor src).any (·.sck > clocks.sck)
  else m.passes src clocks

/-- No list has a key twice. The engine also sorts them. -/
abbrev NoRepeats (m : Message V) : Prop :=
  m.slots.Pairwise (·.1 ≠ ·.1) ∧ m.tokens.Pairwise (fun a b => ¬(a.src = b.src ∧ a.dst = b.dst)) ∧
  m.cached.Pairwise (·.1 ≠ ·.1) ∧ m.vals.Pairwise (·.1 ≠ ·.1)

end Message
end Handoff
