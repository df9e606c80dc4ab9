"""A run from catalogues to result, with its forecast, checkpoints and verification."""
