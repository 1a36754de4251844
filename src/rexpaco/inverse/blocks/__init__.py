"""The data terms: one kind of block for each observing strategy."""
