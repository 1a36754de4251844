"""The off-axis PSF and the coronagraph's transmission."""
