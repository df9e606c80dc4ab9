"""Sheets: the points of several fields together, in the flat chart of one tile."""
