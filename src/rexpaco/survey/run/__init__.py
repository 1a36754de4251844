"""Running a plan through Snakemake, and knowing what is out of date."""
