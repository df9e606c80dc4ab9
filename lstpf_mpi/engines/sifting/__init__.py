"""Exact sums for boxes, lines of sight and Delta Sigma, from a queue of the pairs in range."""
