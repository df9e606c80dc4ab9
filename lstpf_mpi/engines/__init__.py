"""The ways to sum the moments of all pairs. `base` has what each must provide."""
