import Handoff.Proof.Map

/-! Whatever a node does before it applies a homomorphism, its image could have done after. -/

namespace Handoff
variable {V W : Type} [Ops V] [Ops W] {f : V → W} {m : Message V} {s s' : State V}

theorem Table.get_map (table : Table V) (hom : Homomorphism f) (key : NodeId) :
    (get (table.map fun e => (e.1, f e.2)) key).getD zero = f ((table.get key).getD zero) := by
  induction table <;> grind [get, hom.zero]

omit [Ops V] [Ops W] in
theorem System.map_set {w : System V} {i : NodeId} :
    (w.set i s).map f = (w.map f).set i (s.map f) := by
  simp [System.map, System.set, apply_ite (State.map f)]

omit [Ops V] [Ops W] in
theorem System.map_map {U : Type} (w : System V) (g : W → U) :
    (w.map f).map g = w.map (g ∘ f) := by
  simp only [System.map, State.map, Message.map, List.map_map, Option.map_map, Function.comp_def]
  rfl

omit [Ops V] [Ops W] in
theorem MaySettle.map {w : System V} (h : MaySettle w m) : MaySettle (w.map f) (m.map f) where
  parked := h.parked
  acknowledged entry mem :=
    have ⟨t, copy, rest⟩ := h.acknowledged entry mem
    ⟨t.map f, copy.imp (.imp fun _ => .imp List.mem_map_of_mem List.mem_map_of_mem)
      fun ⟨m, sent, mem⟩ => ⟨m.map f, List.mem_map_of_mem sent, List.mem_map_of_mem mem⟩, rest⟩

theorem State.map_add (hom : Homomorphism f) (δ : V) : (s.add δ).map f = (s.map f).add (f δ) := by
  simp [State.map, State.add, hom.plus]

variable (hom : Homomorphism f) (monotone : KeepsMonotone f)
include hom monotone

theorem Raised.map {x y z : V} (h : Raised x y z) : Raised (f x) (f y) (f z) := by
  grind [Raised, KeepsMonotone, Le.map hom (x := x) (y := y), hom.join x y]

theorem MaySend.map (h : MaySend s m) : MaySend (s.map f) (m.map f) :=
  { h with
    ownToken := fun down => List.forall_mem_map.mpr fun t mem dst =>
      List.mem_map_of_mem (h.ownToken down t mem dst)
    tokens := List.forall_mem_map.mpr fun t mem =>
      (h.tokens t mem).imp (.imp_left List.mem_map_of_mem) (.imp_left List.mem_map_of_mem)
    cached := fun report mem => (h.cached report mem).imp_right fun ⟨t, held, rest⟩ =>
      ⟨t.map f, List.mem_map_of_mem held, rest⟩
    val := fun _ a => by
      obtain ⟨x, shown, rfl⟩ := Option.map_eq_some_iff.mp a
      exact (h.val x shown).imp_right (.imp_right (·.map hom monotone))
    below := fun _ a => by
      obtain ⟨x, shown, rfl⟩ := Option.map_eq_some_iff.mp a
      exact (h.below x shown).imp_right (.imp_right (·.map hom monotone))
    vals := List.forall_mem_map.mpr fun e mem =>
      have ⟨a, b, y, known, shows⟩ := h.vals e mem
      ⟨a, b, f y, List.mem_map_of_mem (f := fun e => (e.1, f e.2)) known, shows.map hom monotone⟩
    noRepeats := noRepeats_map.mpr h.noRepeats }

theorem Change.map (c : Change m s s') : Change (m.map f) (s.map f) (s'.map f) := by
  have as {a b : State W} (c : Change (m.map f) (s.map f) a) (same : b = a) :
      Change (m.map f) (s.map f) b := same ▸ c
  have shown {o : Option V} {x} (a : o = some x) : o.map f = some (f x) := a ▸ rfl
  cases c with
  | fill t mem awaits =>
    refine as (.fill (t.map f) (List.mem_map_of_mem mem) awaits) ?_
    simp only [State.map, State.fill, hom.plus]
    rfl
  | entry e mem other =>
    refine as (.entry (e.1, f e.2) (List.mem_map_of_mem mem) other) ?_
    simp [State.map, Table.put, Table.remove, hom.join, Table.get_map _ hom, List.filter_map,
      Function.comp_def]
  | sumRoots root => exact as (.sumRoots root) (by rw [sumRoots_map hom]; rfl)
  | raiseBelow x y source raised =>
    exact .raiseBelow (f x) (f y) (source.imp shown (.imp_right shown)) (raised.map hom monotone)
  | raiseVal x y above source raised =>
    refine .raiseVal (f x) (f y) above (source.imp shown ?_) (raised.map hom monotone)
    exact fun a => hom.plus s.below s.own ▸ a.map hom monotone
  | discardSlot c slot passed filled =>
    exact .discardSlot c slot passed (List.forall_mem_map.mpr filled)
  | createSlot hasOwn free filled => exact .createSlot hasOwn free (List.forall_mem_map.mpr filled)
  | discardTokens stays settled =>
    let stays' (t : Token W) : Bool := ¬(t.dst = m.sender ∧ m.settles t.src t.clocks)
    have same : stays' ∘ Token.map f = stays := funext fun t => by grind [Token.map, settled t]
    refine as (.discardTokens stays' fun t => ?_) (by simp [State.map, List.filter_map, same])
    show _ ↔ t.dst = m.sender ∧ m.settles t.src t.clocks
    simp [stays']
  | createToken c part rest slot now split =>
    refine as (.createToken c (f part) (f rest) slot now (split.imp ?_ ?_)) ?_
    · exact fun ⟨all, empty⟩ => ⟨congrArg f all, (congrArg f empty).trans hom.zero⟩
    · exact fun whole => (hom.plus ..).symm.trans (congrArg f whole)
    · simp only [State.map, List.filter_map]
      rfl
  | cache t mem other newer =>
    refine as (.cache (t.map f) (List.mem_map_of_mem mem) other (List.forall_mem_map.mpr newer)) ?_
    simp only [State.map, List.filter_map]
    rfl

variable [Laws W] [DecidableEq V] [DecidableEq W] {v : System W} {r r' : Rollout V W}

omit [DecidableEq V] in
theorem Sound.change (sent : m.map f ∈ v.sent) (h : Sound (v.set m.receiver (s.map f)))
    (c : Change m s s') : Sound (v.set m.receiver (s'.map f)) := by
  have receiver : (m.map f).receiver = m.receiver := rfl
  simpa [receiver] using
    h.atom (.change (m.map f) (s'.map f) sent (by simpa [receiver] using c.map hom monotone))

theorem Sound.merge (sound : Sound v) (was : v.node m.receiver = s.map f) (sent : m.map f ∈ v.sent)
    (policy : Policy) : Sound (v.set m.receiver ((merge s m policy).map f)) :=
  merge_induction (P := fun s => Sound (v.set m.receiver (s.map f)))
    (Sound.change hom monotone sent) policy (by simpa [← was] using sound)
    (was ▸ sound.invariant.node _).apart

theorem Sound.partly (sound : Sound v) (was : v.node m.receiver = s.map f) (sent : m.map f ∈ v.sent)
    (step : Partly m s s') : Sound (v.set m.receiver (s'.map f)) :=
  step.induction (P := fun s => Sound (v.set m.receiver (s.map f)))
    (Sound.change hom monotone sent) (by simpa [← was] using sound)

/-- A run keeps its image sound, even where it is not known to be sound itself. -/
theorem Sound.image {w w' : System V} (sound : Sound (w.map f)) (steps : Steps w w') :
    Sound (w'.map f) := by
  induction steps with
  | refl => exact sound
  | @tail w _ _ step sound =>
    cases step with
    | add i δ lt =>
      have same : (w.add i δ).map f = (w.map f).add i (f δ) := by
        simp [System.add, System.map, System.set, apply_ite (State.map f), State.map_add hom]
      exact same ▸ sound.atom (.add i _ lt)
    | park i src =>
      have same : (w.park i src).map f = (w.map f).park i src := by
        simp only [System.park, System.map, System.set, apply_ite (State.map f)]
        rfl
      exact same ▸ sound.atom (.park i src)
    | send m routes may settle =>
      exact sound.atom (.send (m.map f) routes (may.map hom monotone) settle.map)
    | deliver m policy sent =>
      rw [System.deliver, System.map_set]
      exact sound.merge hom monotone rfl (List.mem_map_of_mem sent) policy
    | partly m s sent step =>
      rw [System.map_set]
      exact sound.partly hom monotone rfl (List.mem_map_of_mem sent) step

/-- The image is sound, and does hold `f` of each old node. -/
def Rollout.Ok (f : V → W) (r : Rollout V W) : Prop :=
  Sound r.image ∧ ∀ i s, r.old i = some s → r.image.node i = s.map f

theorem Rollout.Ok.step (h : r.Ok f) (step : Rollout.Step f r r') : r'.Ok f := by
  obtain ⟨sound, old⟩ := h
  cases step with
  | @apply i s was =>
    exact ⟨old i s was ▸ sound.atom (.dropZeros i), by simp only [Rollout.put]; grind⟩
  | new step others => exact ⟨sound.steps (.tail .refl step), by grind⟩
  | @add i s δ was lt =>
    have same := s.map_add hom δ
    exact ⟨sound.atom (.add i _ lt), by simp only [Rollout.put, System.node_add]; grind⟩
  | @park i s src was =>
    have same : (s.park src).map f = (s.map f).park src := rfl
    exact ⟨sound.atom (.park i src), by simp only [Rollout.put, System.node_park]; grind⟩
  | @send s m was routes may settle =>
    refine ⟨sound.atom (.send _ routes ?_ settle), old⟩
    exact (old _ s was).symm.subst (motive := (MaySend · _)) (may.map hom monotone)
  | @deliver s m policy was sent =>
    exact ⟨sound.merge hom monotone (old _ s was) sent policy, by simp only [Rollout.put]; grind⟩
  | @partly s s' m was sent step =>
    exact ⟨sound.partly hom monotone (old _ s was) sent step, by simp only [Rollout.put]; grind⟩

theorem Sound.rollout [Laws V] {w : System V} (h : Sound w)
    (steps : Rollout.Steps f (.start f w) r) : r.Ok f := by
  induction steps with
  | refl => exact ⟨h.map hom monotone, fun _ _ a => Option.some.inj a ▸ rfl⟩
  | tail _ step ih => exact ih.step hom monotone step

end Handoff
