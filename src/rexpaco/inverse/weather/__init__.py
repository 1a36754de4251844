"""Self-calibration: each frame's gains, shift and PSF width, and the centre of rotation."""
