import Handoff.Proof.Invariant

/-! The invariant holds at the start, and every step keeps it. -/

namespace Handoff
variable {V : Type} {w w' : System V} {m : Message V} {s : State V}

theorem Later.of_same (size : w'.size = w.size) (slots : w'.Open = w.Open)
    (same : ∀ i, (w'.node i).tier = (w.node i).tier ∧ (w'.node i).sck = (w.node i).sck ∧
      (w'.node i).dck = (w.node i).dck ∧ (w'.node i).tokens = (w.node i).tokens) : Later w w' := by
  constructor <;> simp +contextual [size, slots, same]

theorem open_of_parked {i number : Nat} (parked : number ∈ (w.node i).parked) :
    w.Open i (w.parkedFor i number).1 ⟨(w.parkedFor i number).2, number⟩ :=
  .inr ⟨parked, rfl⟩

theorem open_set {i : NodeId} (slots : s.slots = (w.node i).slots := by rfl)
    (parked : s.parked = (w.node i).parked := by rfl) : (w.set i s).Open = w.Open := by
  funext dst src c
  grind [System.Open]

theorem open_park (inv : Invariant w) (i src : NodeId) : (w.park i src).Open = w.Open := by
  funext dst src' ⟨sck, dck⟩
  simp only [System.Open, System.park, State.park, System.node_set]
  cases slot : (w.node i).slots.get src with
  | none => grind
  | some c => cases c; grind [(inv.node i).apart _ _ slot]

variable [Ops V]

theorem open_add {i : NodeId} {δ : V} : (w.add i δ).Open = w.Open :=
  open_set (i := i) (s := (w.node i).add δ)

theorem open_fill {i : NodeId} {t : Token V} (inv : Invariant w) (ok : TokenOk w t)
    (awaits : (w.node i).awaits t) (dst src c) : (w.set i ((w.node i).fill t)).Open dst src c ↔
      w.Open dst src c ∧ ¬(dst = i ∧ src = t.src ∧ c = t.clocks) := by
  obtain ⟨rfl, slot⟩ := (inv.awaits ok).mp awaits
  have := ok.unique src c
  have := (inv.node t.dst).apart src c
  simp only [System.Open, State.fill] at *
  grind

theorem MaySend.wellFormed (h : MaySend (w.node m.sender) m) (inv : Invariant w)
    (tier : m.receiverTier = (w.node m.receiver).tier) : m.wellFormed := by
  have node := inv.node m.sender
  have header := h.header
  simp only [Message.wellFormed, Bool.and_eq_true, decide_eq_true_eq, List.all_eq_true,
    Option.all_eq_true, Option.isSome_iff_exists]
  refine ⟨⟨⟨⟨⟨⟨⟨⟨h.noRepeats, h.parks⟩, ?_⟩, ?_⟩, ?_⟩, ?_⟩, ?_⟩, fun e mem c slot => ?_⟩,
    fun t mem => ?_⟩
  · exact header.2.1 ▸ h.hasOwn
  · exact fun ⟨x, a⟩ => by grind [h.val x a]
  · exact fun ⟨x, a⟩ => by grind [h.below x a]
  · cases a : m.vals with
    | nil => simp
    | cons e => grind [h.vals e (by simp [a])]
  · cases a : m.cached with
    | nil => simp
    | cons e => grind [h.cached e (by simp [a])]
  · have ok := inv.slot m.sender e.1 c (.inl (h.slots e mem ▸ slot))
    grind [ok.dck, ok.tier, h.dck]
  · obtain ⟨mem, _⟩ | ⟨mem, _⟩ := h.tokens t mem
    · obtain ⟨_, ok⟩ := node.tokens t mem
      grind [ok.tier, ok.sck]
    · obtain ⟨_, ok⟩ := node.cached t mem
      grind [ok.tier]

theorem MaySend.shown (h : MaySend (w.node m.sender) m) {src c} (a : m.slotFor src = some c) :
    w.Open m.sender src c :=
  .inl (h.slots _ (Table.mem_of_get (Option.join_eq_some_iff.mp a))).symm

theorem MaySend.passes (h : MaySend (w.node m.sender) m) (inv : Invariant w) {src c}
    (a : m.passes src c) :
    c.dck < (w.node m.sender).dck ∧ (w.node m.sender).slots.get src ≠ some c := by
  have dck := h.dck
  have report {r} (a : m.slots.get src = some r) : r = (w.node m.sender).slots.get src :=
    h.slots _ (Table.mem_of_get a)
  unfold Message.passes at a
  split at a
  next slot shown => grind [(inv.slot _ src slot (.inl (report shown).symm)).dck, report shown]
  next shown => grind [report shown, Table.get]
  next hidden => grind [h.coversAll (by grind) src hidden]

theorem MaySend.settles (h : MaySend (w.node m.sender) m) (may : MaySettle w m) (inv : Invariant w)
    (src c) (a : m.settles src c) :
    (c.dck < (w.node m.sender).dck ∧ ¬w.Open m.sender src c) ∨
      Passed w m.sender src (c.sck + 1) := by
  have lower {n} (p : Passed w m.sender src n) (lt : c.sck < n) :
      Passed w m.sender src (c.sck + 1) :=
    ⟨Nat.le_trans lt p.le, fun t mem dst _ => p.closed t mem dst (by omega)⟩
  unfold Message.settles at a
  split at a
  · simp only [Bool.or_eq_true, Option.any_eq_true, decide_eq_true_eq] at a
    obtain ⟨n, entry, lt⟩ | ⟨slot, shown, lt⟩ := a
    · obtain ⟨t, copy, dst, spent, ⟨⟩⟩ := may.acknowledged _ (Table.mem_of_get entry)
      have ok := inv.copy copy
      exact .inr (lower ⟨ok.sck, fun u mem => by grind [ok.latest u mem, inv.awaited ok]⟩ lt)
    · exact .inr (lower (inv.slot _ _ _ (h.shown shown)).passed lt)
  next off =>
    obtain ⟨old, unnamed⟩ := h.passes inv a
    refine .inl ⟨old, fun slot => ?_⟩
    obtain ⟨parked, whose⟩ := slot.resolve_left unnamed
    simpa [whose, a] using may.parked (by simpa using off) _ parked

theorem MaySend.ok (h : MaySend (w.node m.sender) m) (may : MaySettle w m) (inv : Invariant w)
    (routes : w.Routes m) : MessageOk w m := by
  obtain ⟨ends, tier⟩ := routes
  have node := inv.node m.sender
  have header := h.header
  exact {
    wellFormed := h.wellFormed inv tier
    ends
    tiers := ⟨header.2.1, tier⟩
    sck := Nat.le_of_eq header.2.2
    hasOwn := header.2.1 ▸ h.hasOwn
    tokens := fun t mem => by grind [h.tokens t mem, node.tokens t, node.cached t]
    cached := fun e mem => by
      obtain ⟨_, t, held, src, rfl⟩ := h.cached e mem
      exact src ▸ (node.cached t held).2.sck
    vals := fun e mem => by
      obtain ⟨_, _, y, mem, _⟩ := h.vals e mem
      grind [node.roots (e.1, y)]
    slots := fun src c a => ⟨inv.slot _ _ _ (h.shown a), fun _ => h.shown a⟩
    settles := h.settles may inv
    carries := fun t mem dst _ => by
      obtain ⟨src, ok⟩ := node.tokens t mem
      exact .inl (h.ownToken (by grind [ok.tier]) t mem dst) }

theorem Change.later (c : Change m (w.node m.receiver) s) (inv : Invariant w) (ok : MessageOk w m) :
    Later w (w.set m.receiver s) := by
  have node := inv.node m.receiver
  have id := node.id
  cases c with
  | fill t mem awaits =>
    have := (ok.tokens t mem).2.sck
    constructor <;> try simp only [open_fill inv (ok.tokens t mem).2 awaits]
    all_goals grind [State.fill]
  | discardSlot =>
    have := ok.sck
    constructor <;> grind [System.Open]
  | createSlot => constructor <;> grind [System.Open]
  | discardTokens stays settled =>
    have gone t (mem : t ∈ (w.node m.receiver).tokens) (a : stays t = false) :
        ¬w.Open t.dst m.receiver t.clocks :=
      (node.tokens t mem).1 ▸ ok.settled (node.tokens t mem).2 ((settled t).mp a)
    constructor <;> try rw [open_set]
    all_goals grind
  | createToken c _ _ shown now split =>
    clear split
    have gone := (id ▸ ok.slots _ c shown).1.passed.closed
    have old t (mem : t ∈ (w.node m.receiver).tokens) : t.clocks.sck < c.sck := by
      grind [(node.tokens t mem).1, (node.tokens t mem).2.sck]
    constructor <;> try rw [open_set]
    all_goals grind
  | entry | sumRoots | raiseBelow | raiseVal | cache => exact .of_same rfl open_set (by grind)

theorem Change.slotOk (c : Change m (w.node m.receiver) s) (inv : Invariant w) (ok : MessageOk w m)
    (dst src c') (slot : (w.set m.receiver s).Open dst src c') :
    SlotOk (w.set m.receiver s) dst src c' := by
  have later := c.later inv ok
  by_cases old : w.Open dst src c'
  · exact (inv.slot _ _ _ old).later inv later
  cases c with
  | fill t mem awaits => exact absurd ((open_fill inv (ok.tokens t mem).2 awaits ..).mp slot).1 old
  | discardSlot => grind [System.Open]
  | createSlot hasOwn _ filled =>
    obtain ⟨rfl, rfl, rfl⟩ :
        dst = m.receiver ∧ src = m.sender ∧ c' = ⟨m.sck, (w.node m.receiver).dck⟩ := by
      grind [System.Open]
    refine ⟨?_, by simp, fun src c => ?_, (ok.passed inv filled).later inv later⟩
    · simpa only [later.tier, ok.tiers] using ok.hasOwn hasOwn
    · have := fun a => (inv.slot m.receiver src c a).dck
      grind [System.Open]
  | _ => rw [open_set] at slot; exact absurd slot old

theorem Change.nodeOk (c : Change m (w.node m.receiver) s) (inv : Invariant w)
    (ok : MessageOk w m) : NodeOk (w.set m.receiver s) m.receiver s := by
  have later := c.later inv ok
  have node := (inv.node m.receiver).later inv later
  have ok' := ok.later inv later
  have id := node.id
  have ends := ok.ends
  cases c with
  | fill | discardSlot =>
    exact { node with apart := fun src c => by grind [node.apart src c, State.fill] }
  | entry e mem other =>
    exact { node with
      rootsUnique := node.rootsUnique.put
      roots := fun e' a =>
        (Table.mem_put a).elim (· ▸ ⟨id ▸ other, ok'.vals e mem⟩) (node.roots _) }
  | sumRoots | raiseBelow | raiseVal => exact { node with }
  | createSlot =>
    have fresh : (w.node m.receiver).dck ∉ (w.node m.receiver).parked := fun parked =>
      Nat.lt_irrefl _ (inv.slot _ _ _ (open_of_parked parked)).dck
    exact { node with apart := fun src c => by grind [node.apart src c] }
  | discardTokens =>
    exact { node with
      tokens := fun t mem => node.tokens t (List.mem_filter.mp mem).1
      cached := fun t mem => node.cached t (List.mem_filter.mp mem).1
      tokensUnique := node.tokensUnique.filter _
      cachedUnique := node.cachedUnique.filter _ }
  | createToken c _ _ shown now split =>
    clear split
    refine { node with
      tokensUnique := .cons (by grind) (node.tokensUnique.filter _)
      tokens := List.forall_mem_cons.mpr
        ⟨⟨id, (ok'.slots _ c shown).1, ?_, ?_, ?_, ?_⟩,
          fun t mem => node.tokens t (List.mem_filter.mp mem).1⟩ }
    all_goals grind
  | cache t mem other =>
    exact { node with
      cachedUnique := .cons (by grind) (node.cachedUnique.filter _)
      cached := List.forall_mem_cons.mpr ⟨⟨by grind [(ok.tokens t mem).1], (ok'.tokens t mem).2⟩,
        fun t mem => node.cached t (List.mem_filter.mp mem).1⟩ }

variable [DecidableEq V]

theorem Atom.later (atom : Atom w w') (inv : Invariant w) : Later w w' := by
  cases atom with
  | add => exact .of_same rfl open_add (by grind [System.node_add, State.add])
  | park => exact .of_same rfl (open_park inv ..) (by grind [System.node_park, State.park])
  | dropZeros => exact .of_same rfl open_set (by grind [State.dropZeros])
  | send => exact .of_same rfl rfl (by simp [System.send])
  | change m s mem c => exact c.later inv (inv.sent m mem)

theorem Invariant.atom (inv : Invariant w) (atom : Atom w w') : Invariant w' := by
  have later := atom.later inv
  have slot (same : w'.Open = w.Open) dst src c (a : w'.Open dst src c) :=
    (inv.slot dst src c (same ▸ a)).later inv later
  have node i := (inv.node i).later inv later
  have set {i s} (ok : NodeOk w' i s) j : NodeOk w' j ((w.set i s).node j) := by grind
  have sent m mem := (inv.sent m mem).later inv later
  cases atom with
  | add i δ => exact ⟨slot open_add, set (s := (w.node i).add δ) { node i with }, sent⟩
  | park i src =>
    refine ⟨slot (open_park inv ..), set (s := (w.node i).park src) ?_, sent⟩
    refine { node i with apart := fun other c => ?_ }
    have unique c' a b := (inv.slot i src c' (.inl a)).unique other c (.inl b)
    have := (node i).apart other c
    simp only [State.park, List.mem_append, Option.mem_toList, Option.map_eq_some_iff]
    grind
  | dropZeros i =>
    exact ⟨slot open_set, set { node i with
      roots := fun e mem => (node i).roots e (List.mem_filter.mp mem).1
      rootsUnique := (node i).rootsUnique.filter _ }, sent⟩
  | send m routes may settle =>
    exact ⟨slot rfl, node,
      List.forall_mem_cons.mpr ⟨(may.ok settle inv routes).later inv later, sent⟩⟩
  | change m s mem c =>
    exact ⟨c.slotOk inv (inv.sent m mem), set (c.nodeOk inv (inv.sent m mem)), sent⟩

omit [DecidableEq V] in
theorem Invariant.init (size : Nat) (tier : NodeId → Nat) :
    Invariant (.init size tier : System V) :=
  ⟨by simp [System.Open, System.init, State.init, Table.get],
    fun i => by constructor <;> simp [System.init, State.init, State.Apart], nofun⟩

/-- What each atom keeps while the invariant holds, any run keeps. -/
theorem Steps.preserves {P : System V → Prop} (steps : Steps w w') (inv : Invariant w) (h : P w)
    (atom : ∀ {w w'}, Invariant w → P w → Atom w w' → P w') : Invariant w' ∧ P w' := by
  have next {w w'} (h : Invariant w ∧ P w) (a : Atom w w') : Invariant w' ∧ P w' :=
    ⟨h.1.atom a, atom h.1 h.2 a⟩
  let At (w : System V) (i s) := Invariant (w.set i s) ∧ P (w.set i s)
  have change {w m} (mem : m ∈ w.sent) {s s'} (h : At w m.receiver s) (c : Change m s s') :
      At w m.receiver s' := by
    simpa [At] using next h (.change m s' mem (by simpa using c))
  induction steps with
  | refl => exact ⟨inv, h⟩
  | @tail w _ _ step ih =>
    cases step with
    | add i δ a => exact next ih (.add i δ a)
    | park i src => exact next ih (.park i src)
    | send m a b c => exact next ih (.send m a b c)
    | deliver m policy mem =>
      exact merge_induction (P := At w m.receiver) (change mem) policy (by simpa [At] using ih)
        (ih.1.node _).apart
    | partly m s mem step =>
      exact step.induction (P := At w m.receiver) (change mem) (by simpa [At] using ih)

theorem Steps.invariant (steps : Steps w w') (inv : Invariant w) : Invariant w' :=
  (steps.preserves (P := fun _ => True) inv trivial fun _ _ _ => trivial).1

theorem Reachable.invariant (h : Reachable w) : Invariant w :=
  let ⟨size, tier, steps⟩ := h
  steps.invariant (.init size tier)

end Handoff
