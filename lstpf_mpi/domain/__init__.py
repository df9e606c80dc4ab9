"""The survey in memory: its fields, patches and tiles, and which rank holds what."""
