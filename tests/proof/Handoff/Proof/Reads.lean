import Handoff.Proof.Accounting

/-! A read is within what its tier and those below answer for, and never falls. -/

namespace Handoff
open Laws
variable {V : Type} [Ops V] {w w' : System V} {m : Message V} {s : State V}
  {past past' : NodeId → V → Prop}

structure NodeBounds (w : System V) (past : NodeId → V → Prop) (s : State V) : Prop where
  val : s.val ≼ w.under (s.tier + 1)
  below : s.below ≼ w.under s.tier
  root : s.tier = 0 → s.val ≼ s.own ⊞ sum (s.roots.map (·.2))
  roots : ∀ e ∈ s.roots, past e.1 e.2

structure MessageBounds (w : System V) (past : NodeId → V → Prop) (m : Message V) : Prop where
  val : ∀ x, m.val = some x → m.senderTier ≤ m.receiverTier ∧ x ≼ w.under (m.senderTier + 1)
  below : ∀ x, m.below = some x → x ≼ w.under m.receiverTier
  vals : ∀ e ∈ m.vals, past e.1 e.2

/-- `past r` is the history of root `r`, from which every entry for it comes. -/
structure Bounds (w : System V) (past : NodeId → V → Prop) : Prop where
  history : ∀ r, (w.node r).tier = 0 → History (past r) (w.node r).own
  node : ∀ i, NodeBounds w past (w.node i)
  sent : ∀ m ∈ w.sent, MessageBounds w past m

variable [Laws V]

theorem under_within {a b : Nat} (h : a ≤ b) : w.under a ≼ w.under b :=
  account_within (by grind)

theorem under_plus_own {i : NodeId} (lt : i < w.size) :
    w.under (w.node i).tier ⊞ (w.node i).own ≼ w.under ((w.node i).tier + 1) := by
  let lower j := if decide ((w.node j).tier < (w.node i).tier) then w.held j else zero
  have split : sumTo w.size (fun j => if j = i then (w.node i).own else lower j) =
      w.under (w.node i).tier ⊞ (w.node i).own := sumTo_gain lt (by simp) (by grind)
  have own : (w.node i).own ≼ w.held i := within_plus ..
  exact split ▸ sum_within _ fun j => by grind [zero_within, Within.refl]

theorem Bounds.root_within (b : Bounds w past) (inv : Invariant w) {i : NodeId} (lt : i < w.size)
    (root : (w.node i).tier = 0) :
    (w.node i).own ⊞ sum ((w.node i).roots.map (·.2)) ≼ w.under 1 := by
  have node := inv.node i
  have own j : (w.node j).own ≼ w.held j := within_plus ..
  refine Table.sum_within (table := (i, (w.node i).own) :: (w.node i).roots)
    (.cons (fun e mem => (node.roots e mem).1.symm) node.rootsUnique)
    (List.forall_mem_cons.mpr ⟨⟨lt, by simpa [root] using own i⟩, fun e mem => ?_⟩)
  obtain ⟨_, lt, root⟩ := node.roots e mem
  exact ⟨lt, by
    simpa [root] using ((b.history _ root).within ((b.node i).roots e mem)).trans (own _)⟩

theorem MaySend.bounds (h : MaySend (w.node m.sender) m) (inv : Invariant w) (b : Bounds w past) :
    MessageBounds w past m where
  val x a := by
    obtain ⟨tier, _, shows⟩ := h.val x a
    exact h.header.2.1 ▸ ⟨tier, shows.within.trans (b.node _).val⟩
  below x a := by
    obtain ⟨tier, _, shows⟩ := h.below x a
    exact tier ▸ shows.within.trans (b.node _).below
  vals e mem := by
    obtain ⟨root, _, y, mem, shows⟩ := h.vals e mem
    obtain same | mem := List.mem_cons.mp mem
    · obtain ⟨id, rfl⟩ := Prod.mk.inj same
      rw [id, (inv.node _).id]
      exact (b.history _ root).shows shows (b.history _ root).now
    · exact (b.history _ ((inv.node _).roots _ mem).2.2).shows shows ((b.node _).roots _ mem)

variable [DecidableEq V]

/-- A root never makes a token, so its `own` only grows. -/
theorem Atom.own (atom : Atom w w') (inv : Invariant w) {r : NodeId} (root : (w.node r).tier = 0) :
    (w.node r).own ≼ (w'.node r).own := by
  cases atom with
  | add => grind [System.node_add, State.add, within_plus, Within.refl]
  | park => grind [System.node_park, State.park, Within.refl]
  | dropZeros => grind [State.dropZeros, Within.refl]
  | send => exact .refl _
  | change m s mem c =>
    by_cases same : r = m.receiver
    · subst same
      rw [System.node_set_self]
      cases c with
      | fill => exact within_plus ..
      | createToken c _ _ shown now =>
        have := ((inv.sent m mem).slots _ c shown).1.tier
        rw [(inv.node _).id] at this
        omega
      | _ => exact .refl _
    · rw [System.node_set, if_neg same]
      exact .refl _

theorem Change.bounds (c : Change m (w.node m.receiver) s) (inv : Invariant w) (b : Bounds w past)
    (mem : m ∈ w.sent) : NodeBounds w past s := by
  have node := b.node m.receiver
  have ok := inv.sent m mem
  have message := b.sent m mem
  have own := (Atom.change m s mem c).own inv (r := m.receiver)
  rw [System.node_set_self] at own
  cases c with
  | entry e mem =>
    have history := b.history _ (ok.vals e mem).2
    let old := ((w.node m.receiver).roots.get e.1).getD zero
    have joined : past e.1 (old ⊔ e.2) ∧ old ≼ old ⊔ e.2 := by
      cases known : (w.node m.receiver).roots.get e.1 with
      | none => simpa [old, known, zero_within] using message.vals e mem
      | some x =>
        simpa [old, known] using
          history.join (node.roots (e.1, x) (Table.mem_of_get known)) (message.vals e mem)
    exact { node with
      roots := fun e' a => (Table.mem_put a).elim (· ▸ joined.1) (node.roots _)
      root := fun root => (node.root root).trans <| (Within.refl _).plus <|
        Table.sum_remove (inv.node _).rootsUnique e.1 ▸ joined.2.plus_right _ }
  | sumRoots root =>
    exact { node with
      root := fun _ => .refl _
      val := by simpa only [root] using b.root_within inv ok.ends.2.1 root }
  | raiseBelow x y source raised =>
    have tier := ok.tiers.2
    refine { node with below := raised.within node.below ?_ }
    obtain a | ⟨_, a⟩ := source
    · exact tier ▸ message.below x a
    · obtain ⟨le, within⟩ := message.val x a
      exact within.trans (under_within (by dsimp only; omega))
  | raiseVal x y above source raised =>
    have tier := ok.tiers.2
    refine { node with val := raised.within node.val ?_, root := fun a => absurd a above }
    obtain a | shows := source
    · obtain ⟨le, within⟩ := message.val x a
      exact within.trans (under_within (by dsimp only; omega))
    · exact shows.within.trans ((node.below.plus_right _).trans (under_plus_own ok.ends.2.1))
  | _ => exact { node with root := fun a => (node.root a).trans ((own a).plus_right _) }

theorem Bounds.atom (b : Bounds w past) (inv : Invariant w) (atom : Atom w w') :
    Bounds w' fun r x => past r x ∨ Shows x (w'.node r).own := by
  let past' r x := past r x ∨ Shows x (w'.node r).own
  have grows := atom.under inv
  have node {s} (h : NodeBounds w past s) : NodeBounds w' past' s :=
    ⟨h.val.trans (grows _), h.below.trans (grows _), h.root, fun e mem => .inl (h.roots e mem)⟩
  have sent {m} (h : MessageBounds w past m) : MessageBounds w' past' m :=
    ⟨fun x a => (h.val x a).imp_right (·.trans (grows _)), fun x a => (h.below x a).trans (grows _),
      fun e mem => .inl (h.vals e mem)⟩
  have history r (root : (w'.node r).tier = 0) : History (past' r) (w'.node r).own := by
    rw [(atom.later inv).tier] at root
    exact (b.history r root).extend (atom.own inv root)
  have set {i s} (h : NodeBounds w past s) j : NodeBounds w' past' ((w.set i s).node j) := by
    grind [node (b.node j)]
  have old m mem := sent (b.sent m mem)
  cases atom with
  | add i δ lt =>
    refine ⟨history, fun j => ?_, old⟩
    rw [System.node_add]
    split
    · exact { node (b.node i) with
        val := by simpa [account_add inv lt, State.add] using (b.node i).val.plus_right δ
        root := fun root => by
          have := ((b.node i).root root).plus_right δ
          rwa [plus_assoc, plus_comm _ δ, plus_comm _ δ, plus_comm δ, ← plus_assoc] at this }
    · exact node (b.node j)
  | park i src => exact ⟨history, set (s := (w.node i).park src) { b.node i with }, old⟩
  | dropZeros i =>
    refine ⟨history, set { b.node i with roots := ?_, root := fun root => ?_ }, old⟩
    · rw [State.dropZeros, sum_filter_of_zero (by simp)]
      exact (b.node i).root root
    · exact fun e mem => (b.node i).roots e (List.mem_filter.mp mem).1
  | send m _ may =>
    exact ⟨history, fun i => node (b.node i),
      List.forall_mem_cons.mpr ⟨sent (may.bounds inv b), old⟩⟩
  | change m s mem c => exact ⟨history, set (c.bounds inv b mem), old⟩

/-- Everything that is known of a reachable system. -/
structure Sound (w : System V) : Prop where
  invariant : Invariant w
  conserved : sumTo w.size w.held = w.total
  bounds : ∃ past, Bounds w past

theorem Sound.atom (h : Sound w) (atom : Atom w w') : Sound w' :=
  let ⟨inv, conserved, _, b⟩ := h
  ⟨inv.atom atom, atom.conserves inv conserved, _, b.atom inv atom⟩

theorem Sound.steps (h : Sound w) (steps : Steps w w') : Sound w' :=
  (steps.preserves h.invariant h fun _ => Sound.atom).2

theorem Reachable.sound (h : Reachable w) : Sound w := by
  obtain ⟨size, tier, steps⟩ := h
  refine Sound.steps ⟨.init size tier, ?_, fun _ => (Shows · zero), fun _ _ => .start zero,
    fun _ => ⟨zero_within _, zero_within _, fun _ => zero_within _, nofun⟩, nofun⟩ steps
  exact (sumTo_congr fun _ _ => plus_zero zero).trans (sum_zero _)

omit [DecidableEq V] in
theorem Sound.val_within (h : Sound w) (i : NodeId) : (w.node i).val ≼ w.total :=
  let ⟨_, conserved, _, b⟩ := h
  conserved ▸ (b.node i).val.trans (account_within (q := fun _ => true) fun _ _ => rfl)

theorem Atom.val_le (atom : Atom w w') (b : Bounds w past) (i : NodeId) :
    (w.node i).val ⊑ (w'.node i).val := by
  cases atom with
  | add => grind [System.node_add, State.add, le_plus, Le.refl]
  | park => grind [System.node_park, State.park, Le.refl]
  | dropZeros => grind [State.dropZeros, Le.refl]
  | send => exact .refl _
  | change m s mem c =>
    rw [System.node_set]
    split
    next same =>
      subst same
      cases c with
      | sumRoots root => exact ((b.node _).root root).le
      | raiseVal _ _ _ _ raised => exact raised.le
      | _ => exact .refl _
    next => exact .refl _

theorem Steps.val_le (steps : Steps w w') (h : Reachable w) (i : NodeId) :
    (w.node i).val ⊑ (w'.node i).val :=
  (steps.preserves (P := fun w' => Sound w' ∧ (w.node i).val ⊑ (w'.node i).val) h.invariant
    ⟨h.sound, .refl _⟩ fun _ ⟨sound, le⟩ atom =>
      ⟨sound.atom atom, sound.bounds.elim fun _ b => le.trans (atom.val_le b i)⟩).2.2

theorem Steps.val_plus_updates (steps : Steps w w') (law : Monotonicity V) (h : Reachable w)
    (i : NodeId) : ∃ since, w'.issued = w.issued ++ since ∧
      (w.node i).val ⊞ sum ((since.filter (·.1 = i)).map (·.2)) ⊑ (w'.node i).val := by
  induction steps with
  | refl => exact ⟨[], by simp [Le.refl]⟩
  | tail steps step ih =>
    obtain ⟨since, issued, le⟩ := ih
    have rises := le.trans ((Steps.refl.tail step).val_le (h.steps steps) i)
    cases step with
    | add j δ =>
      refine ⟨since ++ [(j, δ)], by simp [System.add, issued], ?_⟩
      by_cases same : j = i
      · simpa [same, System.node_add, State.add, plus_assoc] using law _ _ δ le
      · simpa [same] using rises
    | _ => exact ⟨since, issued, rises⟩

theorem Reachable.accepts (h : Reachable w) (mem : m ∈ w.sent) :
    checkMessage (w.node m.receiver) m = none := by
  obtain ⟨inv, _, past, b⟩ := h.sound
  have ok := inv.sent m mem
  have id := (inv.node m.receiver).id
  suffices evidenceOfRollback (w.node m.receiver) m = false by
    simp [checkMessage, this, id, ok.tiers.2, ok.wellFormed]
  simp only [evidenceOfRollback, id, Bool.or_eq_false_iff, List.any_eq_false, Option.any_eq_false]
  refine ⟨⟨⟨fun c a => ?_, fun e a => ?_⟩, fun t a => ?_⟩, fun e a => ?_⟩
  · simpa using (ok.slots _ c a).1.passed.le
  · simpa using ok.cached e a
  · grind [(ok.tokens t a).2.dck]
  · grind [((b.history _ (ok.vals e a).2).within ((b.sent m mem).vals e a)).le]

end Handoff
