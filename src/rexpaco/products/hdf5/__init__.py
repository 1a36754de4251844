"""What each HDF5 product holds."""
