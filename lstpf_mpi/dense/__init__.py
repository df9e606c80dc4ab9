"""Covariances and weights that need a matrix over all points or all pairs. One process only."""
