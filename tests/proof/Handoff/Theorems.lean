import Handoff.Proof.Rollout
import Handoff.Proof.Views

/-! # What is proved of the replica

All statements but the last use only `Handoff/Model`. They hold for every monoid that obeys
`Laws`, whether or not it declares itself monotone, and in every state that `Step` can reach: with
any number of nodes and tiers, any merge policy, tokens of any part of `own`, any slot parked at any
time, and messages lost, repeated, delayed and reordered. `Examples.lean` shows that the assumptions
can be met. -/

namespace Handoff
variable {V : Type} [Ops V] [DecidableEq V] {w w' : System V}

/-! ## The messages that the engine builds may be sent -/

/-- A view with any cover. -/
theorem view_allowed (h : Reachable w) {i j : NodeId} (hi : i < w.size) (hj : j < w.size)
    (other : i ≠ j) (sources : List NodeId) :
    Step w (w.send (wholeView (w.node i) j (w.node j).tier sources)) :=
  h.invariant.step_view hi hj other sources [] fun _ => nofun

/-- `Replica::view`. -/
theorem request_allowed (h : Reachable w) {i j : NodeId} (hi : i < w.size) (hj : j < w.size)
    (other : i ≠ j) : Step w (w.send (view (w.node i) j (w.node j).tier)) :=
  view_allowed h hi hj other _

/-- `Replica::reply`, to any message however old, whether or not it was merged. -/
theorem reply_allowed (h : Reachable w) {m : Message V} (sent : m ∈ w.sent) :
    Step w (w.send (reply (w.node m.receiver) m)) := by
  have ok := h.invariant.sent m sent
  rw [reply, ok.tiers.1]
  exact h.invariant.step_view ok.ends.2.1 ok.ends.1 ok.ends.2.2.symm _ _
    fun _ _ mem => ⟨w, .refl, .inr ⟨m, sent, mem⟩⟩

/-- `Replica::merge` of a whole replica. The receiver `r` may be in any state, even a later one. A
replica with parked slots acknowledges `r`'s tokens, so those must be real, now or later. -/
theorem replica_allowed (h : Reachable w) {i : NodeId} {r : State V} (hi : i < w.size)
    (hr : r.id < w.size) (other : i ≠ r.id) (tier : r.tier = (w.node r.id).tier)
    (real : (w.node i).parked ≠ [] → ∀ t ∈ r.tokens ++ r.cached, ∃ w', Steps w w' ∧ w'.HasCopy t) :
    Step w (w.send (replicaView (w.node i) r)) := by
  rw [replicaView, tier]
  exact h.invariant.step_view hi hr other _ _ real

/-- A node with parked slots may leave a peer to the paper's rule, if none of them was for that peer
or for a source that the view covers. -/
theorem released_view_allowed (h : Reachable w) {i j : NodeId} (hi : i < w.size) (hj : j < w.size)
    (other : i ≠ j) (sources : List NodeId)
    (named : ∀ number ∈ (w.node i).parked, (w.parkedFor i number).1 ∉ j :: sources) :
    Step w (w.send (releasedView (w.node i) j (w.node j).tier sources)) :=
  h.invariant.step_releasedView hi hj other sources named

/-! ## Conservation -/

/-- A copy of a token whose slot is open, wherever it is, is a token that its source still holds.
So `conservation`, which counts tokens at their sources, misses none. -/
theorem awaited_token_is_at_source (h : Reachable w) {t : Token V} (copy : w.HasCopy t)
    (awaited : w.awaited t) : t.src < w.size ∧ t ∈ (w.node t.src).tokens :=
  have ok := h.invariant.copy copy
  ⟨ok.src, ok.kept ((h.invariant.awaited ok).mp awaited)⟩

/-- A node's own tokens come from it and go to different nodes. So none is counted twice. -/
theorem own_tokens_are_distinct (h : Reachable w) (i : NodeId) :
    (∀ t ∈ (w.node i).tokens, t.src = i) ∧ (w.node i).tokens.Pairwise (·.dst ≠ ·.dst) :=
  have ok := h.invariant.node i
  ⟨fun t mem => (ok.tokens t mem).1, ok.tokensUnique⟩

/-- A token's slot, once closed, never opens again. So no copy of it is ever added again. -/
theorem closed_slot_stays_closed (h : Reachable w) {t : Token V} (copy : w.HasCopy t)
    (closed : w.awaited t = false) (later : Steps w w') : w'.awaited t = false :=
  later.not_awaited h.invariant (h.invariant.copy copy) closed

/-- A cache never drops a token whose slot is open. So a client may leave its token with one. -/
theorem awaited_token_stays_cached (h : Reachable w) {i : NodeId} {t : Token V}
    (cached : t ∈ (w.node i).cached) (later : Steps w w') (awaited : w'.awaited t) :
    t ∈ (w'.node i).cached :=
  later.cached h.invariant cached awaited

variable [Laws V]

/-- All `own` values, with the tokens whose slots are open, sum to all updates. -/
theorem conservation (h : Reachable w) : sum ((List.range w.size).map w.held) = w.total :=
  h.sound.conserved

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
  (h.sound.val_within i).le

/-- Unless the monoid declares itself monotone, a read is even a summand of that sum. -/
theorem read_is_summand (h : Reachable w) (i : NodeId) (off : Ops.monotone V = false) :
    ∃ rest, (w.node i).val ⊞ rest = w.total := by
  simpa [Within, off] using h.sound.val_within i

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

/-! ## Migration and erasure

The total is now the sum of `f` of each old update, and of each new one. -/

variable {W : Type} [Ops W] [DecidableEq W] [Laws W] {f : V → W}

omit [DecidableEq V] [Laws V] [DecidableEq W] [Laws W] in
theorem mapped_total (hom : Homomorphism f) (w : System V) : (w.map f).total = f w.total :=
  total_map hom w

/-- After `f` is applied to every value at once, any run conserves the mapped total. -/
theorem mapped_conservation (hom : Homomorphism f) (h : Reachable w) {v : System W}
    (later : Steps (w.map f) v) : sum ((List.range v.size).map v.held) = v.total :=
  (later.preserves (h.invariant.map f) (conserved_map hom h.sound.conserved)
    (P := fun v => sumTo v.size v.held = v.total) fun inv h atom => atom.conserves inv h).2

theorem mapped_bounded_read (hom : Homomorphism f) (monotone : KeepsMonotone f)
    (h : Reachable w) {v : System W} (later : Steps (w.map f) v) (i : NodeId) :
    (v.node i).val ⊑ v.total :=
  (((h.sound.map hom monotone).steps later).val_within i).le

omit [Laws W] in
/-- A monotone record may gain a field that is not monotone. Each `field` is then bounded, since it
is either an old one or starts at zero. -/
theorem mapped_field_bounded_read {U : Type} [Ops U] [DecidableEq U] [Laws U] {field : W → U}
    (hom : Homomorphism f) (fieldHom : Homomorphism field) (monotone : KeepsMonotone field)
    (fieldMonotone : KeepsMonotone (field ∘ f)) (h : Reachable w) {v : System W}
    (later : Steps (w.map f) v) (i : NodeId) : field (v.node i).val ⊑ field v.total :=
  have start := w.map_map field ▸ h.sound.map (fieldHom.comp hom) fieldMonotone
  total_map fieldHom v ▸ ((start.image fieldHom monotone later).val_within i).le

/-- While nodes apply `f` one at a time, and after, the mapped total is conserved. It bounds each
new node's read, and `f` of each old node's. -/
theorem rollout_is_safe (hom : Homomorphism f) (monotone : KeepsMonotone f)
    (h : Reachable w) {r : Rollout V W} (later : Rollout.Steps f (.start f w) r) :
    (∀ i s, r.old i = some s → r.image.node i = s.map f) ∧
      sum ((List.range r.image.size).map r.image.held) = r.image.total ∧
      ∀ i, (r.image.node i).val ⊑ r.image.total :=
  have ⟨sound, old⟩ := h.sound.rollout hom monotone later
  ⟨old, sound.conserved, fun i => (sound.val_within i).le⟩

/-- `Sound` is the invariant of `Handoff/Proof`, from which conservation and the bound follow. So
one migration may follow another. -/
theorem migration_keeps_the_invariant (hom : Homomorphism f) (monotone : KeepsMonotone f)
    (h : Sound w) {r : Rollout V W} (later : Rollout.Steps f (.start f w) r) : Sound r.image :=
  (h.rollout hom monotone later).1

end Handoff
