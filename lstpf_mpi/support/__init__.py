"""Errors, arrays, checks and file writing, which everything else uses."""
