"""Newton and interior-point steps on arrays. They know nothing of users."""
