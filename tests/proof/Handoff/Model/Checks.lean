import Handoff.Model.Message

/-! What a message must pass before a merge changes anything, after replica/checks.hpp. -/

namespace Handoff
variable {V : Type} [Ops V] [DecidableEq V]

/-- The engine's `contradiction` finds nothing. -/
def Message.wellFormed (m : Message V) : Bool :=
  let downward := m.receiverTier < m.senderTier
  let upward := m.senderTier < m.receiverTier
  let roots := m.senderTier = 0 ∧ m.receiverTier = 0
  decide m.NoRepeats &&
  decide (if m.parks then m.coversAll = false else m.acknowledged = []) &&
  decide (m.hasOwn → downward) &&
  decide (m.val.isSome → ¬downward ∧ ¬roots) &&
  decide (m.below.isSome → ¬downward ∧ ¬upward ∧ ¬roots) &&
  decide (m.vals.isEmpty ∨ roots) &&
  decide (m.cached.isEmpty ∨ upward) &&
  m.slots.all (fun (src, slot) => slot.all fun c => c.dck < m.dck ∧ (src = m.receiver → upward)) &&
  m.tokens.all fun t =>
    t.src ≠ t.dst ∧ if t.src = m.sender then downward ∧ t.clocks.sck < m.sck else t.dst = m.receiver

/-- Whether the sender knows of something that this node has not yet done. -/
def evidenceOfRollback (s : State V) (m : Message V) : Bool :=
  (m.slotFor s.id).any (·.sck > s.sck) ||
  m.cached.any (·.2.sck ≥ s.sck) ||
  m.tokens.any (fun t => t.dst = s.id ∧ t.clocks.dck ≥ s.dck) ||
  m.vals.any fun (root, value) => root = s.id ∧ ¬value ⊑ s.own

/-- The engine throws `MessageRefused` for the first two, and `IdReused` for the last. -/
inductive Refusal
  | misaddressed
  | malformed
  | idReused
  deriving DecidableEq

def checkMessage (s : State V) (m : Message V) : Option Refusal :=
  if m.receiver ≠ s.id ∨ m.receiverTier ≠ s.tier then some .misaddressed
  else if !m.wellFormed then some .malformed
  else if m.sender ≠ s.id ∧ evidenceOfRollback s m then some .idReused
  else none

end Handoff
