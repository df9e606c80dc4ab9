"""The k-d tree of each tile, and the walk that feeds its cells to the kernels."""
