"""Judging a given design: weights against the best weights, and a plan against the best plan."""
