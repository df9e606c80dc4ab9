"""Describing catalogues, and reading one rank's share of their rows."""
