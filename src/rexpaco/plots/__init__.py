"""Figures. They are drawn from arrays, and know nothing of how those were made."""
