import Handoff.Model.Checks

/-! One merge of message `m` into state `s`: the eight steps of replica/merge.hpp, in its order. -/

namespace Handoff
variable {V : Type} [Ops V] [DecidableEq V]

/-- Steps that a node may decline. -/
structure Policy where
  createSlot : Bool := true
  createToken : Bool := true
  aggregate : Bool := true

/-- The paper's x ⊔ candidate. Unless the monoid is monotone, x is only ever replaced whole. -/
def raiseTo (x candidate : V) : V :=
  if Ops.monotone V then x ⊔ candidate else if x ⊑ candidate then candidate else x

/-- Adds an awaited token, and removes its slot or else its number. -/
def State.fill (s : State V) (t : Token V) : State V :=
  let named := s.slots.get t.src = some t.clocks
  { s with
    own := s.own ⊞ t.value
    slots := if named then s.slots.remove t.src else s.slots
    parked := if named then s.parked else s.parked.filter (· ≠ t.clocks.dck) }

def fillslot (s : State V) (t : Token V) : State V := if s.awaits t then s.fill t else s

def fillslots (s : State V) (m : Message V) : State V := m.tokens.foldl fillslot s

def mergeentry (s : State V) (entry : NodeId × V) : State V :=
  if entry.1 = s.id ∨ entry.2 = zero then s
  else { s with roots := s.roots.put entry.1 ((s.roots.get entry.1).getD zero ⊔ entry.2) }

def mergevectors (s : State V) (m : Message V) : State V := m.vals.foldl mergeentry s

/-- `less` picks how much of below ⊞ own a read is raised to. A merge takes all of it. -/
def aggregate (s : State V) (m : Message V) (less : V → V := id) : State V :=
  if s.tier = 0 then { s with val := s.own ⊞ sum (s.roots.map (·.2)) }
  else
    let raise (x : V) (candidate : Option V) := candidate.elim x (raiseTo x)
    let below := raise s.below m.below
    let below := if s.tier = m.senderTier then below else raise below m.val
    let val := if s.tier = m.senderTier then raise s.val m.val else s.val
    { s with below, val := raiseTo val (less (below ⊞ s.own)) }

def discardslot (s : State V) (m : Message V) : State V :=
  if (s.slots.get m.sender).any (m.sck > ·.sck) then { s with slots := s.slots.remove m.sender }
  else s

def createslot (s : State V) (m : Message V) : State V :=
  if m.hasOwn ∧ s.slots.get m.sender = none then
    { s with slots := s.slots.put m.sender ⟨m.sck, s.dck⟩, dck := s.dck + 1 }
  else s

def discardtokens (s : State V) (m : Message V) : State V :=
  let stays (t : Token V) : Bool := ¬(t.dst = m.sender ∧ m.settles t.src t.clocks)
  { s with tokens := s.tokens.filter stays, cached := s.cached.filter stays }

/-- Puts `part` into a token for the `slot` at `dst`, and keeps `rest`. -/
def State.handOff (s : State V) (dst : NodeId) (slot : Clocks) (part rest : V) : State V :=
  { s with
    tokens := ⟨s.id, dst, slot, part⟩ :: s.tokens.filter (·.dst ≠ dst)
    own := rest
    sck := s.sck + 1 }

def createtoken (s : State V) (m : Message V) : State V :=
  match m.slotFor s.id with
  | none => s
  | some slot => if slot.sck = s.sck then s.handOff m.sender slot s.own zero else s

def cachetoken (s : State V) (t : Token V) : State V :=
  let rival (held : Token V) : Bool := held.src = t.src ∧ held.dst = t.dst
  if t.dst = s.id ∨ s.cached.any (fun held => rival held && held.clocks.sck ≥ t.clocks.sck) then s
  else { s with cached := t :: s.cached.filter (!rival ·) }

def cachetokens (s : State V) (m : Message V) : State V := m.tokens.foldl cachetoken s

/-- Whether the message brings a value. If not, a monotone monoid skips `aggregate`. -/
def bringsValue (s : State V) (m : Message V) : Bool :=
  m.tokens.any s.awaits || m.val.isSome || m.below.isSome || m.vals.any (·.1 ≠ s.id)

def mergeSteps (s : State V) (m : Message V) (policy : Policy) : State V :=
  let aggregates := policy.aggregate && (bringsValue s m || !Ops.monotone V)
  let s := fillslots s m
  let s := mergevectors s m
  let s := if aggregates then aggregate s m else s
  let s := discardslot s m
  let s := if policy.createSlot then createslot s m else s
  let s := discardtokens s m
  let s := if policy.createToken then createtoken s m else s
  cachetokens s m

/-- A message that is refused, or is the node's own, changes nothing. -/
def merge (s : State V) (m : Message V) (policy : Policy := {}) : State V :=
  if checkMessage s m = none ∧ m.sender ≠ s.id then mergeSteps s m policy else s

end Handoff
