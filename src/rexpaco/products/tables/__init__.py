"""The ECSV tables, and their columns."""
