"""Point sources: the search, on frames without the disk, and the tables that it gives."""
