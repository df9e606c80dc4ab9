"""The jackknife's patches: placing them, and checking those that users give."""
