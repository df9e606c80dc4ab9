"""Turning Python into vector machine code, and caching it."""
