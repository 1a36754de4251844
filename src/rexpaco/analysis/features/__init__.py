"""The image's noise and interval, and which of its structures are secure."""
