"""The contrast at which a disk would have been secure."""
