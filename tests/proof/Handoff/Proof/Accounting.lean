import Handoff.Proof.Preservation
import Handoff.Proof.Sums

/-! Value enters by `add`, moves only to a lower tier, and never leaves. -/

namespace Handoff
open Laws
variable {V : Type} [Ops V] [Laws V] {w w' : System V} {m : Message V} {s : State V}

/-- A token counts only while its slot is open. -/
def System.worth (w : System V) (t : Token V) : V :=
  if w.Open t.dst t.src t.clocks then t.value else zero

theorem Invariant.held (inv : Invariant w) (i : NodeId) :
    w.held i = (w.node i).own ⊞ sum ((w.node i).tokens.map w.worth) := by
  rw [System.held, sum_filter, List.map_congr_left (g := w.worth) fun t mem => ?_]
  simp only [inv.awaited ((inv.node i).tokens t mem).2, System.worth]

omit [Laws V] in
theorem worth_congr (slots : w'.Open = w.Open) : w'.worth = w.worth := by
  funext t
  simp only [System.worth, slots]

theorem held_congr (inv : Invariant w) (inv' : Invariant w') {i : NodeId}
    (own : (w'.node i).own = (w.node i).own) (tokens : (w'.node i).tokens = (w.node i).tokens)
    (worth : ∀ t ∈ (w.node i).tokens, t.src = i → w'.worth t = w.worth t) :
    w'.held i = w.held i := by
  rw [inv.held, inv'.held, own, tokens,
    List.map_congr_left fun t mem => worth t mem ((inv.node i).tokens t mem).1]

theorem eq_of_pairwise {α β : Type} {key : α → β} {xs : List α} {a b : α}
    (h : xs.Pairwise (key · ≠ key ·)) (ha : a ∈ xs) (hb : b ∈ xs) (same : key a = key b) :
    a = b := by
  induction h <;> grind

/-- `v` passes from `src` to `dst`, which has a lower tier. -/
structure Transfer (w w' : System V) (src dst : NodeId) (v : V) : Prop where
  ends : src < w.size ∧ dst < w.size
  tier : (w.node dst).tier < (w.node src).tier
  gives : w.held src = w'.held src ⊞ v
  takes : w'.held dst = w.held dst ⊞ v
  others : ∀ i, i ≠ src → i ≠ dst → w'.held i = w.held i

theorem fill_transfer {t : Token V} {i : NodeId} (inv : Invariant w) (inv' : Invariant w')
    (ok : TokenOk w t) (lt : i < w.size) (awaits : (w.node i).awaits t)
    (filled : w' = w.set i ((w.node i).fill t)) : Transfer w w' t.src i t.value := by
  obtain ⟨dst, slot⟩ := (inv.awaits ok).mp awaits
  have tier := dst ▸ ok.tier
  have worth u : w'.worth u =
      if u.dst = i ∧ u.src = t.src ∧ u.clocks = t.clocks then zero else w.worth u := by
    simp only [System.worth, filled, open_fill inv ok awaits]
    grind
  have node j (other : j ≠ i) : w'.node j = w.node j := by grind
  refine ⟨⟨ok.src, lt⟩, tier, ?_, ?_, fun j a b => held_congr inv inv' ?_ ?_ (by grind)⟩
  · have kept := ok.kept slot
    have unique := (inv.node t.src).tokensUnique
    rw [inv.held, inv'.held, node _ (by grind), plus_assoc]
    refine congrArg _ (sum_gain (unique.imp (by grind)) kept ?_ fun u mem other => ?_)
    · rw [worth]
      simp [System.worth, ← dst, slot]
    · grind [eq_of_pairwise unique mem kept]
  · have same : (w.node i).tokens.map w'.worth = (w.node i).tokens.map w.worth :=
      List.map_congr_left fun u mem => by grind [((inv.node i).tokens u mem).1]
    have here : (w'.node i).own = (w.node i).own ⊞ t.value ∧
        (w'.node i).tokens = (w.node i).tokens := by simp [filled, State.fill]
    rw [inv.held, inv'.held, here.1, here.2, same]
    ac_rfl
  · rw [node j b]
  · rw [node j b]

/-- A change that leaves the slots alone needs checking at its own node only. -/
theorem held_set {i : NodeId} (inv : Invariant w) (inv' : Invariant (w.set i s))
    (slots : (w.set i s).Open = w.Open)
    (here : s.own ⊞ sum (s.tokens.map w.worth) = w.held i) (j : NodeId) :
    (w.set i s).held j = w.held j := by
  rw [inv'.held, worth_congr slots, System.node_set]
  split
  next same => rw [same, here]
  next => rw [inv.held]

variable [DecidableEq V]

theorem Change.held (c : Change m (w.node m.receiver) s) (inv : Invariant w) (mem : m ∈ w.sent) :
    (∀ i, (w.set m.receiver s).held i = w.held i) ∨
      ∃ src v, Transfer w (w.set m.receiver s) src m.receiver v := by
  have inv' := inv.atom (.change m s mem c)
  have ok := inv.sent m mem
  have node := inv.node m.receiver
  have id := node.id
  cases c with
  | fill t mem awaits =>
    exact .inr ⟨_, _, fill_transfer inv inv' (ok.tokens t mem).2 ok.ends.2.1 awaits rfl⟩
  | entry | sumRoots | raiseBelow | raiseVal | cache =>
    exact .inl (held_set inv inv' open_set (inv.held _).symm)
  | discardSlot c slot passed filled =>
    refine .inl fun i => held_congr inv inv' (by grind) (by grind) fun t mem src => ?_
    have := (ok.passed inv filled).closed t
    refine ite_congr ?_ (fun _ => rfl) fun _ => rfl
    grind [System.Open]
  | createSlot =>
    refine .inl fun i => held_congr inv inv' (by grind) (by grind) fun t mem src => ?_
    have := ((inv.node i).tokens t mem).2.dck
    refine ite_congr ?_ (fun _ => rfl) fun _ => rfl
    grind [System.Open]
  | discardTokens stays settled =>
    refine .inl (held_set inv inv' open_set ?_)
    rw [inv.held, sum_filter_of_zero fun t mem a => ?_]
    exact if_neg (ok.settled (node.tokens t mem).2 ((settled t).mp a))
  | createToken c part rest shown now split =>
    have whole : part ⊞ rest = (w.node m.receiver).own := by
      obtain ⟨rfl, rfl⟩ | whole := split
      · exact plus_zero _
      · exact whole
    obtain ⟨slotOk, slot⟩ := ok.slots _ c shown
    refine .inl (held_set inv inv' open_set ?_)
    rw [inv.held, List.map_cons, sum_cons, sum_filter_of_zero fun t mem a => ?_]
    · rw [← plus_assoc, ← whole, plus_comm part]
      exact congrArg (rest ⊞ · ⊞ _) (if_pos (slot (by rw [id, now])))
    · obtain ⟨src, ok⟩ := node.tokens t mem
      exact if_neg (by grind [ok.sck, slotOk.passed.closed t])

theorem held_park (inv : Invariant w) (i src : NodeId) : (w.park i src).held = w.held :=
  funext fun j => held_congr inv (inv.atom (.park i src))
    (by grind [System.node_park, State.park]) (by grind [System.node_park, State.park])
    fun _ _ _ => by rw [worth_congr (open_park inv i src)]

theorem held_dropZeros (inv : Invariant w) (i : NodeId) :
    (w.set i (w.node i).dropZeros).held = w.held :=
  funext (held_set inv (inv.atom (.dropZeros i)) open_set (inv.held i).symm)

theorem held_add (inv : Invariant w) {i : NodeId} (lt : i < w.size) (δ : V) (j : NodeId) :
    (w.add i δ).held j = if j = i then w.held j ⊞ δ else w.held j := by
  rw [(inv.atom (.add i δ lt)).held, inv.held, worth_congr open_add, System.node_add]
  split
  next same => simp only [same, State.add]; ac_rfl
  next => rfl

/-- What the nodes of the chosen tiers answer for. -/
def System.account (w : System V) (chosen : Nat → Bool) : V :=
  sumTo w.size fun i => if chosen (w.node i).tier then w.held i else zero

omit [Laws V] [DecidableEq V] in
theorem Later.account (l : Later w w') (chosen : Nat → Bool) :
    w'.account chosen =
      sumTo w.size fun i => if chosen (w.node i).tier then w'.held i else zero := by
  simp only [System.account, l.size, l.tier]

theorem account_add (inv : Invariant w) {i : NodeId} (lt : i < w.size) (δ : V)
    (chosen : Nat → Bool) :
    (w.add i δ).account chosen = w.account chosen ⊞ if chosen (w.node i).tier then δ else zero := by
  rw [((Atom.add i δ lt).later inv).account]
  refine sumTo_gain lt ?_ fun j other => ?_ <;> rw [held_add inv lt]
  · split <;> simp
  · rw [if_neg other]

omit [DecidableEq V] in
theorem Transfer.account {src dst v} (h : Transfer w w' src dst v) (l : Later w w')
    (chosen : Nat → Bool) :
    ∃ rest, w.account chosen = rest ⊞ (if chosen (w.node src).tier then v else zero) ∧
      w'.account chosen = rest ⊞ if chosen (w.node dst).tier then v else zero := by
  have differ : dst ≠ src := by grind [h.tier]
  have others := h.others
  refine ⟨sumTo w.size fun i =>
    if chosen (w.node i).tier then if i = src then w'.held i else w.held i else zero, ?_, ?_⟩
  · refine sumTo_gain h.ends.1 ?_ (by grind)
    split <;> simp [h.gives]
  · refine (l.account chosen).trans (sumTo_gain h.ends.2 ?_ (by grind))
    split <;> simp [h.takes]

/-- What the tiers below `k` answer for. -/
abbrev System.under (w : System V) (k : Nat) : V := w.account (· < k)

theorem Atom.under (atom : Atom w w') (inv : Invariant w) (k : Nat) : w.under k ≼ w'.under k := by
  have later := atom.later inv
  cases atom with
  | add i δ lt => exact (account_add inv lt δ _).symm.subst (within_plus ..)
  | park | dropZeros =>
    simp only [System.under, later.account, held_park inv, held_dropZeros inv]
    exact .refl _
  | send => exact .refl _
  | change m s mem c =>
    obtain same | ⟨src, v, transfer⟩ := c.held inv mem
    · simp only [System.under, later.account, same]
      exact .refl _
    · obtain ⟨rest, before, after⟩ := transfer.account later (· < k)
      simp only [System.under, before, after]
      refine (Within.refl rest).plus ?_
      grind [transfer.tier, zero_within, Within.refl]

theorem Atom.conserves (atom : Atom w w') (inv : Invariant w)
    (h : w.account (fun _ => true) = w.total) : w'.account (fun _ => true) = w'.total := by
  have later := atom.later inv
  cases atom with
  | add i δ lt =>
    rw [account_add inv lt, h]
    simp [System.total, System.add]
  | park | dropZeros =>
    simp only [later.account, held_park inv, held_dropZeros inv]
    exact h
  | send => exact h
  | change m s mem c =>
    refine .trans ?_ h
    obtain same | ⟨src, v, transfer⟩ := c.held inv mem
    · simp only [later.account, same]
      rfl
    · obtain ⟨rest, before, after⟩ := transfer.account later fun _ => true
      exact after.trans before.symm

omit [DecidableEq V] in
theorem account_within {p q : Nat → Bool} (h : ∀ k, p k → q k) : w.account p ≼ w.account q :=
  sum_within _ fun _ => by grind [zero_within, Within.refl]

end Handoff
