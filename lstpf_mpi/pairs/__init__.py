"""Summing moments over pairs of points. All compiled code lives here."""
