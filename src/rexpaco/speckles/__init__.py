"""Models of the starlight and its noise, one for each observing strategy."""
