"""Starlight that turns with the sky, such as a wind-driven halo."""
