"""Curves, the study and its information."""
