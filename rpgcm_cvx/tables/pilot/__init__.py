"""Pilot tables."""
