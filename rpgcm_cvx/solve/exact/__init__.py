"""Whole-number plans: rounding and the search for a proven plan."""
