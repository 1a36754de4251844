"""How a sky becomes frames: r = A x + f, Eq. (1) of the paper, where f is the speckles and the noise.

`geometry` describes a sequence and `sky_grid` the image x. A is in `operators`, and its H and Γ in `psf`.
"""
