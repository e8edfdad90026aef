"""The page's forms: which fields there are, and what their texts stand for."""
