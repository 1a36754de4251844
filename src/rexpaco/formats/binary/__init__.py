"""Arrays in FITS, HDF5 and NumPy files, of which only the wanted part is read."""
