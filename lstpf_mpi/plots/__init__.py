"""Figures of results. They are drawn without pyplot, so they need no screen."""
