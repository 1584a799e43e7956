import Handoff.Model.Message

/-! The messages that a replica builds, after replica/view.hpp and replica/replica.hpp. -/

namespace Handoff
variable {V : Type} [Ops V] [DecidableEq V]

/-- The list without its repeats. -/
def distinct : List NodeId → List NodeId
  | [] => []
  | id :: rest => id :: (distinct rest).filter (· ≠ id)

/-- The engine's `View`, after `add_everything`, `cover` for each of `sources`, `acknowledge` for
each of `offered` that is for this node, and `finish`. -/
def wholeView (s : State V) (peer : NodeId) (peerTier : Nat) (sources : List NodeId)
    (offered : List (Token V) := []) : Message V :=
  let parks := !s.parked.isEmpty
  let offered := offered.filter (·.dst = s.id)
  let spent := offered.filter fun t => parks ∧ t.clocks.dck < s.dck ∧ !s.awaits t
  let sources := sources ++ offered.map (·.src)
  let downward := peerTier < s.tier
  let upward := s.tier < peerTier
  let covered := distinct (if upward then peer :: sources else sources)
  { sender := s.id
    receiver := peer
    senderTier := s.tier
    receiverTier := peerTier
    sck := s.sck
    dck := s.dck
    hasOwn := downward ∧ s.own ≠ zero
    coversAll := !parks && s.slots.all (·.1 ∈ covered)
    parks
    slots := covered.map fun src => (src, s.slots.get src)
    acknowledged := spent.map fun t => (t.src, t.clocks.sck + 1)
    tokens := (if downward then s.tokens else []) ++ s.cached.filter (·.dst = peer)
    cached := if upward then (s.cached.filter (·.src = peer)).map fun t => (t.dst, t.clocks) else []
    val := if ¬downward ∧ peerTier > 0 then some s.val else none
    below := if peerTier = s.tier ∧ peerTier > 0 then some s.below else none
    vals :=
      if peerTier = 0 ∧ s.tier = 0 then
        if s.own = zero then s.roots else (s.id, s.own) :: s.roots
      else [] }

/-- `Replica::view`. -/
def view (s : State V) (peer : NodeId) (peerTier : Nat) : Message V :=
  wholeView s peer peerTier (if peerTier = s.tier then s.slots.map (·.1) else [])

/-- `Replica::reply`. -/
def reply (s : State V) (request : Message V) : Message V :=
  wholeView s request.sender request.senderTier [] request.tokens

/-- The message that `Replica::merge` makes of a whole replica `s`, for `receiver` to merge. -/
def replicaView (s receiver : State V) : Message V :=
  wholeView s receiver.id receiver.tier [] (receiver.tokens ++ receiver.cached)

/-- A view without acknowledgements, for a peer that knows only the paper's rule. -/
def releasedView (s : State V) (peer : NodeId) (peerTier : Nat) (sources : List NodeId) :
    Message V :=
  { wholeView s peer peerTier sources with parks := false }

end Handoff
