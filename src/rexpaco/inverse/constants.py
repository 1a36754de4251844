"""The few constants that several packages share. Every other one stands beside the code that it governs."""

from rexpaco.inverse.solver.quasi_newton import Stop

SAMPLING = 4.2  # pixels in a FWHM at which the penalties were tuned; `Scales.sampling` converts to others
CORE_RADIUS = 1.25  # FWHM; nearer the star, a source cannot be told from a drift of the star
NULL_COPIES = 6  # null gradients from which the noise on each ring is measured
DOMINANT_SKY = 0.3  # the sky dominates the speckles if least squares leaves less than this share of the cost
LEAST_SQUARES_MU = (0.2, 0.3)  # times PLAIN_MU; weak, since that fit must take all of a bright sky
SHORT = Stop(0.02, 10)  # for an image that only starts or tests another solve
