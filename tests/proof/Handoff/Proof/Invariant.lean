import Handoff.Proof.Atoms

/-! What is always true of clocks, slots and tokens. No law of the monoid is needed here. -/

namespace Handoff
variable {V : Type}

/-- Node `dst` has the slot `c` for `src`, by name or parked. Parking does not change this. -/
def System.Open (w : System V) (dst src : NodeId) (c : Clocks) : Prop :=
  (w.node dst).slots.get src = some c ∨
    (c.dck ∈ (w.node dst).parked ∧ w.parkedFor dst c.dck = (src, c.sck))

instance (w : System V) (dst src c) : Decidable (w.Open dst src c) :=
  inferInstanceAs (Decidable (_ ∨ _))

/-- What an acknowledgement means: `dst` awaits no token of `src` below `sck`, and never will. -/
structure Passed (w : System V) (dst src : NodeId) (sck : Nat) : Prop where
  le : sck ≤ (w.node src).sck
  closed : ∀ t ∈ (w.node src).tokens, t.dst = dst → t.clocks.sck < sck → ¬w.Open dst src t.clocks

/-- True of every slot that was ever opened. -/
structure SlotOk (w : System V) (dst src : NodeId) (c : Clocks) : Prop where
  tier : (w.node dst).tier < (w.node src).tier
  dck : c.dck < (w.node dst).dck
  /-- Its number alone names it. So a parked number is filled by no other token. -/
  unique : ∀ src' c', w.Open dst src' c' → c'.dck = c.dck → src' = src ∧ c' = c
  /-- It is an acknowledgement too. So `createtoken` replaces no token that is awaited. -/
  passed : Passed w dst src c.sck

/-- True of every copy of a token. -/
structure TokenOk (w : System V) (t : Token V) : Prop extends SlotOk w t.dst t.src t.clocks where
  src : t.src < w.size
  sck : t.clocks.sck < (w.node t.src).sck
  kept : w.Open t.dst t.src t.clocks → t ∈ (w.node t.src).tokens
  /-- Its source holds no older one for that node. So to acknowledge it says nothing of others. -/
  latest : ∀ u ∈ (w.node t.src).tokens, u.dst = t.dst → u.clocks.sck ≤ t.clocks.sck → u = t

/-- True of the state `s` of node `i`. -/
structure NodeOk (w : System V) (i : NodeId) (s : State V) : Prop where
  id : s.id = i
  apart : s.Apart
  tokens : ∀ t ∈ s.tokens, t.src = i ∧ TokenOk w t
  cached : ∀ t ∈ s.cached, t.src ≠ i ∧ TokenOk w t
  roots : ∀ e ∈ s.roots, e.1 ≠ i ∧ e.1 < w.size ∧ (w.node e.1).tier = 0
  tokensUnique : s.tokens.Pairwise (·.dst ≠ ·.dst)
  cachedUnique : s.cached.Pairwise fun a b => ¬(a.src = b.src ∧ a.dst = b.dst)
  rootsUnique : s.roots.Unique

/-- True of a message however late it arrives. -/
structure MessageOk (w : System V) (m : Message V) : Prop where
  wellFormed : m.wellFormed
  ends : m.sender < w.size ∧ m.receiver < w.size ∧ m.sender ≠ m.receiver
  tiers : m.senderTier = (w.node m.sender).tier ∧ m.receiverTier = (w.node m.receiver).tier
  sck : m.sck ≤ (w.node m.sender).sck
  hasOwn : m.hasOwn → m.receiverTier < m.senderTier
  tokens : ∀ t ∈ m.tokens, (t.src = m.sender ∨ t.dst = m.receiver) ∧ TokenOk w t
  cached : ∀ e ∈ m.cached, e.2.sck < (w.node m.receiver).sck
  vals : ∀ e ∈ m.vals, e.1 < w.size ∧ (w.node e.1).tier = 0
  /-- A slot that can still cause a token is still open. So `createtoken` loses nothing. -/
  slots : ∀ src c, m.slotFor src = some c →
    SlotOk w m.sender src c ∧ (c.sck = (w.node src).sck → w.Open m.sender src c)
  /-- A slot that the message settles is gone for good, or has no token. So `discardtokens` loses
  nothing. -/
  settles : ∀ src c, m.settles src c →
    (c.dck < (w.node m.sender).dck ∧ ¬w.Open m.sender src c) ∨ Passed w m.sender src (c.sck + 1)
  /-- If its clock has passed an open slot, it has the token. So `discardslot` loses nothing. -/
  carries : ∀ t ∈ (w.node m.sender).tokens, t.dst = m.receiver → t.clocks.sck < m.sck →
    t ∈ m.tokens ∨ ¬w.Open m.receiver m.sender t.clocks

structure Invariant (w : System V) : Prop where
  slot : ∀ dst src c, w.Open dst src c → SlotOk w dst src c
  node : ∀ i, NodeOk w i (w.node i)
  sent : ∀ m ∈ w.sent, MessageOk w m

/-- How the nodes may move on without making any of the above false of what already exists. -/
structure Later (w w' : System V) : Prop where
  size : w'.size = w.size
  tier : ∀ i, (w'.node i).tier = (w.node i).tier
  sck : ∀ i, (w.node i).sck ≤ (w'.node i).sck
  dck : ∀ i, (w.node i).dck ≤ (w'.node i).dck
  newSlot : ∀ i src c, w'.Open i src c → w.Open i src c ∨ (w.node i).dck ≤ c.dck
  oldSlot : ∀ i src c, w.Open i src c → w'.Open i src c ∨ c.sck < (w.node src).sck
  newToken : ∀ i, ∀ t ∈ (w'.node i).tokens, t ∈ (w.node i).tokens ∨ (w.node i).sck ≤ t.clocks.sck
  oldToken : ∀ i, ∀ t ∈ (w.node i).tokens, t ∈ (w'.node i).tokens ∨ ¬w.Open t.dst i t.clocks

variable {w w' : System V} {dst src : NodeId} {c : Clocks} {t : Token V}

theorem Later.was_open (l : Later w w') (old : c.dck < (w.node dst).dck) (h : w'.Open dst src c) :
    w.Open dst src c :=
  (l.newSlot _ _ _ h).resolve_right (Nat.not_le.mpr old)

theorem Passed.later {n} (h : Passed w dst src n) (inv : Invariant w) (l : Later w w') :
    Passed w' dst src n where
  le := Nat.le_trans h.le (l.sck _)
  closed t mem same lt slot := by
    have old := (l.newToken _ t mem).resolve_right (by grind [h.le])
    exact h.closed t old same lt (l.was_open (same ▸ ((inv.node _).tokens t old).2.dck) slot)

theorem SlotOk.later (h : SlotOk w dst src c) (inv : Invariant w) (l : Later w w') :
    SlotOk w' dst src c where
  tier := by simpa only [l.tier] using h.tier
  dck := Nat.lt_of_lt_of_le h.dck (l.dck _)
  unique src' c' slot same := h.unique src' c' (l.was_open (same ▸ h.dck) slot) same
  passed := h.passed.later inv l

theorem TokenOk.later (h : TokenOk w t) (inv : Invariant w) (l : Later w w') : TokenOk w' t where
  toSlotOk := h.toSlotOk.later inv l
  src := l.size ▸ h.src
  sck := Nat.lt_of_lt_of_le h.sck (l.sck _)
  kept slot :=
    have old := l.was_open h.dck slot
    (l.oldToken _ t (h.kept old)).resolve_right (· old)
  latest u mem same le := h.latest u ((l.newToken _ u mem).resolve_right (by grind [h.sck])) same le

theorem NodeOk.later {i s} (h : NodeOk w i s) (inv : Invariant w) (l : Later w w') :
    NodeOk w' i s :=
  { h with
    tokens := fun t mem => (h.tokens t mem).imp_right (·.later inv l)
    cached := fun t mem => (h.cached t mem).imp_right (·.later inv l)
    roots := by simpa only [l.size, l.tier] using h.roots }

theorem MessageOk.later {m} (h : MessageOk w m) (inv : Invariant w) (l : Later w w') :
    MessageOk w' m :=
  { h with
    ends := l.size ▸ h.ends
    tiers := by simpa only [l.tier] using h.tiers
    sck := Nat.le_trans h.sck (l.sck _)
    tokens := fun t mem => (h.tokens t mem).imp_right (·.later inv l)
    cached := fun e mem => Nat.lt_of_lt_of_le (h.cached e mem) (l.sck _)
    vals := by simpa only [l.size, l.tier] using h.vals
    slots := fun src c shown =>
      have ⟨ok, still⟩ := h.slots src c shown
      ⟨ok.later inv l, by grind [ok.passed.le, l.sck src, l.oldSlot m.sender src c]⟩
    settles := fun src c a => (h.settles src c a).imp
      (fun ⟨old, closed⟩ => ⟨Nat.lt_of_lt_of_le old (l.dck _), mt (l.was_open old) closed⟩)
      (·.later inv l)
    carries := fun t mem dst passed =>
      have old := (l.newToken _ t mem).resolve_right (by grind [h.sck])
      (h.carries t old dst passed).imp_right <|
        mt (l.was_open (dst ▸ ((inv.node _).tokens t old).2.dck)) }

/-- A node cannot tell whose a parked number is, and need not. -/
theorem Invariant.awaited (inv : Invariant w) (ok : TokenOk w t) :
    w.awaited t ↔ w.Open t.dst t.src t.clocks := by
  have := ok.unique (w.parkedFor t.dst t.clocks.dck).1
    ⟨(w.parkedFor t.dst t.clocks.dck).2, t.clocks.dck⟩
  grind [System.awaited, State.awaits, System.Open, (inv.node t.dst).id]

theorem Invariant.awaits (inv : Invariant w) (ok : TokenOk w t) :
    (w.node dst).awaits t ↔ t.dst = dst ∧ w.Open t.dst t.src t.clocks := by
  grind [inv.awaited ok, System.awaited, State.awaits, (inv.node dst).id]

theorem TokenOk.closed {n} (ok : TokenOk w t) (h : Passed w t.dst t.src n) (lt : t.clocks.sck < n) :
    ¬w.Open t.dst t.src t.clocks :=
  fun slot => h.closed t (ok.kept slot) rfl lt slot

theorem MessageOk.settled {m} (h : MessageOk w m) (ok : TokenOk w t)
    (a : t.dst = m.sender ∧ m.settles t.src t.clocks) : ¬w.Open t.dst t.src t.clocks :=
  (a.1 ▸ h.settles _ _ a.2).elim (·.2) (ok.closed · (Nat.lt_succ_self _))

/-- Once the message's tokens are taken, its clock is as good as an acknowledgement. -/
theorem MessageOk.passed {m} (h : MessageOk w m) (inv : Invariant w)
    (filled : ∀ t ∈ m.tokens, (w.node m.receiver).awaits t = false) :
    Passed w m.receiver m.sender m.sck where
  le := h.sck
  closed t mem dst lt := by
    obtain ⟨src, ok⟩ := (inv.node _).tokens t mem
    grind [h.carries t mem dst lt, filled t, inv.awaits (dst := m.receiver) ok]

theorem Invariant.copy (inv : Invariant w) (h : w.HasCopy t) : TokenOk w t := by
  obtain ⟨i, mem | mem⟩ | ⟨m, sent, mem⟩ := h
  · exact ((inv.node i).tokens t mem).2
  · exact ((inv.node i).cached t mem).2
  · exact ((inv.sent m sent).tokens t mem).2

end Handoff
