import Handoff.Proof.Reads
import Handoff.Proof.Views

/-! # What is proved of the replica

The statements use only definitions from `Handoff/Model`. They hold for every monoid that obeys
`Laws`, whether or not it declares itself monotone, and in every state that `Step` can reach: with
any number of nodes and tiers, any merge policy, and messages lost, repeated, delayed and reordered.
`Examples.lean` shows that the assumptions can be met. -/

namespace Handoff
variable {V : Type} [Ops V] [DecidableEq V] {w w' : System V}

/-! ## The messages that the engine builds may be sent -/

/-- A view with any cover. The next three are cases of it. -/
theorem view_allowed (h : Reachable w) {i j : NodeId} (hi : i < w.size) (hj : j < w.size)
    (other : i ≠ j) (sources : List NodeId) :
    Step w (w.send (wholeView (w.node i) j (w.node j).tier sources)) :=
  h.step_view hi hj other sources

/-- `Replica::view`. -/
theorem request_allowed (h : Reachable w) {i j : NodeId} (hi : i < w.size) (hj : j < w.size)
    (other : i ≠ j) : Step w (w.send (view (w.node i) j (w.node j).tier)) :=
  view_allowed h hi hj other _

/-- `Replica::reply`, to any message however old. -/
theorem reply_allowed (h : Reachable w) {m : Message V} (sent : m ∈ w.sent) :
    Step w (w.send (reply (w.node m.receiver) m)) := by
  have ok := h.invariant.sent m sent
  rw [reply, ok.tiers.1]
  exact view_allowed h ok.ends.2.1 ok.ends.1 ok.ends.2.2.symm _

/-- `Replica::merge` of a whole replica. The receiver `r` may be in any state, even a later one. -/
theorem replica_allowed (h : Reachable w) {i : NodeId} {r : State V} (hi : i < w.size)
    (hr : r.id < w.size) (other : i ≠ r.id) (tier : r.tier = (w.node r.id).tier) :
    Step w (w.send (replicaView (w.node i) r)) := by
  rw [replicaView, tier]
  exact view_allowed h hi hr other _

/-! ## Conservation -/

/-- A copy of a token whose slot is open, wherever it is, is a token that its source still holds.
So `conservation`, which counts tokens at their sources, misses none. -/
theorem awaited_token_is_at_source (h : Reachable w) {t : Token V} (copy : w.HasCopy t)
    (awaited : w.awaited t) : t.src < w.size ∧ t ∈ (w.node t.src).tokens :=
  have ok := h.invariant.copy copy
  ⟨ok.src, ok.kept (of_decide_eq_true (h.invariant.awaited t ▸ awaited))⟩

/-- A node's own tokens come from it and go to different nodes. So none is counted twice. -/
theorem own_tokens_are_distinct (h : Reachable w) (i : NodeId) :
    (∀ t ∈ (w.node i).tokens, t.src = i) ∧ (w.node i).tokens.Pairwise (·.dst ≠ ·.dst) :=
  have ok := h.invariant.node i
  ⟨fun t mem => (ok.tokens t mem).1, ok.tokensUnique⟩

/-- A token's slot, once closed, never opens again. So no copy of it is ever added again. -/
theorem closed_slot_stays_closed (h : Reachable w) {t : Token V} (copy : w.HasCopy t)
    (closed : w.awaited t = false) (later : Steps w w') : w'.awaited t = false :=
  later.not_awaited h.invariant (h.invariant.copy copy) closed

variable [Laws V]

/-- All `own` values, with the tokens whose slots are open, sum to all updates. -/
theorem conservation (h : Reachable w) : sum ((List.range w.size).map w.held) = w.total :=
  h.conserved

/-- Once no token is awaited and only roots own anything, the roots' `own` sum to all updates. -/
theorem roots_hold_total (h : Reachable w)
    (delivered : ∀ i < w.size, ∀ t ∈ (w.node i).tokens, w.awaited t = false)
    (handedOff : ∀ i < w.size, (w.node i).tier ≠ 0 → (w.node i).own = zero) :
    sum (((List.range w.size).filter fun i => (w.node i).tier = 0).map fun i => (w.node i).own) =
      w.total := by
  rw [← conservation h, sum_filter]
  refine sumTo_congr fun i lt => ?_
  rw [System.held, List.filter_eq_nil_iff.mpr (by simpa using delivered i lt)]
  simpa [eq_comm] using handedOff i lt

/-! ## Reads -/

/-- No read exceeds the sum of the updates issued so far. -/
theorem bounded_read (h : Reachable w) (i : NodeId) : (w.node i).val ⊑ w.total :=
  (h.val_within i).le

/-- Unless the monoid declares itself monotone, a read is even a summand of that sum. -/
theorem read_is_summand (h : Reachable w) (i : NodeId) (off : Ops.monotone V = false) :
    ∃ rest, (w.node i).val ⊞ rest = w.total := by
  simpa [Within, off] using h.val_within i

/-- Local monotonicity, step by step, is this and `read_after_add`: a read never falls. -/
theorem read_never_falls (h : Reachable w) (later : Steps w w') (i : NodeId) :
    (w.node i).val ⊑ (w'.node i).val :=
  later.val_le h i

omit [DecidableEq V] [Laws V] in
/-- After an update δ, a read is the one just before it ⊞ δ. -/
theorem read_after_add (w : System V) (i : NodeId) (δ : V) :
    ((w.add i δ).node i).val = (w.node i).val ⊞ δ := by
  simp [System.node_add, State.add]

/-- With the law `monotonicity`, declared or not, a read is at least any earlier one ⊞ the node's
updates since then. Without the law it need not be: see `six_reads_only_step_by_step`. -/
theorem read_includes_own_updates (law : Monotonicity V) (h : Reachable w) (later : Steps w w')
    (i : NodeId) : ∃ since, w'.issued = w.issued ++ since ∧
      (w.node i).val ⊞ sum ((since.filter (·.1 = i)).map (·.2)) ⊑ (w'.node i).val :=
  later.val_plus_updates law h i

/-! ## No false alarms -/

/-- However late a message arrives, it causes neither `MessageRefused` nor `IdReused`. -/
theorem never_refused (h : Reachable w) {m : Message V} (sent : m ∈ w.sent) :
    checkMessage (w.node m.receiver) m = none :=
  h.accepts sent

end Handoff
