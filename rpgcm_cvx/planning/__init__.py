"""Fitting, simulation, power and cost."""
