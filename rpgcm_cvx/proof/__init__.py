"""Bounds, the equivalence theorem and the check of a saved proof. No solver is imported here."""
