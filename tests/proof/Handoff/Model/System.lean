import Handoff.Model.Merge

/-! Any number of replicas, on a network that loses, repeats, delays and reorders messages. -/

namespace Handoff
variable {V : Type} [Ops V]

/-- A message may show `x` for the value `y`: all of it or, if the monoid is monotone, less. -/
def Shows (x y : V) : Prop := x = y ∨ (Ops.monotone V = true ∧ x ⊑ y)

/-- The messages that a node in state `s` may send. Only the header and the node's own token for
the receiver are required. The rest is any selection of what is true. -/
structure MaySend (s : State V) (m : Message V) : Prop where
  header : m.sender = s.id ∧ m.senderTier = s.tier ∧ m.sck = s.sck
  /-- A node that retries a large message sends 0, so that the bytes stay the same. -/
  dck : m.dck = s.dck ∨ (m.dck = 0 ∧ m.slots = [])
  ownToken : m.receiverTier < s.tier → ∀ t ∈ s.tokens, t.dst = m.receiver → t ∈ m.tokens
  hasOwn : m.hasOwn → m.receiverTier < s.tier
  parks : if m.parks then m.coversAll = false else m.acknowledged = []
  slots : ∀ report ∈ m.slots, report.2 = s.slots.get report.1
  coversAll : m.coversAll → ∀ src, m.slots.get src = none → s.slots.get src = none
  tokens : ∀ t ∈ m.tokens,
    (t ∈ s.tokens ∧ m.receiverTier < s.tier) ∨ (t ∈ s.cached ∧ t.dst = m.receiver)
  cached : ∀ report ∈ m.cached,
    s.tier < m.receiverTier ∧ ∃ t ∈ s.cached, t.src = m.receiver ∧ report = (t.dst, t.clocks)
  val : ∀ x, m.val = some x → s.tier ≤ m.receiverTier ∧ 0 < m.receiverTier ∧ Shows x s.val
  below : ∀ x, m.below = some x → s.tier = m.receiverTier ∧ 0 < m.receiverTier ∧ Shows x s.below
  vals : ∀ entry ∈ m.vals, s.tier = 0 ∧ m.receiverTier = 0 ∧
    ∃ y, (entry.1, y) ∈ (s.id, s.own) :: s.roots ∧ Shows entry.2 y
  noRepeats : m.NoRepeats

/-- The nodes with ids below `size` take part. -/
structure System (V : Type) where
  size : Nat
  node : NodeId → State V
  /-- Every message ever sent. None is removed, so each may arrive at any time, or never. -/
  sent : List (Message V) := []
  /-- Every update ever issued, and where, oldest first. No node reads this. -/
  issued : List (NodeId × V) := []
  /-- By node and parked number, the source and `sck` that the node forgot. No node reads this. -/
  parkedFor : NodeId → Nat → NodeId × Nat := fun _ _ => (0, 0)

namespace System

def init (size : Nat) (tier : NodeId → Nat) : System V :=
  { size, node := fun i => .init i (tier i) }

def set (w : System V) (i : NodeId) (s : State V) : System V :=
  { w with node := fun j => if j = i then s else w.node j }

def add (w : System V) (i : NodeId) (δ : V) : System V :=
  { w.set i ((w.node i).add δ) with issued := w.issued ++ [(i, δ)] }

def park (w : System V) (i src : NodeId) : System V :=
  { w.set i ((w.node i).park src) with
    parkedFor := fun j number =>
      match (w.node i).slots.get src with
      | some c => if j = i ∧ number = c.dck then (src, c.sck) else w.parkedFor j number
      | none => w.parkedFor j number }

def send (w : System V) (m : Message V) : System V := { w with sent := m :: w.sent }

def deliver [DecidableEq V] (w : System V) (m : Message V) (policy : Policy := {}) : System V :=
  w.set m.receiver (merge (w.node m.receiver) m policy)

/-- The sum of all updates issued so far. -/
def total (w : System V) : V := sum (w.issued.map (·.2))

/-- Whether the token's slot is open, by name or parked. -/
def awaited (w : System V) (t : Token V) : Bool := (w.node t.dst).awaits t

/-- What node `i` answers for: its `own`, and its own tokens whose slots are open. -/
def held (w : System V) (i : NodeId) : V :=
  (w.node i).own ⊞ sum (((w.node i).tokens.filter w.awaited).map (·.value))

/-- A copy of the token is at some node, or in some message. -/
def HasCopy (w : System V) (t : Token V) : Prop :=
  (∃ i, t ∈ (w.node i).tokens ∨ t ∈ (w.node i).cached) ∨ ∃ m ∈ w.sent, t ∈ m.tokens

end System

/-- What parking asks of a message, beside `MaySend`. -/
structure MaySettle (w : System V) (m : Message V) : Prop where
  /-- It acknowledges only tokens that were made for its sender, and that it does not await. -/
  acknowledged : ∀ entry ∈ m.acknowledged, ∃ t, w.HasCopy t ∧ t.dst = m.sender ∧
    w.awaited t = false ∧ entry = (t.src, t.clocks.sck + 1)
  /-- Only with `parks` may it seem, by the paper's rule, to have passed a slot that is parked. -/
  parked : m.parks = false → ∀ number ∈ (w.node m.sender).parked,
    m.passes (w.parkedFor m.sender number).1 ⟨(w.parkedFor m.sender number).2, number⟩ = false

/-- The message goes from one node to another, and names the receiver's tier. -/
def System.Routes (w : System V) (m : Message V) : Prop :=
  (m.sender < w.size ∧ m.receiver < w.size ∧ m.sender ≠ m.receiver) ∧
    m.receiverTier = (w.node m.receiver).tier

variable [DecidableEq V]

/-- What a node with a large value does with `m`, in place of a step that its merge has declined. -/
inductive Partly (m : Message V) (s : State V) : State V → Prop
  /-- `createtoken`, for any part of `own`. This is `hand_off` of node/node_state.hpp. -/
  | handOff (slot : Clocks) (part rest : V) : m.slotFor s.id = some slot → slot.sck = s.sck →
      part ⊞ rest = s.own → Partly m s (s.handOff m.sender slot part rest)
  /-- `aggregate`, for only some leaves of `below` and `own`, if the monoid is monotone. -/
  | aggregate (less : V → V) : (∀ x, Shows (less x) x) → Partly m s (aggregate s m less)

inductive Step (w : System V) : System V → Prop
  | add (i : NodeId) (δ : V) : i < w.size → Step w (w.add i δ)
  | park (i src : NodeId) : Step w (w.park i src)
  | send (m : Message V) : w.Routes m → MaySend (w.node m.sender) m → MaySettle w m →
      Step w (w.send m)
  | deliver (m : Message V) (policy : Policy) : m ∈ w.sent → Step w (w.deliver m policy)
  | partly (m : Message V) (s : State V) : m ∈ w.sent → Partly m (w.node m.receiver) s →
      Step w (w.set m.receiver s)

/-- Any number of steps. -/
inductive Steps (w : System V) : System V → Prop
  | refl : Steps w w
  | tail {w' w'' : System V} : Steps w w' → Step w' w'' → Steps w w''

/-- Some run leads here, from new nodes of any number and any tiers. -/
def Reachable (w : System V) : Prop := ∃ size tier, Steps (.init size tier) w

end Handoff
