"""Item banks as tables."""
