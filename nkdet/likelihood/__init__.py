"""The conditional and the exact likelihood, on arrays."""
