import Handoff.Proof.Reads

/-! A homomorphism, applied to every value, keeps all that is known of a system. -/

namespace Handoff
variable {V W : Type} {f : V → W} {w : System V} {m : Message V} {s : State V} {t : Token V}

theorem Passed.map {dst src n} (h : Passed w dst src n) (f : V → W) : Passed (w.map f) dst src n :=
  ⟨h.le, List.forall_mem_map.mpr h.closed⟩

theorem SlotOk.map {dst src c} (h : SlotOk w dst src c) (f : V → W) : SlotOk (w.map f) dst src c :=
  ⟨h.tier, h.dck, h.unique, h.passed.map f⟩

theorem TokenOk.map (h : TokenOk w t) (f : V → W) : TokenOk (w.map f) (t.map f) :=
  ⟨h.toSlotOk.map f, h.src, h.sck, fun slot => List.mem_map_of_mem (h.kept slot),
    List.forall_mem_map.mpr fun u mem dst le => congrArg _ (h.latest u mem dst le)⟩

theorem noRepeats_map : (m.map f).NoRepeats ↔ m.NoRepeats := by
  simp only [Message.NoRepeats, Message.map, List.pairwise_map]
  rfl

theorem wellFormed_map : (m.map f).wellFormed = m.wellFormed := by
  simp only [Message.wellFormed, noRepeats_map]
  simp only [Message.map, Option.isSome_map, List.isEmpty_map, List.all_map]
  rfl

theorem NodeOk.map {i} (h : NodeOk w i s) (f : V → W) : NodeOk (w.map f) i (s.map f) where
  id := h.id
  apart := h.apart
  tokens := List.forall_mem_map.mpr fun t mem => (h.tokens t mem).imp_right (·.map f)
  cached := List.forall_mem_map.mpr fun t mem => (h.cached t mem).imp_right (·.map f)
  roots := List.forall_mem_map.mpr h.roots
  tokensUnique := List.pairwise_map.mpr h.tokensUnique
  cachedUnique := List.pairwise_map.mpr h.cachedUnique
  rootsUnique := List.pairwise_map.mpr h.rootsUnique

theorem MessageOk.map (h : MessageOk w m) (f : V → W) : MessageOk (w.map f) (m.map f) :=
  { h with
    wellFormed := wellFormed_map.trans h.wellFormed
    tokens := List.forall_mem_map.mpr fun t mem => (h.tokens t mem).imp_right (·.map f)
    vals := List.forall_mem_map.mpr h.vals
    slots := fun src c shown => (h.slots src c shown).imp_left (·.map f)
    settles := fun src c a => (h.settles src c a).imp_right (·.map f)
    carries := List.forall_mem_map.mpr fun t mem dst passed =>
      (h.carries t mem dst passed).imp_left List.mem_map_of_mem }

theorem Invariant.map (inv : Invariant w) (f : V → W) : Invariant (w.map f) :=
  ⟨fun dst src c slot => (inv.slot dst src c slot).map f, fun i => (inv.node i).map f,
    List.forall_mem_map.mpr fun m mem => (inv.sent m mem).map f⟩

variable [Ops V] [Ops W] (hom : Homomorphism f) {x y : V}
include hom

theorem sum_map {α : Type} (xs : List α) (g : α → V) :
    sum (xs.map fun a => f (g a)) = f (sum (xs.map g)) := by
  induction xs <;> simp [*, hom.zero, hom.plus]

theorem Homomorphism.comp {U : Type} [Ops U] {g : U → V} (first : Homomorphism g) :
    Homomorphism (f ∘ g) := by
  constructor <;> simp [first.zero, first.plus, first.join, hom.zero, hom.plus, hom.join]

theorem total_map (w : System V) : (w.map f).total = f w.total := by
  simp only [System.total, System.map, List.map_map, ← sum_map hom]
  rfl

theorem held_map (i : NodeId) : (w.map f).held i = f (w.held i) := by
  rw [System.held, System.held, hom.plus, ← sum_map hom]
  show _ ⊞ sum (List.map _ (List.filter _ (List.map _ _))) = _
  rw [List.filter_map, List.map_map]
  rfl

theorem conserved_map (h : sumTo w.size w.held = w.total) :
    sumTo (w.map f).size (w.map f).held = (w.map f).total := by
  rw [total_map hom, ← h, ← sum_map hom]
  exact sumTo_congr fun i _ => held_map hom i

theorem under_map (k : Nat) : (w.map f).under k = f (w.under k) := by
  refine (sumTo_congr fun i _ => ?_).trans (sum_map hom _ _)
  rw [held_map hom, apply_ite f, hom.zero]
  rfl

theorem sumRoots_map (s : State V) :
    (s.map f).own ⊞ sum ((s.map f).roots.map (·.2)) = f (s.own ⊞ sum (s.roots.map (·.2))) := by
  simp only [State.map, hom.plus, ← sum_map hom, List.map_map]
  rfl

theorem Le.map (h : x ⊑ y) : f x ⊑ f y := (hom.join x y).symm.trans (congrArg f h)

variable (monotone : KeepsMonotone f)
include monotone

theorem Shows.map (h : Shows x y) : Shows (f x) (f y) := by
  grind [Shows, KeepsMonotone, Le.map hom (x := x) (y := y)]

variable [Laws V] [Laws W]

theorem Within.map (h : x ≼ y) : f x ≼ f y := by
  by_cases on : Ops.monotone V = true
  · exact (Shows.map hom monotone (.inr ⟨on, h.le⟩)).within
  · obtain ⟨z, rfl⟩ : ∃ z, x ⊞ z = y := by simpa [Within, on] using h
    exact hom.plus x z ▸ within_plus ..

theorem History.map {past : V → Prop} {own : V} (h : History past own) :
    History (fun x => ∃ y, past y ∧ Shows x (f y)) (f own) where
  now := ⟨own, h.now, .inl rfl⟩
  within := fun ⟨_, a, shows⟩ => shows.within.trans ((h.within a).map hom monotone)
  shows := fun a ⟨y, b, shows⟩ => ⟨y, b, (History.start _).shows a shows⟩
  chain := fun off ⟨x, a, _⟩ ⟨y, b, _⟩ => by
    cases on : Ops.monotone V
    · have := (h.chain on a b).imp (·.map hom monotone) (·.map hom monotone)
      grind [Shows]
    · grind [Shows, monotone on, Within.refl]

theorem Sound.map (h : Sound w) : Sound (w.map f) := by
  obtain ⟨inv, conserved, past, b⟩ := h
  have under {x k} (a : x ≼ w.under k) : f x ≼ (w.map f).under k :=
    under_map hom k ▸ a.map hom monotone
  refine ⟨inv.map f, conserved_map hom conserved, fun r x => ∃ y, past r y ∧ Shows x (f y),
    fun r root => (b.history r root).map hom monotone, fun i => ?_,
    List.forall_mem_map.mpr fun m mem => ?_⟩
  · have node := b.node i
    exact ⟨under node.val, under node.below,
      fun root => sumRoots_map hom (w.node i) ▸ (node.root root).map hom monotone,
      List.forall_mem_map.mpr fun e mem => ⟨_, node.roots e mem, .inl rfl⟩⟩
  · have message := b.sent m mem
    refine ⟨fun _ a => ?_, fun _ a => ?_,
      List.forall_mem_map.mpr fun e mem => ⟨_, message.vals e mem, .inl rfl⟩⟩
    all_goals obtain ⟨x, shown, rfl⟩ := Option.map_eq_some_iff.mp a
    · exact (message.val x shown).imp_right under
    · exact under (message.below x shown)

end Handoff
