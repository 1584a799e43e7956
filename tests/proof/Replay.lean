import Handoff.Model.Merge
import Handoff.Model.Monoids
import Handoff.Model.View

/-! Runs a trace's commands on the model, and prints a line of fields for each. replay.cpp does the
same on the C++ replica, and traces.py describes the commands. -/

namespace Handoff.Replay

/-- What a trace needs of a monoid beside its operations. -/
class Traced (V : Type) where
  text : V → String
  /-- An update, from a command's numbers. -/
  update : List Nat → Option V
  /-- A smaller value, where a message may show less than the whole. -/
  lessen : V → V

/-- A map of counts with three keys. A count of 0 is an absent key. -/
abbrev Map := Nat × Nat × Nat

instance : Ops Nat := counter
instance : Ops (Fin 6) := six
instance : Ops Map where
  zero := (0, 0, 0)
  plus := fun (a, b, c) (x, y, z) => (a + x, b + y, c + z)
  join := fun (a, b, c) (x, y, z) => (max a x, max b y, max c z)
  monotone := true

instance : Traced Nat := { text := toString, update := List.head?, lessen := (· / 2) }
instance : Traced (Fin 6) := { text := toString, update := (·.head?.map (.ofNat 6)), lessen := id }
instance : Traced Map where
  text := fun (a, b, c) => s!"{a}/{b}/{c}"
  update | [a, b, c] => some (a, b, c) | _ => none
  lessen := fun (_, b, _) => (0, b, 0)

open Traced
variable {V : Type} [Ops V] [DecidableEq V] [Traced V]

def list {α : Type} (text : α → String) (items : List α) : String :=
  ",".intercalate ((items.map text).mergeSort (· ≤ ·))

def table {α : Type} (text : α → String) : Table α → String :=
  list fun (id, value) => s!"{id}:{text value}"

def optional {α : Type} (text : α → String) (x : Option α) : String := x.elim "none" text

def clocks (c : Clocks) : String := s!"{c.sck}.{c.dck}"

def tokens : List (Token V) → String :=
  list fun t => s!"{t.src}:{t.dst}:{clocks t.clocks}:{text t.value}"

def stateFields (s : State V) : String :=
  s!"id={s.id} tier={s.tier} own={text s.own} roots={table text s.roots} below={text s.below} \
    val={text s.val} sck={s.sck} dck={s.dck} slots={table clocks s.slots} \
    parked={list toString s.parked} tokens={tokens s.tokens} cached={tokens s.cached}"

def messageFields (m : Message V) : String :=
  s!"from={m.sender} to={m.receiver} from_tier={m.senderTier} to_tier={m.receiverTier} \
    sck={m.sck} dck={m.dck} has_own={m.hasOwn.toNat} covers_all={m.coversAll.toNat} \
    parks={m.parks.toNat} slots={table (optional clocks) m.slots} \
    acknowledged={table toString m.acknowledged} tokens={tokens m.tokens} \
    cached={table clocks m.cached} val={optional text m.val} below={optional text m.below} \
    vals={table text m.vals}"

def exception : Refusal → String
  | .idReused => "IdReused"
  | .misaddressed | .malformed => "MessageRefused"

def trim (m : Message V) (hasOwn dck tokens val less slots : Bool) : Message V :=
  let shown : V → V := if less then lessen else id
  { m with
    hasOwn := m.hasOwn && !hasOwn
    dck := if dck then 0 else m.dck
    coversAll := m.coversAll && !dck && !slots
    slots := if slots then [] else m.slots
    acknowledged := if slots then [] else m.acknowledged
    tokens := m.tokens.filter fun t => !tokens || (t.src = m.sender ∧ t.dst = m.receiver)
    val := if val then none else m.val.map shown
    below := m.below.map shown
    vals := m.vals.map fun (root, value) => (root, shown value) }

structure Network (V : Type) where
  nodes : Array (State V) := #[]
  sent : Array (Message V) := #[]
  saved : Array (State V) := #[]

/-- The network after a command, and the line to print. -/
def Network.run (net : Network V) (verb : String) (numbers : List Nat) :
    Option (Network V × String) :=
  let set (s : State V) := ({ net with nodes := net.nodes.set! s.id s }, stateFields s)
  let send (m : Message V) := ({ net with sent := net.sent.push m }, messageFields m)
  let deliver (s : State V) (m : Message V) (policy : Policy) :=
    let (net, fields) := set (merge s m policy)
    (net, s!"error={optional exception (checkMessage s m)} {fields}")
  match verb, numbers with
  | "start", tiers => some ({ nodes := tiers.toArray.mapIdx State.init }, s!"nodes={tiers.length}")
  | "add", i :: δ => return set ((← net.nodes[i]?).add (← update δ))
  | "park", [i, src] => return set ((← net.nodes[i]?).park src)
  | "view", [i, j] => return send (view (← net.nodes[i]?) j (← net.nodes[j]?).tier)
  | "reply", [i, k] => return send (reply (← net.nodes[i]?) (← net.sent[k]?))
  | "trim", [k, hasOwn, dck, tokens, val, less, slots] => do
    let m ← net.sent[k]?
    return send (trim m (hasOwn = 1) (dck = 1) (tokens = 1) (val = 1) (less = 1) (slots = 1))
  | "forge", [k, parks, coversAll] =>
    return send { ← net.sent[k]? with parks := parks = 1, coversAll := coversAll = 1 }
  | "merge", [i, k, slot, token, aggregate] =>
    return deliver (← net.nodes[i]?) (← net.sent[k]?) ⟨slot = 1, token = 1, aggregate = 1⟩
  | "save", [i] => do
    let s ← net.nodes[i]?
    return ({ net with saved := net.saved.push s }, stateFields s)
  | "whole", [i, k] => do
    let s ← net.nodes[i]?
    return deliver s (replicaView (← net.saved[k]?) s) {}
  | "restore", [_, k] => return set (← net.saved[k]?)
  | _, _ => none

def replay (net : Network V) : IO Unit := do
  let mut net := net
  let stdout ← IO.getStdout
  for line in ← (← IO.getStdin).lines do
    let words := line.splitOn " "
    let some (next, fields) := words.tail.mapM String.toNat? >>= net.run (words.headD "")
      | throw (.userError s!"unknown command: {line}")
    net := next
    stdout.putStrLn fields

end Handoff.Replay

open Handoff.Replay in
def main : List String → IO Unit
  | ["counter"] => replay (V := Nat) {}
  | ["map"] => replay (V := Map) {}
  | ["six"] => replay (V := Fin 6) {}
  | _ => throw (.userError "usage: lean --run Replay.lean counter|map|six < commands")
