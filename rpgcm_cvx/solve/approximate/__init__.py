"""Optimal weights: solve, polish, certify."""
