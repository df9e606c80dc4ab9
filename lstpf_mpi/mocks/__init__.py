"""Mock catalogues whose true correlations are known."""
