"""The two provers behind `prove_laws`: by tables for a finite set, and by CrossHair for a type."""
