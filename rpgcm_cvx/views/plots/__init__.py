"""Plots that take and return Matplotlib axes. Matplotlib is imported when the first one is drawn."""
