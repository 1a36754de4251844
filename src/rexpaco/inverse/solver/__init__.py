"""Minimisation under bounds."""
