"""Reading what users bring, and writing products."""
