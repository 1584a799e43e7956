import Handoff.Proof.Atoms

/-! What is always true of clocks, slots and tokens. No law of the monoid is needed here. -/

namespace Handoff
variable {V : Type}

/-- True of every copy of a token. -/
structure TokenOk (w : System V) (t : Token V) : Prop where
  src : t.src < w.size
  tier : (w.node t.dst).tier < (w.node t.src).tier
  sck : t.clocks.sck < (w.node t.src).sck
  dck : t.clocks.dck < (w.node t.dst).dck
  kept : (w.node t.dst).slots.get t.src = some t.clocks → t ∈ (w.node t.src).tokens

/-- True of the state `s` of node `i`. -/
structure NodeOk (w : System V) (i : NodeId) (s : State V) : Prop where
  id : s.id = i
  slots : ∀ src c, s.slots.get src = some c →
    c.dck < s.dck ∧ c.sck ≤ (w.node src).sck ∧ s.tier < (w.node src).tier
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
  slots : ∀ src c, m.slotFor src = some c → c.sck ≤ (w.node src).sck ∧
    (c.sck = (w.node src).sck → (w.node m.sender).slots.get src = some c)
  /-- A slot that the message settles is gone for good. So `discardtokens` loses nothing. -/
  settles : ∀ src c, m.settles src c →
    c.dck < (w.node m.sender).dck ∧ (w.node m.sender).slots.get src ≠ some c
  /-- If its clock has passed an open slot, it has the token. So `discardslot` loses nothing. -/
  carries : ∀ t ∈ (w.node m.sender).tokens, t.dst = m.receiver → t.clocks.sck < m.sck →
    t ∈ m.tokens ∨ (w.node m.receiver).slots.get m.sender ≠ some t.clocks

structure Invariant (w : System V) : Prop where
  node : ∀ i, NodeOk w i (w.node i)
  sent : ∀ m ∈ w.sent, MessageOk w m

/-- How the nodes may move on without making any of the above false of what already exists. -/
structure Later (w w' : System V) : Prop where
  size : w'.size = w.size
  tier : ∀ i, (w'.node i).tier = (w.node i).tier
  sck : ∀ i, (w.node i).sck ≤ (w'.node i).sck
  dck : ∀ i, (w.node i).dck ≤ (w'.node i).dck
  newSlot : ∀ i src c, (w'.node i).slots.get src = some c →
    (w.node i).slots.get src = some c ∨ (w.node i).dck ≤ c.dck
  oldSlot : ∀ i src c, (w.node i).slots.get src = some c →
    (w'.node i).slots.get src = some c ∨ c.sck < (w.node src).sck
  newToken : ∀ i, ∀ t ∈ (w'.node i).tokens, t ∈ (w.node i).tokens ∨ (w.node i).sck ≤ t.clocks.sck
  oldToken : ∀ i, ∀ t ∈ (w.node i).tokens,
    t ∈ (w'.node i).tokens ∨ (w.node t.dst).slots.get i ≠ some t.clocks

variable {w w' : System V}

theorem TokenOk.later {t : Token V} (h : TokenOk w t) (l : Later w w') : TokenOk w' t where
  src := l.size ▸ h.src
  tier := by simpa only [l.tier] using h.tier
  sck := Nat.lt_of_lt_of_le h.sck (l.sck _)
  dck := Nat.lt_of_lt_of_le h.dck (l.dck _)
  kept slot := by
    have old := (l.newSlot _ _ _ slot).resolve_right (Nat.not_le.mpr h.dck)
    exact (l.oldToken _ t (h.kept old)).resolve_right (· old)

theorem NodeOk.later {i s} (h : NodeOk w i s) (l : Later w w') : NodeOk w' i s :=
  { h with
    slots := fun src c slot => by grind [h.slots src c slot, l.sck src, l.tier src]
    tokens := fun t mem => (h.tokens t mem).imp_right (·.later l)
    cached := fun t mem => (h.cached t mem).imp_right (·.later l)
    roots := by simpa only [l.size, l.tier] using h.roots }

theorem MessageOk.later {m} (h : MessageOk w m) (inv : Invariant w) (l : Later w w') :
    MessageOk w' m :=
  { h with
    ends := l.size ▸ h.ends
    tiers := by simpa only [l.tier] using h.tiers
    sck := Nat.le_trans h.sck (l.sck _)
    tokens := fun t mem => (h.tokens t mem).imp_right (·.later l)
    cached := fun e mem => Nat.lt_of_lt_of_le (h.cached e mem) (l.sck _)
    vals := by simpa only [l.size, l.tier] using h.vals
    slots := fun src c slot => by grind [h.slots src c slot, l.sck src, l.oldSlot m.sender src c]
    settles := fun src c a => by grind [h.settles src c a, l.dck m.sender, l.newSlot m.sender src c]
    carries := fun t mem dst passed => by
      have old := (l.newToken _ t mem).resolve_right (by grind [h.sck])
      grind [h.carries t old dst passed, ((inv.node _).tokens t old).2.dck,
        l.newSlot m.receiver m.sender t.clocks] }

theorem Invariant.awaited (inv : Invariant w) (t : Token V) :
    w.awaited t = decide ((w.node t.dst).slots.get t.src = some t.clocks) := by
  simp [System.awaited, State.awaits, (inv.node t.dst).id]

theorem Invariant.copy (inv : Invariant w) {t : Token V} (h : w.HasCopy t) : TokenOk w t := by
  obtain ⟨i, mem | mem⟩ | ⟨m, sent, mem⟩ := h
  · exact ((inv.node i).tokens t mem).2
  · exact ((inv.node i).cached t mem).2
  · exact ((inv.sent m sent).tokens t mem).2

end Handoff
