"""The search for planets in one night's frames, less the disk and points that a reconstruction has found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array, radii
from rexpaco.analysis.features.beneath import WIDE, carry_across, falls_to
from rexpaco.analysis.features.reconstruction import Reconstruction
from rexpaco.analysis.planets.candidates import PlanetSearch, search_planets
from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.analysis.planets.fitting.point_spectra import channels_without
from rexpaco.analysis.planets.fitting.with_disk import SourcesOnDisk, with_disk_errors
from rexpaco.analysis.planets.paco.detection import is_apart, local_maxima
from rexpaco.analysis.planets.rows import measurement_of
from rexpaco.analysis.rings.known_scene import scene_of
from rexpaco.analysis.rings.subtraction import without_sources
from rexpaco.data.observation import Observation
from rexpaco.data.sky_light import in_sky_units, with_sky
from rexpaco.errors import InputError
from rexpaco.inverse import constants as c
from rexpaco.inverse.algorithms import adapt
from rexpaco.inverse.blocks.sdi_block import SdiBlock
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.optics.points import PointModel, Source
from rexpaco.optics.sky_grid import SkyGrid

_ROUNDS = 5  # of fitting the points and the disk in turn
_MOST_POINTS, _MOST_BUMPS = 10, 6  # that are fitted: secure points, and bumps of the secure disk
_APART = 2.0  # FWHM; the dark rim of a point makes a bump of the disk that lies nearer to it
_FALLS_TO = 0.8  # share of a peak that the image may keep, a FWHM away
_WORTH_A_FIT = 3.0  # a bump over the error of the disk beneath it, and over the image's noise


@dataclass(frozen=True, eq=False)
class KnownSky:
    """What the search uses of a reconstruction. Images are (size, size), of the mean of any channels."""

    image: Array  # x̂
    secure: Array  # reblurred, with only the secure features
    sigma: Array  # the noise of the reblurred image
    features: Sequence[dict[str, Any]]  # as in features.ecsv
    unmixed: Sequence[dict[str, Any]] = ()  # sources that were taken out first, as in sources.ecsv

    @classmethod
    def of(cls, result: Reconstruction, problem: Problem) -> "KnownSky":
        """Refuses a `result` whose shape is not that of the `problem`'s sky."""
        sky = problem.sky
        if result.image.shape[-2:] != sky.shape or result.wavelengths.size != len(sky.psfs):
            raise InputError(
                f"the result is of other frames: its image is {result.image.shape}, not {sky.shape}"
            )
        scene = scene_of(result, problem, ())
        return cls(scene.image, scene.secure, scene.sigma, result.features)

    def is_secure(self, sky: SkyGrid) -> Array:
        """(size, size): where the secure features give most of the reblurred image."""
        return np.asarray(self.secure > 0.5 * sky.blur(self.image))

    def secure_rows(self, kind: str) -> list[dict[str, Any]]:
        return [row for row in self.features if row["secure"] and row["kind"] == kind]


def _near(places: Sequence[Source], shape: tuple[int, ...], reach: float) -> Array:
    half, near = shape[0] // 2, np.zeros(shape, bool)
    for place in places:
        near |= radii(shape, (half + place.x, half + place.y)) <= reach
    return near


def _bumps(night: Problem, image: Array, sky: KnownSky, points: list[Source]) -> list[Source]:
    """The places where a disk's `image` holds clearly more than the disk around them would."""
    fwhm, half = night.sky.fwhm, len(image) // 2
    noise = np.nan_to_num(sky.sigma, nan=np.inf) / night.sky.psf.max()  # of a point's contrast
    # A ridge is as high on two opposite sides, and a point is not.
    smooth, turns = ndimage.gaussian_filter(image, fwhm / 4), np.arange(6) * np.pi / 6
    steps = fwhm * np.column_stack([np.sin(turns), np.cos(turns)])
    sides = np.max([sum(ndimage.shift(smooth, s * step, order=1) for s in (1, -1)) for step in steps], axis=0)
    rise = (smooth - sides / 2) / noise * (sky.is_secure(night.sky) & ~night.under_mask)
    rise[_near(points, image.shape, _APART * fwhm)] = 0
    found = list[Source]()
    for y, x in local_maxima(rise, fwhm, 1 / fwhm**2)[:_MOST_BUMPS]:
        place = Source(x - half, y - half)
        if not is_apart(place, found, _APART * fwhm):
            continue
        (beneath,) = carry_across(image, night.support, [place], fwhm, 1.0)[1]
        if beneath.excess > _WORTH_A_FIT * max(beneath.error, noise[y, x]):
            found.append(replace(place, contrast=beneath.excess))
    return found


def _is_a_point(bump: Measurement, image: Array, fwhm: float) -> bool:
    """Whether a fitted bump of the disk's `image` is a source: significant, and a peak, unlike an ansa."""
    significant = bump.snr * bump.penalty >= DETECTION and not bump.at_limit
    return significant and falls_to(image, bump.source, fwhm) < _FALLS_TO


def _disks_colour(colour: Array, image: Array, places: list[Source], fwhm: float) -> Array:
    """The `colour` (C, size, size), with that of the disk around each place instead of the point's own."""
    near = _near(places, image.shape, WIDE * fwhm)
    weights = ndimage.gaussian_filter(image * ~near, 2 * fwhm)
    around = ndimage.gaussian_filter(colour * (image * ~near), (0, 2 * fwhm, 2 * fwhm))
    return np.divide(around, weights, out=np.array(colour), where=near & (weights > 0), casting="unsafe")


def _fit(
    night: Problem, estimate: ImageEstimate, places: list[Source]
) -> tuple[list[Measurement], Array, Array | None]:
    """The sources near `places`, and the image and colour of the disk without them."""
    fwhm = night.sky.fwhm
    if not places:
        return [], estimate.image, night.colour
    if night.colour is not None:
        night = night.with_colour(_disks_colour(night.colour, estimate.image, places, fwhm))
    sources, others = SourcesOnDisk(night, places), ~_near(places, estimate.image.shape, WIDE * fwhm)
    image = sources.alternate(night, replace(estimate, points=estimate.points & others), _ROUNDS)[1]
    return sources.measure()[0], image, night.colour


def _without(
    observation: Observation, night: Problem, disk: Array, colour: Array | None, sources: list[Measurement]
) -> Observation:
    """The frames less the `disk`, which is on the sky grid, and the `sources`, in the night's own pixels.

    Both are in the grid's unit of flux, as is whatever is then found in these frames.
    """
    sky, factor = night.sky, night.blocks[0].magnification
    planes = disk[None] if colour is None else disk * colour[night.of_kind(SdiBlock)[0].channels]
    left = in_sky_units(with_sky(observation, sky, factor, -planes.astype(np.float32)), sky, factor)
    if colour is not None:
        return channels_without(left, [(m.source, m.contrasts) for m in sources])
    return left.with_cube(left.cube - PointModel(left.geometry).render([m.source for m in sources]))


def _disk_and_points(
    problem: Problem, pilot: ImageEstimate, sky: KnownSky, index: int
) -> tuple[Problem, Array, Array | None, list[Measurement]]:
    """The problem of night `index`, its secure disk, that disk's colour, and its fitted points."""
    rows = [row for row in sky.unmixed if not row["at_limit"]]
    night, fwhm = without_sources(problem, rows).nights()[index], problem.sky.fwhm
    unmixed = [measurement_of(row) for row in rows if row["night"] == index + 1]
    has_disk, taken = bool(sky.secure_rows("extended")), [measured.source for measured in unmixed]
    points = [Source(row["x_px"], row["y_px"], row["flux"]) for row in sky.secure_rows("point")]
    points = [p for p in points if is_apart(p, taken, WIDE * fwhm)][:_MOST_POINTS]
    # A point is fitted on extended light even if that is not secure, but only a secure disk is taken out.
    extended = any(row["kind"] == "extended" and row["snr"] >= DETECTION for row in sky.features)
    estimate = replace(pilot, image=sky.image * extended)
    if has_disk and len(problem.nights()) > 1:  # the shared image smears a companion that has moved
        estimate = replace(estimate, image=adapt(night, estimate, (1, 1), c.SHORT).image)
    bumps = _bumps(night, estimate.image, sky, taken + points) if has_disk else []
    fitted, image, colour = _fit(night, estimate, points + bumps)
    kept = [m.source for m in fitted[len(points) :] if _is_a_point(m, estimate.image, fwhm)]
    if len(kept) < len(bumps):  # the others are the disk's own
        fitted, image, colour = _fit(night, estimate, points + kept)
    region = sky.is_secure(night.sky) | _near(points + kept, image.shape, WIDE * fwhm)
    return night, image * region * has_disk, colour, unmixed + fitted


def search_beside(
    observation: Observation,
    problem: Problem,
    pilot: ImageEstimate,
    sky: KnownSky,
    threshold: float,
    index: int = 0,
) -> PlanetSearch:
    """Search the `observation`, which is night `index` of the `problem`, once the known `sky` is out."""
    night, disk, colour, sources = _disk_and_points(problem, pilot, sky, index)
    factor = night.blocks[0].magnification
    known = [measured.magnified(factor) for measured in sources if measured.snr > 0 and not measured.at_limit]

    def on_disk(measured: Measurement) -> Measurement:
        measured = measured.magnified(1 / factor)
        (beneath,) = carry_across(disk, night.support, [measured.source], night.sky.fwhm, WIDE)[1]
        return with_disk_errors(measured, beneath, disk, night.blocks[0], night.sky.fwhm).magnified(factor)

    left = _without(observation, night, disk, colour, known)
    return search_planets(left, problem.method, threshold, known, on_disk if disk.any() else None)
