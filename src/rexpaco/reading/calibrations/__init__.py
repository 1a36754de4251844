"""The PSF, the coronagraph's transmission and the wavelengths."""
