"""Periodic boxes: their points, their patches, and their analytic randoms."""
