"""Vector code that sums the moments of the pairs between blocks of points."""
