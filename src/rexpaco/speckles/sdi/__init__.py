"""Several wavelengths, rescaled so that they share their speckles."""
