"""The wavelengths of an integral field spectrograph or a dual-band imager, as one observation."""
