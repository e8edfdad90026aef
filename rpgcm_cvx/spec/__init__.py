"""Declaring and checking values; errors and limits. Everything else builds on it."""
