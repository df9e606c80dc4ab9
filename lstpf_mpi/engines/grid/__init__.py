"""The grid engine: fields are spread on grids, and their pairs summed by Fourier transforms."""
