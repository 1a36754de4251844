"""PACO's maps of S/N and contrast (Flasseur et al. 2018, A&A 618, A138)."""
