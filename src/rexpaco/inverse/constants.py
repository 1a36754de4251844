"""The numbers that shape a reconstruction. docs/accuracy.md says which cases set them.

Lengths are in FWHM. Fluxes are in u, the noise of one pixel's flux (see `Scales`). The
significance of a pixel is the mean flux around it over the local noise: speckles alone reach
about 0.35, and the faintest disk that can be detected about 0.6.
"""

from rexpaco.inverse.solver.quasi_newton import Stop

SAMPLING = 4.2  # pixels in a FWHM at which these numbers hold; `Scales.sampling` carries them to others
CORE_RADIUS = 1.25  # nothing can be told so near the star

# The noise scale.
REFERENCE_RADIUS = 9.0  # u is the median noise within it
RING_WIDTH = 0.3  # over which noise is averaged
LEAST_SENSITIVITY = 0.02  # of the median; keeps the penalties alive under a coronagraph
NULL_COPIES = 6
BROAD_WIDTH, BROAD_NOISE = 2.0, 0.1  # of a broad structure, and the usual noise of its gradient

# Weights (smooth, sparse), in 1 / u.
PLAIN_MU = (2.0, 0.14)  # the paper's algorithms, at μ = 1 in data units
SEARCH_MU = (12.5, 0.5)  # the pilot's search; the empty sky has half as much again
EMISSION_MU = (1.5, 0.2)  # around significant emission, at μ = 1 in data units
THIN_MU = (12.5, 0.85)  # the same, if that is a thin ring

# How the weights follow the image of the round before.
EPSILON = 0.4
FLUX_WIDTH = 0.4
SMOOTH_KNEE, SPARSE_KNEE = 0.2, 0.14  # significance at which a weight has fallen by half
THIN_KNEES = (0.04, 0.095)  # the same two, around a thin ring
BRIGHT = 0.6  # significance above which the penalties grow as a logarithm
EMISSION, EMISSION_REACH = 0.45, 2.5  # significance that counts as emission, and how far it tells
NO_EMISSION = 0.01  # μ enters the weights to this power or less: a factor 3 changes them by 1 %
THIN_BLUR, THIN_KEEPS = 1.5, (0.68, 0.8)  # a blur, and the share that it leaves of a ring and of a disk
THIN_CLEAR = (1.1, 1.6)  # peak significance from which a ring begins to count, and counts in full
DIRECTION_WIDTH = 0.85  # over which a ridge's direction is averaged
FAINTEST_GRADIENT = 0.025  # below it no direction is favoured
SEARCH_ANISOTROPY, RIDGE_ANISOTROPY = 4.2, 5.5  # log of the metric's largest eigenvalue
RIDGE_STEEPNESS = 0.7  # a ridge's brightness changes by this share over one FWHM, or more
# The Laplacian's weight in 1 / u², and the steepness at which it has fallen by half.
BENDING, SMOOTH_STEEPNESS = 155.0, 0.45

# The pilot.
DOMINANT_SKY = 0.3  # the sky does, if least squares leaves less than this share of the cost
LEAST_SQUARES_MU, JOINT_MU = (0.2, 0.3), (0.45, 0.7)  # times PLAIN_MU
SEARCH_ROUNDS, ROUNDS = 3, 2  # of refreshing the statistics and the penalty, and minimising
STARLIGHT_ROUNDS = 3  # of making a rough image, and fitting the references to what it leaves
RECOVERED = 0.5  # a second pilot is kept if it lacks less than this share of the first one's squared S/N
UNLIKE = 0.7  # references whose speckles correlate less than 1 less this are dropped, if the field turns
# Rounds of fitting the colour and the image in turn, at most, and the spectrum's change that ends them.
COLOUR_ROUNDS, COLOUR_SETTLED = 7, 0.005
RING_SHIFT = 0.4  # span in ln λ from which the channels see a ring's mean in full

# A disk that outshines the halo.
CLEAR_DISK = 2.5  # significance from which a disk is compared with the halo
BROAD_DISK = 0.56  # share of a broad disk's squared signal that has the halo's shape
HALO_OVER_FLICKER = 3.0  # a halo's usual brightness, over the RMS of its flicker
THIN_OVER_FLICKER = 100.0  # a thin disk's brightness over that RMS, from which it counts as a broad one
HALO_FADING = 1.75  # power of the disk's brightness over that, with which the filter's allowance falls
NO_HALO = 0.01  # allowance below which nothing is filtered

# The field of a wide frame: its least radius, how far it goes beyond what it must hold, and its frames' rim.
LEAST_FIELD, FIELD_MARGIN, FIELD_RIM = 25.0, 2 * EMISSION_REACH, 2.0

# How far each kind of minimisation goes.
FEW_STEPS = Stop(0.02, 6)  # each starts from the last, or needs only a direction
SHORT = Stop(0.02, 10)
ROUGH = Stop(0.02, 20)
PROBING = Stop(0, 4)  # as many steps at every μ, so that SURE compares them alike

PROBE = 0.05  # SURE's ξ, in units of each pixel's σ
