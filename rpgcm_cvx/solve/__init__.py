"""Finding designs: Newton's method, the best weights, whole-number plans and item banks."""
