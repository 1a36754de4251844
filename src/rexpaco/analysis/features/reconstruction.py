"""From the selected image to a `Reconstruction`: its noise, interval, features and warnings."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.features.channel_images import channel_images, feature_spectra
from rexpaco.analysis.features.interval import interval
from rexpaco.analysis.features.night_agreement import NightResidual, night_residuals, night_warnings
from rexpaco.analysis.features.noise_map import noise_map
from rexpaco.analysis.features.structures import core_blur
from rexpaco.analysis.features.unconstrained import unconstrained
from rexpaco.analysis.features.verdicts import Feature, feature_row, judge_features
from rexpaco.inverse.algorithms import Mu
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.safety_net import find_unexplained
from rexpaco.optics.coverage import coverage, diversity_map
from rexpaco.optics.operators.rotation import sum_derotated
from rexpaco.optics.points import Source
from rexpaco.optics.sky_grid import SkyGrid

_FILLED, _FLOOR = 0.4, 0.15  # share of the field that a disk covers, above this share of its peak
BLIND_SPOT = (
    "The disk fills much of the field. Rotation cannot see the light that is the same all round the star, "
    "so the disk's gaps and its cavity may be that blind spot, and even UPPER may be too low. Frames of a "
    "reference star, several wavelengths or polarimetry would settle it."
)
SMOOTH_PART = (
    "The disk fills much of the field. Its smooth part looks like a brighter halo, so some of that part's "
    "flux may be lost or added, beyond the noise."
)


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The selected image, and the maps that say how far it can be trusted.

    Each map is (size, size) with an odd size, north up and east left, and has the star on its middle pixel.
    With joint channels each is (channel, size, size).

    Attributes
    ----------
    image : ndarray
        The deconvolved image x̂, as the contrast in each pixel. It holds doubtful light too.
    blurred, secure : ndarray
        x̂ convolved with the PSF, in the cube's units; and the same of the secure features alone.
    sigma, snr : ndarray
        The noise of `blurred`, without its bias, and their ratio. NaN where too few frames see the sky.
    lower, upper : ndarray
        A 90 % interval for `blurred`, which allows for its bias too.
    coverage, diversity : ndarray
        The share of the frames that see each pixel; and that of a point source's signal energy which is
        not self-subtracted with the mean frame.
    unconstrained : ndarray of bool
        True where a disk as bright as the secure light nearby could have been lost.
    unexplained : ndarray
        The S/N of light that cADI, PCA or RDI show and `image` lacks, and else 0.
    mu : tuple of float
        The selected weights of the edge-preserving and ℓ1 penalties, in the grid's units.
    warnings : tuple of str
        What to check before the result is believed.
    features, frames, spectrum, disk_limits : list of dict
        The rows of the ECSV tables of those names. The last two are empty without joint channels, and
        without `sensitivity`.
    wavelengths : ndarray
        Of the joint channels, in µm; else empty.

    Examples
    --------
    >>> result = rexpaco.reconstruct(observation)
    >>> [row["separation_px"] for row in result.features if row["secure"]]
    """

    image: Array
    blurred: Array
    sigma: Array
    snr: Array
    coverage: Array
    diversity: Array
    mu: tuple[float, float]
    warnings: tuple[str, ...] = ()
    lower: Array = field(default_factory=lambda: np.empty((0, 0)))
    upper: Array = field(default_factory=lambda: np.empty((0, 0)))
    secure: Array = field(default_factory=lambda: np.empty((0, 0)))
    features: list[dict[str, Any]] = field(default_factory=list)
    wavelengths: Array = field(default_factory=lambda: np.empty(0))
    spectrum: list[dict[str, Any]] = field(default_factory=list)
    frames: list[dict[str, Any]] = field(default_factory=list)
    disk_limits: list[dict[str, Any]] = field(default_factory=list)
    unconstrained: Array = field(default_factory=lambda: np.empty((0, 0), bool))
    unexplained: Array = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def disk_detected(self) -> bool:
        """Whether an extended feature is secure."""
        return any(row["secure"] and row["kind"] == "extended" for row in self.features)


@dataclass(frozen=True, eq=False)
class Assessment:
    """A reconstruction, and what the workflow shows beside it."""

    reconstruction: Reconstruction  # with joint channels, of their mean
    result: Reconstruction  # the same, or with joint channels their cube
    secure_image: Array  # x̂ with only the secure features
    nights: list[NightResidual]  # empty for one night


def _sum(features: list[Feature], sky: SkyGrid) -> Array:
    return sum((feature.structure.image for feature in features), sky.zeros())


def _fills_the_field(problem: Problem, disk: Array) -> bool:
    field = core_blur(disk, problem.sky)[problem.judged_region()]
    return bool(disk.any() and field.size and np.mean(field > _FLOOR * field.max()) > _FILLED)


def _unexplained_warnings(unexplained: Array) -> list[str]:
    if not unexplained.any():
        return []
    row, column = np.array(np.unravel_index(unexplained.argmax(), unexplained.shape)) - len(unexplained) // 2
    place = Source(float(column), float(row))
    return [
        f"A classical reduction shows light that this image lacks, at an S/N of {unexplained.max():.0f}, "
        f"{place.separation:.0f} pixels from the star at a position angle of {place.position_angle:.0f}°. "
        "It may be sky that was lost, or a bright speckle. UNEXPLAINED marks it: compare the classical "
        "images there, and check the PSF."
    ]


def _diversity(block: Block, sky: SkyGrid) -> Array:
    if not block.unseen_ring_mean:  # with references the mean takes nothing
        return np.ones(sky.shape)
    return diversity_map(block.geometry, sky.radius * block.magnification)


def assess(
    problem: Problem, pilot: ImageEstimate, image: Array, mu: Mu, warnings: list[str], spectra: bool = True
) -> Assessment:
    """Measure how far the `image` (size, size), which was found at `mu`, can be trusted.

    The `pilot` gives the noise scales and the known point sources. With joint channels, `spectra` also fits
    the spectrum of each secure feature.
    """
    sky = problem.sky
    blurred, sigma = sky.blur(image), noise_map(problem, pilot, image)
    features = judge_features(problem, replace(pilot, image=image), sigma)
    secure = _sum([feature for feature in features if feature.secure], sky)
    disk = _sum([feature for feature in features if feature.secure and not feature.structure.is_point], sky)
    nights = night_residuals(problem, image, secure) if len(problem.nights()) > 1 else []
    filled = [SMOOTH_PART if problem.sees_round_light else BLIND_SPOT] * _fills_the_field(problem, disk)
    unexplained = find_unexplained(problem, image).snr
    warnings = warnings + filled + night_warnings(problem, nights) + _unexplained_warnings(unexplained)
    result = Reconstruction(
        image,
        blurred,
        sigma,
        blurred / sigma,
        problem.average(lambda block: sky.resample(coverage(block.geometry), block.magnification)),
        problem.average(lambda block: _diversity(block, sky)),
        mu,
        tuple(warnings),
        *interval(blurred, sky.blur(secure), sigma, pilot.scales, sky.fwhm),
        sky.blur(secure),
        [feature_row(feature, sky.pixel_scale) for feature in features],
        unconstrained=unconstrained(blurred, sky.blur(disk), sigma, sky.fwhm),
        unexplained=unexplained,
    )
    if problem.colour is None:
        return Assessment(result, result, secure, nights)
    cubes: dict[str, Any] = channel_images(problem, image, secure, sigma, pilot.scales)
    cubes |= {
        name: np.broadcast_to(getattr(result, name), cubes["image"].shape)
        for name in ("coverage", "diversity", "unconstrained", "unexplained")
    }
    rows = feature_spectra(problem, image, features) if spectra else []
    cube = replace(result, wavelengths=sky.wavelengths[: len(sky.psfs)], spectrum=rows, **cubes)
    return Assessment(result, cube, secure, nights)


def residual_maps(block: Block, sky: SkyGrid, image: Array) -> tuple[Array, Array]:
    """What `image` leaves, in units of each pixel's σ: the middle frame, and the derotated mean."""
    geometry = block.geometry
    residuals = block.residuals(image)
    total = sum_derotated(residuals, geometry.angles, geometry.center, geometry.sky_size)
    mean = sky.resample(total, block.magnification) / len(residuals) / np.maximum(block.in_frame, 0.1)
    return residuals[len(residuals) // 2].copy(), mean
