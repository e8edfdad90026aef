"""What a user asks for: criteria, constraints, scenarios and priors."""
