"""How a sky becomes frames: the geometry, the PSF and the forward model."""
