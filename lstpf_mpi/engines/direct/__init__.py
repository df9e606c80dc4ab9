"""Summing every near pair in single precision, for many fields at once."""
