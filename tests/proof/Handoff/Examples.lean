import Handoff.Proof.Monoids
import Handoff.Theorems

/-! # The theorems at work on particular monoids

`counter_lawful`, `six_lawful` and `bags_lawful` show that the laws can be met, and
`six_not_monotone` that the last is not implied. The runs here show that values do move. -/

namespace Handoff

section Runs
variable {V : Type} [Ops V] [DecidableEq V] {w₀ w : System V}

/-- The docs' `i→j`: j merges a fresh view from i. -/
def System.pass (w : System V) (i j : NodeId) : System V :=
  let m := view (w.node i) j (w.node j).tier
  (w.send m).deliver m

theorem Steps.add (steps : Steps w₀ w) (i : NodeId) (δ : V) (ok : i < w.size := by decide) :
    Steps w₀ (w.add i δ) :=
  steps.tail (.add i δ ok)

theorem Reachable.init (size : Nat) (tier : NodeId → Nat) :
    Reachable (.init size tier : System V) :=
  ⟨size, tier, .refl⟩

theorem Reachable.add (h : Reachable w) (i : NodeId) (δ : V) (ok : i < w.size := by decide) :
    Reachable (w.add i δ) :=
  h.step (.add i δ ok)

theorem Reachable.steps_pass (h : Reachable w) (i j : NodeId)
    (ok : i < w.size ∧ j < w.size ∧ i ≠ j := by decide) : Steps w (w.pass i j) :=
  (Steps.refl.tail (request_allowed h ok.1 ok.2.1 ok.2.2)).tail (.deliver _ {} List.mem_cons_self)

theorem Reachable.pass (h : Reachable w) (i j : NodeId)
    (ok : i < w.size ∧ j < w.size ∧ i ≠ j := by decide) : Reachable (w.pass i j) :=
  h.steps (h.steps_pass i j ok)

/-- The newest message arrives, or the one that was sent `age` before it. -/
def System.arrive (w : System V) (age : Nat := 0) : System V := w.sent[age]?.elim w w.deliver

theorem Reachable.arrive (h : Reachable w) (age : Nat := 0) : Reachable (w.arrive age) := by
  unfold System.arrive
  cases found : w.sent[age]? with
  | none => exact h
  | some m => exact h.step (.deliver m {} (List.mem_of_getElem? found))

/-- The receiver of the newest message replies to it. -/
def System.answer (w : System V) : System V :=
  w.sent.head?.elim w fun m => w.send (reply (w.node m.receiver) m)

theorem Reachable.answer (h : Reachable w) : Reachable w.answer := by
  unfold System.answer
  cases found : w.sent.head? with
  | none => exact h
  | some m => exact h.step (reply_allowed h (List.mem_of_head? found))

theorem Reachable.park (h : Reachable w) (i src : NodeId) : Reachable (w.park i src) :=
  h.step (.park i src)

/-- As `pass`, but j declines to make a token, and then hands `part` off to the `slot`. -/
def System.passPart (w : System V) (i j : NodeId) (slot : Clocks) (part rest : V) : System V :=
  let m := view (w.node i) j (w.node j).tier
  let w := (w.send m).deliver m { createToken := false }
  w.set m.receiver ((w.node m.receiver).handOff m.sender slot part rest)

theorem Reachable.passPart (h : Reachable w) (i j : NodeId) (slot : Clocks) (part rest : V)
    (ok : i < w.size ∧ j < w.size ∧ i ≠ j := by decide)
    (fits : let m := view (w.node i) j (w.node j).tier
      let s := ((w.send m).deliver m { createToken := false }).node m.receiver
      m.slotFor s.id = some slot ∧ slot.sck = s.sck ∧ part ⊞ rest = s.own := by decide +kernel) :
    Reachable (w.passPart i j slot part rest) :=
  h.step (request_allowed h ok.1 ok.2.1 ok.2.2)
    |>.step (.deliver _ { createToken := false } List.mem_cons_self)
    |>.step (.partly _ _ List.mem_cons_self (.handOff slot part rest fits.1 fits.2.1 fits.2.2))

end Runs

section Counter
local instance : Ops Nat := counter
local instance : Laws Nat := counter_lawful true

/-- For the counter, the order of the theorems is the usual one. -/
theorem counter_bounded_read {w : System Nat} (h : Reachable w) (i : NodeId) :
    (w.node i).val ≤ (w.issued.map (·.2)).sum := by
  have le : max (w.node i).val (w.issued.map (·.2)).sum = (w.issued.map (·.2)).sum :=
    bounded_read h i
  omega

/-- The handoff of docs/algorithm.md: client 1 adds 9, and four messages move it to root 0. -/
theorem counter_hands_off : ∃ w : System Nat, Reachable w ∧ w.issued = [(1, 9)] ∧
    (w.node 0).own = 9 ∧ (w.node 0).slots = [] ∧
    (w.node 1).own = 0 ∧ (w.node 1).tokens = [] ∧ (w.node 1).val = 9 :=
  ⟨_, Reachable.init 2 id |>.add 1 9 |>.pass 1 0 |>.pass 0 1 |>.pass 1 0 |>.pass 0 1,
    by decide +kernel⟩

/-- Client 1 adds 9, and hands 4 off. The request with that token opens a slot for the other 5. -/
theorem counter_hands_off_in_two_tokens : ∃ w w' : System Nat, Reachable w ∧ Reachable w' ∧
    w' = (w.pass 1 0).pass 0 1 ∧ w.issued = [(1, 9)] ∧
    (w.node 1).tokens = [⟨1, 0, ⟨0, 0⟩, 4⟩] ∧ (w.node 1).own = 5 ∧
    (w'.node 0).own = 4 ∧ (w'.node 1).tokens = [⟨1, 0, ⟨1, 1⟩, 5⟩] ∧ (w'.node 1).val = 9 ∧
    let last := (w'.pass 1 0).pass 0 1
    (last.node 0).own = 9 ∧ (last.node 0).slots = [] ∧
    (last.node 1).own = 0 ∧ (last.node 1).tokens = [] ∧ (last.node 1).val = 9 :=
  have h := Reachable.init (V := Nat) 2 id |>.add 1 9 |>.pass 1 0 |>.passPart 0 1 ⟨0, 0⟩ 4 5
  ⟨_, _, h, h.pass 1 0 |>.pass 0 1, rfl, by decide +kernel⟩

/-- Six steps of client 1 and root 0. The client (1) adds 9, and (2) has the slot (0, 0) opened. The
root (3) replies, and (4) parks the slot. (5) A late copy of the request opens (0, 1). (6) The reply
arrives, and the client makes its token for (0, 0). -/
def parkedBehind : System Nat :=
  System.init 2 id |>.add 1 9 |>.pass 1 0 |>.answer |>.park 0 1 |>.arrive 1 |>.arrive

theorem parkedBehind_reachable : Reachable parkedBehind :=
  Reachable.init 2 id |>.add 1 9 |>.pass 1 0 |>.answer |>.park 0 1 |>.arrive 1 |>.arrive

/-- (7) The client sees (0, 1). By the paper's rule it drops its token, which has never left it. -/
theorem released_rule_loses_a_parked_token :
    let w := parkedBehind.send (releasedView (parkedBehind.node 0) 1 1 []) |>.arrive
    w.total = 9 ∧ sum ((List.range w.size).map w.held) = 0 ∧
      (∀ i < w.size, (w.node i).tokens = [] ∧ (w.node i).cached = []) ∧
      ∀ m ∈ w.sent, m.tokens = [] := by decide +kernel

/-- By the engine's rule it keeps the token, which then fills the parked number. -/
theorem parked_slot_is_filled : ∃ w : System Nat, Reachable w ∧ w = parkedBehind.pass 0 1 ∧
    (w.node 0).parked = [0] ∧ (w.node 1).tokens = [⟨1, 0, ⟨0, 0⟩, 9⟩] ∧
    let root := (w.pass 1 0).node 0
    root.own = 9 ∧ root.parked = [] ∧ root.slots = [] :=
  ⟨_, parkedBehind_reachable.pass 0 1, rfl, by decide +kernel⟩

/-- Client 2 never returns. Client 1 hands off beside its parked slot, and is acknowledged. -/
theorem acknowledged_token_is_dropped : ∃ w : System Nat, Reachable w ∧
    (w.node 0).parked = [0] ∧ (w.node 0).own = 9 ∧ (w.node 1).tokens = [] ∧
    w.sent.head?.map (·.acknowledged) = some [(1, 1)] :=
  ⟨_, Reachable.init 3 (min 1) |>.add 2 1 |>.pass 2 0 |>.park 0 2 |>.add 1 9 |>.pass 1 0
    |>.pass 0 1 |>.pass 1 0 |>.answer |>.arrive, by decide +kernel⟩

theorem doubling : Homomorphism (V := Nat) (2 * ·) :=
  ⟨rfl, Nat.mul_add 2, fun x y => (Nat.mul_max_mul_left 2 x y).symm⟩

/-- The root migrates first, and counts the token of a client that has not. -/
theorem old_token_is_counted : ∃ w : System Nat, Reachable w ∧ ∃ r : Rollout Nat Nat,
    Rollout.Steps (2 * ·) (.start (2 * ·) w) r ∧ r.old 0 = none ∧ (r.image.node 0).own = 18 ∧
    (r.old 1).map (·.tokens) = some [⟨1, 0, ⟨0, 0⟩, 9⟩] := by
  have h := Reachable.init (V := Nat) 2 id |>.add 1 9 |>.pass 1 0 |>.pass 0 1
  refine ⟨_, h.step (request_allowed h (i := 1) (j := 0) (by decide) (by decide) (by decide)), _,
    .tail (.tail .refl (.apply (i := 0) rfl)) (.new (.deliver _ {} List.mem_cons_self) ?_),
    rfl, by decide +kernel⟩
  exact fun i old => if_neg fun root => old (if_pos root)

end Counter

section Six
local instance : Ops (Fin 6) := six

/-- A client reads 3 from one root and 4 from another, and adds 2. It reads 4 ⊞ 2 = 4, which is less
than 3 ⊞ 2 = 5. So `read_includes_own_updates` needs its law. -/
theorem six_reads_only_step_by_step : ∃ w w' : System (Fin 6), Reachable w ∧ Steps w w' ∧
    w'.issued = w.issued ++ [(2, 2)] ∧ ¬(w.node 2).val ⊞ 2 ⊑ (w'.node 2).val :=
  have h := Reachable.init (V := Fin 6) 3 (· / 2) |>.add 0 3 |>.add 1 4 |>.pass 0 2
  ⟨_, _, h, (h.steps_pass 1 2).add 2 2, by decide +kernel⟩

end Six

section Seven

/-- 0 ⊑ 1, 2 ⊑ 3 ⊑ 4 ⊑ 5 as in `six`, but 1 ⊞ 2 = 4 and any other sum of two of them is 5. -/
@[reducible] def saturating : Ops (Fin 6) where
  zero := 0
  plus x y := if x = 0 then y else if y = 0 then x else if x.val + y.val = 3 then 4 else 5
  join := six.join
  monotone := true

local instance : Ops (Fin 6) := saturating

/-- The same with `none` just above 0. To add it changes nothing but 0, and 3 to 5. -/
local instance seven : Ops (Option (Fin 6)) where
  zero := some 0
  plus
    | some x, some y => some (x ⊞ y)
    | none, x | x, none => if x = some 0 then none else if x = some 3 then some 5 else x
  join
    | some x, some y => some (x ⊔ y)
    | none, x | x, none => if x = some 0 then none else x
  monotone := false

/-- `mapped_bounded_read` needs `KeepsMonotone`. A client reads 1 ⊔ 2 = 3 of a total of 4. After the
migration it adds `none`, and reads 5 of a total of 4. -/
theorem migration_needs_monotone : Laws (Fin 6) ∧ Laws (Option (Fin 6)) ∧
    Homomorphism (some : Fin 6 → _) ∧ ∃ (w : System (Fin 6)) (v : System (Option (Fin 6))),
      Reachable w ∧ Steps (w.map some) v ∧ ¬(v.node 2).val ⊑ v.total := by
  refine ⟨?_, ?_, ⟨rfl, fun _ _ => rfl, fun _ _ => rfl⟩, _, _,
    Reachable.init 3 (· / 2) |>.add 0 1 |>.add 1 2 |>.pass 0 2 |>.pass 1 2,
    Steps.refl.add 2 none, by decide +kernel⟩
  all_goals constructor <;> (try simp only [Monotonicity, Option.forall]) <;> decide +kernel

end Seven

section Bags
local instance : Ops (Nat → Nat) := bags
local instance : Laws (Nat → Nat) := bags_lawful
open Classical

/-- The update that stands for `id`. -/
def single (id : Nat) : Nat → Nat := fun other => if id = other then 1 else 0

theorem sum_bags (xs : List (Nat → Nat)) (id : Nat) : sum xs id = (xs.map (· id)).sum := by
  induction xs with
  | nil => rfl
  | cons x _ ih => exact congrArg (x id + ·) ih

theorem sum_singles (ids : List Nat) (id : Nat) : sum (ids.map single) id = ids.count id := by
  rw [sum_bags]
  induction ids <;> grind [single]

/-- Give each update an id of its own. Then an id that was issued is held exactly once, any other is
held nowhere, and no read has an id twice or before it was issued. -/
theorem exactly_once {w : System (Nat → Nat)} (h : Reachable w) {ids : List Nat}
    (issued : w.issued.map (·.2) = ids.map single) (distinct : ids.Nodup) (id : Nat) :
    ((List.range w.size).map (w.held · id)).sum = (if id ∈ ids then 1 else 0) ∧
      ∀ i, (w.node i).val id ≤ if id ∈ ids then 1 else 0 := by
  rw [← distinct.count, ← sum_singles, ← issued, ← System.total]
  refine ⟨by rw [← conservation h, sum_bags, List.map_map]; rfl, fun i => ?_⟩
  have le : max ((w.node i).val id) (w.total id) = w.total id := congrFun (bounded_read h i) id
  omega

end Bags
end Handoff
