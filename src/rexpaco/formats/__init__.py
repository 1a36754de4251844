"""FITS, HDF5, NumPy and text files as containers of arrays, with no astronomy."""
