"""Summing the step at max_sep by slices, so that the grids need not resolve it."""
