import Handoff.Model.Merge
import Handoff.Model.Monoids
import Handoff.Model.View

/-! The paper's own merge fails on the traces of departures 1 to 3 in docs/algorithm.md, and the
engine's does not. The kernel runs each trace. -/

namespace Handoff
variable {V : Type} [Ops V] [DecidableEq V]

/-! The paper's figures, with ⊞ and ⊔ for + and max. A message is a state. `own` is its valsᵢ(i),
and `tokens` holds the cached tokens too. No step of the engine's merge is used. -/
namespace Paper

def fillslots (i j : State V) : State V :=
  let filling := j.tokens.filter fun t => t.dst = i.id ∧ i.slots.get t.src = some t.clocks
  { i with
    own := i.own ⊞ sum (filling.map (·.value))
    slots := i.slots.filter fun (src, _) => filling.all (·.src ≠ src) }

def discardslot (i j : State V) : State V :=
  if (i.slots.get j.id).any (j.sck > ·.sck) then { i with slots := i.slots.remove j.id } else i

def createslot (i j : State V) : State V :=
  if i.tier < j.tier ∧ j.own ≠ zero ∧ i.slots.get j.id = none then
    { i with slots := i.slots.put j.id ⟨j.sck, i.dck⟩, dck := i.dck + 1 }
  else i

def mergevectors (i j : State V) : State V :=
  let join (s : State V) : NodeId × V → State V := fun (root, value) =>
    if root = s.id then { s with own := s.own ⊔ value }
    else { s with roots := s.roots.put root ((s.roots.get root).getD zero ⊔ value) }
  if i.tier = 0 ∧ j.tier = 0 then ((j.id, j.own) :: j.roots).foldl join i else i

def aggregate (i j : State V) : State V :=
  let below :=
    if i.tier = j.tier then i.below ⊔ j.below
    else if i.tier > j.tier then i.below ⊔ j.val
    else i.below
  let val :=
    if i.tier = 0 then i.own ⊞ sum (i.roots.map (·.2))
    else if i.tier = j.tier then i.val ⊔ j.val ⊔ (below ⊞ i.own ⊞ j.own)
    else i.val ⊔ (below ⊞ i.own)
  { i with below, val }

def discardtokens (i j : State V) : State V :=
  let spent (t : Token V) : Bool :=
    t.dst = j.id ∧ (j.slots.get t.src).elim j.dck (·.dck) > t.clocks.dck
  { i with tokens := i.tokens.filter (!spent ·) }

def putToken (s : State V) (t : Token V) : State V :=
  { s with tokens := t :: s.tokens.filter fun held => ¬(held.src = t.src ∧ held.dst = t.dst) }

def createtoken (i j : State V) : State V :=
  match (j.slots.get i.id).filter (·.sck = i.sck) with
  | some slot => { putToken i ⟨i.id, j.id, slot, i.own⟩ with own := zero, sck := i.sck + 1 }
  | none => i

def cachetokens (i j : State V) : State V :=
  let isNews (t : Token V) : Bool := t.src = j.id ∧ t.dst ≠ i.id ∧
    i.tokens.all fun held => held.src = t.src ∧ held.dst = t.dst → held.clocks.sck < t.clocks.sck
  if i.tier < j.tier then (j.tokens.filter isNews).foldl putToken i else i

def merge (i j : State V) : State V :=
  [fillslots, discardslot, createslot, mergevectors, aggregate, discardtokens, createtoken,
    cachetokens].foldl (fun i step => step i j) i

/-- What `i` sends to `j`, by section 7.3. -/
def view (i j : State V) : State V :=
  { i with slots := i.slots.filter fun (src, _) => i.tier = j.tier ∨ i.tier < j.tier ∧ src = j.id }

end Paper

inductive Event (V : Type)
  | add (node : NodeId) (δ : V)
  /-- A message that arrives at once: the docs' `sender→receiver`. -/
  | pass (sender receiver : NodeId)
  /-- A message that does not arrive until `release`. -/
  | delay (sender receiver : NodeId)
  | release

structure Trace (V : Type) where
  /-- By node. -/
  tiers : List Nat
  events : List (Event V)

namespace Trace

def total (trace : Trace V) : V :=
  sum (trace.events.filterMap fun | .add _ δ => some δ | _ => none)

/-- The nodes at the end, by the rules `send` and `merge`. -/
def run {M : Type} (trace : Trace V) (send : State V → State V → M)
    (merge : State V → M → State V) : List (State V) :=
  let sent (nodes : List (State V)) (i j : NodeId) : List (NodeId × M) :=
    (do return (j, send (← nodes[i]?) (← nodes[j]?)) : Option _).toList
  let deliver := List.foldl fun (nodes : List (State V)) (j, m) => nodes.modify j (merge · m)
  let step : _ → Event V → _ := fun (nodes, delayed) => fun
    | .add i δ => (nodes.modify i (·.add δ), delayed)
    | .pass i j => (deliver nodes (sent nodes i j), delayed)
    | .delay i j => (nodes, delayed ++ sent nodes i j)
    | .release => (deliver nodes delayed, [])
  (trace.events.foldl step (trace.tiers.mapIdx State.init, [])).1

/-- The paper's merge, of whole states. -/
def byPaper (trace : Trace V) : List (State V) := trace.run (fun i _ => i) Paper.merge

def byPaperViews (trace : Trace V) : List (State V) := trace.run Paper.view Paper.merge

def byEngine (trace : Trace V) : List (State V) :=
  trace.run (fun i j => view i j.id j.tier) (merge · ·)

end Trace

def reads (nodes : List (State V)) : List V := nodes.map (·.val)

section Counter
local instance counterOps : Ops Nat := counter

def departure1 : Trace Nat :=
  let (r, a, b) := (0, 1, 2)
  { tiers := [0, 1, 1]
    events := [.add a 1, .delay a b, .pass a r, .pass r a, .pass a r, .pass r b, .release] }

/-- With a peer's `own` added, b reads 2 of a total of 1. -/
theorem paper_counts_a_peer_twice :
    departure1.total = 1 ∧ reads departure1.byPaper = [1, 1, 2] := by decide +kernel

theorem engine_counts_a_peer_once : reads departure1.byEngine = [1, 1, 1] := by decide +kernel

def departure3 : Trace Nat :=
  let (b, a, c) := (0, 1, 2)
  { tiers := [0, 1, 2]
    events := [.add c 1, .pass c a, .pass a c, .pass c b, .pass a b] ++
      (List.replicate 4 [.pass b a, .pass a b]).flatten }

/-- c has left. Neither a nor b reads its 1, or holds it in `own` or in a token. -/
theorem paper_drops_a_cached_token :
    departure3.total = 1 ∧
    ∀ s ∈ departure3.byPaperViews.take 2, s.val = 0 ∧ s.own = 0 ∧ s.tokens = [] := by decide +kernel

theorem engine_keeps_a_cached_token : reads departure3.byEngine = [1, 1, 1] := by decide +kernel

end Counter

section Six
local instance sixOps : Ops (Fin 6) := six

def departure2 : Trace (Fin 6) :=
  let (r, s, c) := (0, 1, 2)
  { tiers := [0, 0, 1], events := [.add r 1, .add s 2, .add c 2, .pass r c, .pass s c] }

/-- With `own` added to a join, c reads 5, which exceeds the total of 4. -/
theorem paper_adds_to_a_join :
    departure2.total = 4 ∧ reads departure2.byPaper = [1, 2, 5] ∧ ¬(5 : Fin 6) ⊑ 4 := by
  decide +kernel

theorem engine_adds_to_no_join : reads departure2.byEngine = [1, 2, 4] := by decide +kernel

end Six
end Handoff
