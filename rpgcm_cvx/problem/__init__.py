"""What is asked: criteria, constraints and scenarios."""
