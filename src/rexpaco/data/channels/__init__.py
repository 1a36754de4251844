"""The checks and masking of each channel (wavelength) that was read, and the joining of several for SDI."""
