"""A point source's position and contrast, alone or on a disk."""
