"""The question as arrays: the basis, the objective with its derivatives, and the feasible sets."""
