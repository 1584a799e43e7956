import Handoff.Model.View
import Handoff.Proof.Preservation

/-! The messages that the executable model builds are among those that the theorems allow. -/

namespace Handoff

theorem distinct_unique (ids : List NodeId) : (distinct ids).Pairwise (· ≠ ·) := by
  induction ids with
  | nil => exact .nil
  | cons id rest ih => exact .cons (by grind) (ih.filter _)

variable {V : Type} [Ops V] [DecidableEq V] {w : System V} {s : State V} {i : NodeId}

theorem wholeView_noRepeats (ok : NodeOk w i s) (peer tier sources) :
    (wholeView s peer tier sources).NoRepeats := by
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

theorem wholeView_maySend (ok : NodeOk w i s) (peer tier sources) :
    MaySend s (wholeView s peer tier sources) where
  header := ⟨rfl, rfl, rfl⟩
  dck := .inl rfl
  ownToken := by simp +contextual [wholeView]
  hasOwn := by simp +contextual [wholeView]
  slots := by simp [wholeView]
  coversAll := by
    simp only [wholeView, Table.get_eq_none, List.forall_mem_map, List.all_eq_true]
    grind
  tokens := by simp only [wholeView]; grind
  cached := by simp only [wholeView]; grind
  val := by simp only [wholeView, Shows]; grind
  below := by simp only [wholeView, Shows]; grind
  vals e mem := by
    simp only [wholeView] at mem ⊢
    exact ⟨by grind, by grind, e.2, by grind, .inl rfl⟩
  noRepeats := wholeView_noRepeats ok ..

theorem Reachable.step_view (h : Reachable w) {i j : NodeId} (hi : i < w.size) (hj : j < w.size)
    (other : i ≠ j) (sources : List NodeId) :
    Step w (w.send (wholeView (w.node i) j (w.node j).tier sources)) := by
  have ok := h.invariant.node i
  have sender : (wholeView (w.node i) j (w.node j).tier sources).sender = i := ok.id
  refine .send _ ?_ hj ?_ rfl ?_ <;> rw [sender]
  · exact hi
  · exact other
  · exact wholeView_maySend ok ..

end Handoff
