"""The positions and spectra of point sources in a night's joint channels, in the sky grid's pixels."""

from dataclasses import replace

import numpy as np

from rexpaco._numerics.arrays import radii
from rexpaco._numerics.progress import report
from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.sdi_block import SdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import Component, fit_spectra, light_of, spectrum_errors
from rexpaco.optics.points import PointModel, Source

_REACH = 2.0  # FWHM around the points' rings, in which patches take part


def grey(night: Problem, source: Source) -> Component:
    """A point with the same contrast in all the night's channels."""
    spectrum = np.zeros(len(night.sky.wavelengths))
    spectrum[night.of_kind(SdiBlock)[0].channels] = source.contrast
    return Component(spectrum, source)


def as_source(night: Problem, point: Component) -> Source:
    """The point's position, with its mean contrast over the night's channels."""
    assert point.place is not None
    return replace(point.place, contrast=float(point.spectrum[night.of_kind(SdiBlock)[0].channels].mean()))


def _on_their_rings(block: SdiBlock, points: list[Component]) -> SdiBlock:
    """The block with only the patches that the points' rings cross in some channel."""
    factors = np.concatenate([band.factors for band in block.stack.bands])
    radius, reach = radii(block.geometry.mask.shape, block.geometry.center), _REACH * block.geometry.fwhm
    rings = [
        (radius >= r * factors.min() - reach) & (radius <= r * factors.max() + reach)
        for r in (point.place.separation for point in points if point.place)
    ]
    return replace(block, speckles=block.speckles.near(np.asarray(np.any(rings, axis=0))))


def channels_without(observation: Observation, points: list[tuple[Source, list[float]]]) -> Observation:
    """The frames without `points`: each is a place in their own pixels, and a contrast in each channel."""
    channels = []
    for n, channel in enumerate(observation.channels):
        negatives = [replace(place, contrast=-spectrum[n]) for place, spectrum in points]
        channels.append(channel.with_cube(PointModel(channel.geometry).add(channel.cube.copy(), negatives)))
    return observation.with_channels(channels)


def _exact_at(night: Problem, points: list[Component]) -> Problem:
    """The night with every channel apart, and with the points' true light replaced by the model's.

    The model's interpolation errs by a per cent or two, and a bright point upsets the matching of the
    channels. After this, both act only on what a fit changes.
    """
    (block,) = night.of_kind(SdiBlock)
    own = [
        (as_source(night, p).magnified(block.magnification), p.spectrum[block.channels].tolist())
        for p in points
    ]
    apart = block.with_channels_apart(night.sky, night.method, channels_without(block.stack.source, own))
    return replace(night, blocks=(apart.without(-light_of(points, night)),))


def measure_points(night: Problem, points: list[Component]) -> list[Measurement]:
    """Fit the `points` together a last time, and measure their errors. The `night` holds no other sky."""
    report("spectra of the points")
    night = _exact_at(night, points)
    night = night.map_kind(SdiBlock, lambda block: _on_their_rings(block, points))
    own, points = night.of_kind(SdiBlock)[0].channels, fit_spectra(night, points, move=True)
    measured = []
    for point, errors in zip(points, spectrum_errors(night, points, move=True), strict=True):
        columns = (a[own].tolist() for a in (night.sky.wavelengths, point.spectrum, errors.spectrum))
        source, spectrum = as_source(night, point), tuple(zip(*columns, strict=True))
        measured.append(Measurement(source, errors.mean, errors.radial, errors.tangential, spectrum=spectrum))
    return measured
