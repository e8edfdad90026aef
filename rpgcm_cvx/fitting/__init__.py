"""Estimates from counts by person and visit."""
