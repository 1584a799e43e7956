import Handoff.Model.View
import Handoff.Proof.Tokens

/-! The messages that the executable model builds are among those that the theorems allow. -/

namespace Handoff

theorem distinct_unique (ids : List NodeId) : (distinct ids).Pairwise (· ≠ ·) := by
  induction ids with
  | nil => exact .nil
  | cons id rest ih => exact .cons (by grind) (ih.filter _)

variable {V : Type} [Ops V] [DecidableEq V] {w w' : System V} {s : State V} {i j : NodeId}

theorem wholeView_noRepeats (ok : NodeOk w i s) (peer tier sources offered) :
    (wholeView s peer tier sources offered).NoRepeats := by
  simp only [Message.NoRepeats, wholeView]
  refine ⟨List.pairwise_map.mpr (distinct_unique _), ?_, ?_, ?_⟩
  · refine List.pairwise_append.mpr ⟨?_, ok.cachedUnique.filter _, fun a _ b _ => ?_⟩
    · split
      · exact ok.tokensUnique.imp (by grind)
      · exact .nil
    · grind [ok.tokens a, ok.cached b]
  · split
    · exact List.pairwise_map.mpr ((ok.cachedUnique.filter _).imp_of_mem (by grind))
    · exact .nil
  · split
    · split
      · exact ok.rootsUnique
      · exact .cons (fun e mem => ok.id ▸ (ok.roots e mem).1.symm) ok.rootsUnique
    · exact .nil

theorem wholeView_maySend (ok : NodeOk w i s) (peer tier sources offered) :
    MaySend s (wholeView s peer tier sources offered) where
  header := ⟨rfl, rfl, rfl⟩
  dck := .inl rfl
  ownToken := by simp +contextual [wholeView]
  hasOwn := by simp +contextual [wholeView]
  parks := by cases parked : s.parked <;> simp [wholeView, parked]
  slots := by simp [wholeView]
  coversAll := by
    simp only [wholeView, Table.get_eq_none, List.forall_mem_map, Bool.and_eq_true,
      List.all_eq_true]
    grind
  tokens := by simp only [wholeView]; grind
  cached := by simp only [wholeView]; grind
  val := by simp only [wholeView, Shows]; grind
  below := by simp only [wholeView, Shows]; grind
  vals e mem := by
    simp only [wholeView] at mem ⊢
    exact ⟨by grind, by grind, e.2, by grind, .inl rfl⟩
  noRepeats := wholeView_noRepeats ok ..

theorem Invariant.step_view (inv : Invariant w) (hi : i < w.size) (hj : j < w.size) (other : i ≠ j)
    (sources : List NodeId) (offered : List (Token V))
    (made : (w.node i).parked ≠ [] → ∀ t ∈ offered, ∃ w', Steps w w' ∧ w'.HasCopy t) :
    Step w (w.send (wholeView (w.node i) j (w.node j).tier sources offered)) := by
  have ok := inv.node i
  have sender : (wholeView (w.node i) j (w.node j).tier sources offered).sender = i := ok.id
  refine .send _ ⟨?_, rfl⟩ ?_ ⟨fun entry mem => ?_, ?_⟩ <;> rw [sender]
  · exact ⟨hi, hj, other⟩
  · exact wholeView_maySend ok ..
  · obtain ⟨t, listed, rfl⟩ := List.mem_map.mp mem
    simp only [List.mem_filter, decide_eq_true_eq, ok.id, Bool.not_eq_true'] at listed
    obtain ⟨⟨given, rfl⟩, parks, old, spent⟩ := listed
    obtain ⟨w', steps, copy⟩ := made (by simpa using parks) t given
    exact ⟨t, steps.copy inv copy old spent, rfl, spent, rfl⟩
  · simp +contextual [wholeView]

theorem mem_distinct {ids : List NodeId} : i ∈ distinct ids ↔ i ∈ ids := by
  induction ids <;> grind [distinct]

theorem Invariant.step_releasedView (inv : Invariant w) (hi : i < w.size) (hj : j < w.size)
    (other : i ≠ j) (sources : List NodeId)
    (named : ∀ number ∈ (w.node i).parked, (w.parkedFor i number).1 ∉ j :: sources) :
    Step w (w.send (releasedView (w.node i) j (w.node j).tier sources)) := by
  have ok := inv.node i
  have sender : (releasedView (w.node i) j (w.node j).tier sources).sender = i := ok.id
  refine .send _ ⟨?_, rfl⟩ ?_ ⟨nofun, ?_⟩ <;> rw [sender]
  · exact ⟨hi, hj, other⟩
  · exact { wholeView_maySend ok j (w.node j).tier sources [] with parks := rfl }
  · intro _ number parked
    have hidden : (releasedView (w.node i) j (w.node j).tier sources).slots.get
        (w.parkedFor i number).1 = none := by
      simp only [releasedView, wholeView, Table.get_eq_none, List.forall_mem_map, mem_distinct]
      grind [named number parked]
    rw [Message.passes, hidden]
    simp [releasedView, wholeView, List.ne_nil_of_mem parked]

end Handoff
