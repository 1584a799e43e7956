import Handoff.Model.System

/-! A map applied to every value: a migration to another type, or an erasure within one. -/

namespace Handoff
variable {V W : Type}

structure Homomorphism [Ops V] [Ops W] (f : V → W) : Prop where
  zero : f zero = zero
  plus (x y : V) : f (x ⊞ y) = f x ⊞ f y
  join (x y : V) : f (x ⊔ y) = f x ⊔ f y

/-- A monotone monoid's reads are joins, and only a monotone monoid may add to a join. So `f` must
lead from one to another, or else forget everything, as it does for a new field. -/
def KeepsMonotone [Ops V] [Ops W] (f : V → W) : Prop :=
  Ops.monotone V → Ops.monotone W ∨ ∀ x, f x = zero

def Token.map (f : V → W) (t : Token V) : Token W := { t with value := f t.value }

def State.map (f : V → W) (s : State V) : State W :=
  { s with
    val := f s.val
    below := f s.below
    own := f s.own
    roots := s.roots.map fun e => (e.1, f e.2)
    tokens := s.tokens.map (.map f)
    cached := s.cached.map (.map f) }

def Message.map (f : V → W) (m : Message V) : Message W :=
  { m with
    tokens := m.tokens.map (.map f)
    val := m.val.map f
    below := m.below.map f
    vals := m.vals.map fun e => (e.1, f e.2) }

/-- `f` on every value in the states, the messages and the updates, all at once. -/
def System.map (f : V → W) (w : System V) : System W :=
  { w with
    node := fun i => (w.node i).map f
    sent := w.sent.map (.map f)
    issued := w.issued.map fun e => (e.1, f e.2) }

/-- The engine keeps no entry for a root whose value has become zero. -/
def State.dropZeros [Ops V] [DecidableEq V] (s : State V) : State V :=
  { s with roots := s.roots.filter (·.2 ≠ zero) }

/-- Nodes that apply `f` one at a time. -/
structure Rollout (V W : Type) where
  /-- The state of each node that has not yet applied it. -/
  old : NodeId → Option (State V)
  /-- The other nodes as they are, and `f` of all that is old: states, messages and updates. -/
  image : System W

namespace Rollout

def start (f : V → W) (w : System V) : Rollout V W := ⟨fun i => some (w.node i), w.map f⟩

/-- Old node `i` is now in state `s`. -/
def put (r : Rollout V W) (i : NodeId) (s : Option (State V)) (image : System W) : Rollout V W :=
  ⟨fun j => if j = i then s else r.old j, image⟩

variable [Ops V] [Ops W] [DecidableEq V] [DecidableEq W]

inductive Step (f : V → W) (r : Rollout V W) : Rollout V W → Prop
  /-- A node applies `f` to all that it holds. -/
  | apply {i s} : r.old i = some s → Step f r (r.put i none (r.image.set i (s.map f).dropZeros))
  /-- Any step of the new nodes. They merge an old message as `f` of it, or not at all. -/
  | new {w} : Handoff.Step r.image w → (∀ i, r.old i ≠ none → w.node i = r.image.node i) →
      Step f r { r with image := w }
  | add {i s} (δ : V) : r.old i = some s → i < r.image.size →
      Step f r (r.put i (s.add δ) (r.image.add i (f δ)))
  | park {i s} (src : NodeId) : r.old i = some s →
      Step f r (r.put i (s.park src) (r.image.park i src))
  | send {s} (m : Message V) : r.old m.sender = some s → r.image.Routes (m.map f) → MaySend s m →
      MaySettle r.image (m.map f) → Step f r { r with image := r.image.send (m.map f) }
  /-- An old node merges an old message, or a new one that is `f` of one, as a message with no
  values is. It merges no other. -/
  | deliver {s} (m : Message V) (policy : Policy) : r.old m.receiver = some s →
      m.map f ∈ r.image.sent → Step f r
        (r.put m.receiver (merge s m policy) (r.image.set m.receiver ((merge s m policy).map f)))
  | partly {s s'} (m : Message V) : r.old m.receiver = some s → m.map f ∈ r.image.sent →
      Partly m s s' → Step f r (r.put m.receiver (some s') (r.image.set m.receiver (s'.map f)))

inductive Steps (f : V → W) (r : Rollout V W) : Rollout V W → Prop
  | refl : Steps f r r
  | tail {r' r'' : Rollout V W} : Steps f r r' → Step f r' r'' → Steps f r r''

end Rollout
end Handoff
