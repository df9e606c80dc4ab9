"""From what the user has passed to calibrated fields on all ranks."""
