"""What changed from frame to frame during a night: gains, shifts and the PSF's width."""
