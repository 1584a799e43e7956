import Handoff.Proof.Invariant

/-! The invariant holds at the start, and every step keeps it. -/

namespace Handoff
variable {V : Type} {w w' : System V} {m : Message V} {s : State V}

theorem Later.of_same (size : w'.size = w.size)
    (same : ∀ i, (w'.node i).tier = (w.node i).tier ∧ (w'.node i).sck = (w.node i).sck ∧
      (w'.node i).dck = (w.node i).dck ∧ (w'.node i).slots = (w.node i).slots ∧
      (w'.node i).tokens = (w.node i).tokens) : Later w w' := by
  constructor <;> simp +contextual [size, same]

variable [Ops V]

theorem MaySend.wellFormed (h : MaySend (w.node m.sender) m) (inv : Invariant w)
    (tier : m.receiverTier = (w.node m.receiver).tier) : m.wellFormed := by
  have node := inv.node m.sender
  have header := h.header
  simp only [Message.wellFormed, Bool.and_eq_true, decide_eq_true_eq, List.all_eq_true,
    Option.all_eq_true, Option.isSome_iff_exists]
  refine ⟨⟨⟨⟨⟨⟨⟨h.noRepeats, ?_⟩, ?_⟩, ?_⟩, ?_⟩, ?_⟩, fun e mem c slot => ?_⟩, fun t mem => ?_⟩
  · exact header.2.1 ▸ h.hasOwn
  · exact fun ⟨x, a⟩ => by grind [h.val x a]
  · exact fun ⟨x, a⟩ => by grind [h.below x a]
  · cases a : m.vals with
    | nil => simp
    | cons e => grind [h.vals e (by simp [a])]
  · cases a : m.cached with
    | nil => simp
    | cons e => grind [h.cached e (by simp [a])]
  · grind [node.slots e.1 c (h.slots e mem ▸ slot), h.dck]
  · obtain ⟨mem, _⟩ | ⟨mem, _⟩ := h.tokens t mem
    · obtain ⟨_, ⟨⟩⟩ := node.tokens t mem
      grind
    · obtain ⟨_, ⟨⟩⟩ := node.cached t mem
      grind

theorem MaySend.ok (h : MaySend (w.node m.sender) m) (inv : Invariant w)
    (ends : m.sender < w.size ∧ m.receiver < w.size ∧ m.sender ≠ m.receiver)
    (tier : m.receiverTier = (w.node m.receiver).tier) : MessageOk w m := by
  have node := inv.node m.sender
  have header := h.header
  have report {src r} (a : m.slots.get src = some r) : r = (w.node m.sender).slots.get src :=
    h.slots _ (Table.mem_of_get a)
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
    slots := fun src c a => by
      have slot := (report (Option.join_eq_some_iff.mp a)).symm
      exact ⟨(node.slots src c slot).2.1, fun _ => slot⟩
    settles := fun src c a => by
      have dck := h.dck
      unfold Message.settles at a
      split at a
      next slot shown => grind [node.slots src slot (report shown).symm, report shown]
      next shown => grind [report shown]
      next hidden => grind [h.coversAll (by grind) src hidden]
    carries := fun t mem dst _ => by
      obtain ⟨src, ok⟩ := node.tokens t mem
      exact .inl (h.ownToken (by grind [ok.tier]) t mem dst) }

variable [DecidableEq V]

theorem Change.later (c : Change m (w.node m.receiver) s) (inv : Invariant w) (ok : MessageOk w m) :
    Later w (w.set m.receiver s) := by
  have node := inv.node m.receiver
  have id := node.id
  cases c with
  | fill t mem =>
    have := (ok.tokens t mem).2.sck
    constructor <;> grind
  | discardSlot =>
    have := ok.sck
    constructor <;> grind
  | createSlot => constructor <;> grind
  | discardTokens stays settled =>
    have gone t (mem : t ∈ (w.node m.receiver).tokens) (a : stays t = false) :
        (w.node t.dst).slots.get m.receiver ≠ some t.clocks := by
      grind [ok.settles _ _ (settled t a).2, settled t a, node.tokens t mem]
    constructor <;> grind
  | createToken c shown now =>
    have slot := (ok.slots _ c shown).2 (by rw [id, now])
    have old t (mem : t ∈ (w.node m.receiver).tokens) : t.clocks.sck < c.sck := by
      grind [(node.tokens t mem).1, (node.tokens t mem).2.sck]
    constructor <;> grind
  | entry | aggregate | cache => exact .of_same rfl (by grind)

theorem Change.nodeOk (c : Change m (w.node m.receiver) s) (inv : Invariant w)
    (ok : MessageOk w m) : NodeOk (w.set m.receiver s) m.receiver s := by
  have later := c.later inv ok
  have node := (inv.node m.receiver).later later
  have ok' := ok.later inv later
  have id := node.id
  have ends := ok.ends
  cases c with
  | fill | discardSlot => exact { node with slots := fun src c a => node.slots src c (by grind) }
  | entry e mem other =>
    exact { node with
      rootsUnique := node.rootsUnique.put
      roots := fun e' a =>
        (Table.mem_put a).elim (· ▸ ⟨id ▸ other, ok'.vals e mem⟩) (node.roots _) }
  | aggregate => exact { node with }
  | createSlot hasOwn =>
    exact { node with
      slots := fun src c a => by
        have := (inv.node m.receiver).slots src c
        have := And.intro ok.sck (And.intro ok.tiers (ok.hasOwn hasOwn))
        grind }
  | discardTokens =>
    exact { node with
      tokens := fun t mem => node.tokens t (List.mem_filter.mp mem).1
      cached := fun t mem => node.cached t (List.mem_filter.mp mem).1
      tokensUnique := node.tokensUnique.filter _
      cachedUnique := node.cachedUnique.filter _ }
  | createToken c shown now =>
    have slot := (inv.node _).slots _ c ((ok.slots _ c shown).2 (by rw [id, now]))
    refine { node with
      tokensUnique := .cons (by grind) (node.tokensUnique.filter _)
      tokens := List.forall_mem_cons.mpr
        ⟨⟨id, ?_⟩, fun t mem => node.tokens t (List.mem_filter.mp mem).1⟩ }
    constructor <;> grind
  | cache t mem other =>
    exact { node with
      cachedUnique := .cons (by grind) (node.cachedUnique.filter _)
      cached := List.forall_mem_cons.mpr ⟨⟨by grind [(ok.tokens t mem).1], (ok'.tokens t mem).2⟩,
        fun t mem => node.cached t (List.mem_filter.mp mem).1⟩ }

theorem Atom.later (atom : Atom w w') (inv : Invariant w) : Later w w' := by
  cases atom with
  | add => exact .of_same rfl (by grind [System.node_add, State.add])
  | send => exact .of_same rfl (by simp [System.send])
  | change m s mem c => exact c.later inv (inv.sent m mem)

theorem Invariant.atom (inv : Invariant w) (atom : Atom w w') : Invariant w' := by
  have later := atom.later inv
  have node i := (inv.node i).later later
  have sent m mem := (inv.sent m mem).later inv later
  cases atom with
  | add i δ =>
    refine ⟨fun j => ?_, sent⟩
    rw [System.node_add]
    split
    next same => exact same.symm ▸ ({ node i with } : NodeOk _ i ((w.node i).add δ))
    next => exact node j
  | send m a b c tier may =>
    exact ⟨node, List.forall_mem_cons.mpr ⟨(may.ok inv ⟨a, b, c⟩ tier).later inv later, sent⟩⟩
  | change m s mem c =>
    refine ⟨fun j => ?_, sent⟩
    rw [System.node_set]
    split
    next same => exact same ▸ c.nodeOk inv (inv.sent m mem)
    next => exact node j

omit [DecidableEq V] in
theorem Invariant.init (size : Nat) (tier : NodeId → Nat) :
    Invariant (.init size tier : System V) :=
  ⟨fun i => by constructor <;> simp [System.init, State.init, Table.get], nofun⟩

theorem Reachable.invariant (h : Reachable w) : Invariant w :=
  let ⟨size, tier, steps⟩ := h
  steps.preserves Invariant.atom (.init size tier)

theorem Steps.not_awaited {t : Token V} (steps : Steps w w') (inv : Invariant w) (ok : TokenOk w t)
    (closed : w.awaited t = false) : w'.awaited t = false := by
  refine (steps.preserves (P := fun w => Invariant w ∧ TokenOk w t ∧ w.awaited t = false)
    (fun ⟨inv, ok, closed⟩ atom => ?_) ⟨inv, ok, closed⟩).2.2
  have later := atom.later inv
  refine ⟨inv.atom atom, ok.later later, ?_⟩
  rw [(inv.atom atom).awaited]
  rw [inv.awaited] at closed
  grind [later.newSlot t.dst t.src t.clocks, ok.dck]

end Handoff
