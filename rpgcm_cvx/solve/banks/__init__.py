"""Which item of a bank is given at which time."""
