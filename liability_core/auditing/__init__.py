"""Testing a rule for the axioms by search."""
