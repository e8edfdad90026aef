"""Power, persons, cost and simulation."""
