"""Parametric rings of dust, fitted to the frames under the speckles' likelihood."""
