"""The instrument: field rotation, coronagraph and PSF."""
