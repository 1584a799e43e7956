import Lean

/-! `#audit a b …` fails unless `a`, `b`, … are theorems, and every declaration in sight, apart from
Lean's own, rests on the standard axioms alone and runs as it is defined. -/

open Lean Elab Command

namespace Audit

def standardAxioms : List Name := [``propext, ``Classical.choice, ``Quot.sound]

def isAudited (env : Environment) (name : Name) : Bool :=
  (env.getModuleIdxFor? name).all fun index =>
    env.header.modules[index]!.module.getRoot ∉ [`Init, `Std, `Lean, `Audit]

/-- `sorry`, `admit` and `native_decide` each show as an axiom. The other faults would let the
differential test run something else than the theorems are about. -/
def faults (info : ConstantInfo) : CommandElabM (List String) := do
  let env ← getEnv
  let axioms := (← collectAxioms info.name).toList.filter (· ∉ standardAxioms)
  let marks := [
    (info.isUnsafe, "is unsafe"),
    (info matches .opaqueInfo _, "is partial or opaque"),
    ((Compiler.getImplementedBy? env info.name).isSome, "is implemented by another definition"),
    (isExtern env info.name, "is extern")]
  return axioms.map (s!"depends on the axiom {·}") ++ (marks.filter (·.1)).map (·.2)

elab "#audit" theorems:(colGt ident)* : command => do
  let env ← getEnv
  let audited := env.constants.fold (init := #[]) fun found name info =>
    if isAudited env name then found.push info else found
  for info in audited do
    for fault in ← faults info do
      logError s!"{info.name} {fault}"
  for name in theorems.map (·.getId) do
    unless audited.any fun info => info.name == name && info.isTheorem do
      logError s!"{name} is not a theorem"

end Audit
