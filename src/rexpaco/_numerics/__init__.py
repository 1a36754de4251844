"""Kernels, vectors and threads. Nothing here knows astronomy."""
