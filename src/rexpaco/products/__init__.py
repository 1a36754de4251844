"""The content of each product file, to and from the objects of the numerics."""
