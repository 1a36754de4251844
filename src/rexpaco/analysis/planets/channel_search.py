"""The search for the significant points in a night's joint channels."""

from dataclasses import replace

import numpy as np

from rexpaco._numerics.arrays import DETECTION, dot
from rexpaco._numerics.progress import report
from rexpaco.analysis.planets.derotated_mean import DerotatedMean
from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.analysis.planets.fitting.point_spectra import as_source, channels_without, grey, measure_points
from rexpaco.analysis.planets.paco.detection import Peak, find_peaks, hidden_peaks
from rexpaco.analysis.planets.paco.sdi_paco import ChannelPaco
from rexpaco.analysis.planets.passes import BRIGHT, FAIRLY_CLEAR, MOST_REFINED, distance, measure
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import Component, fit_spectra
from rexpaco.optics.points import PointModel, Source
from rexpaco.settings import Method
from rexpaco.speckles.adi.residuals import Residuals

_PLAIN = 2 * BRIGHT  # S/N by least squares, from which a point may hide in its own covariances
_MOST_TRIED = 2  # peaks whose fits may slide away


def _plain_contrast(channel: Observation, place: Source) -> float:
    residuals = Residuals(channel.cube, channel.valid.astype(np.float32))
    shape = residuals.with_cube(PointModel(channel.geometry).render([replace(place, contrast=1.0)])).centred()
    return dot(shape, residuals.centred()) / (dot(shape, shape) or np.inf)


def _in_one_channel(observation: Observation, method: Method, known: list[Source]) -> Component | None:
    """A companion that one channel shows plainly. It could upset the matching of the channels."""
    median = replace(observation, channels=(), reference=None)
    (block,) = Problem.of(median, method).of_kind(AdiBlock)
    for shape in DerotatedMean(block.geometry, block.speckles.residuals).strongest():
        new = all(distance(shape.source, source) > median.fwhm for source in known)
        if shape.snr >= _PLAIN and new and shape.is_point and (fitted := measure(block, shape.source)):
            spectrum = [_plain_contrast(channel, fitted.source) for channel in observation.channels]
            return Component(np.array(spectrum), fitted.source)
    return None


def _in_all_channels(
    night: Problem, paco: ChannelPaco, known: list[Source]
) -> tuple[Component, float] | None:
    """A new point, and the S/N that its last fit must reach."""
    fwhm, maps = night.sky.fwhm, paco.maps()

    def new(peaks: list[Peak]) -> list[Peak]:
        return [
            p for p in peaks if p.surround < FAIRLY_CLEAR and all(distance(p.source, s) > fwhm for s in known)
        ]

    plain = new(paco.plain_peaks())
    sure = [peak for peak in plain if peak.snr >= _PLAIN] + new(find_peaks(maps, fwhm, DETECTION))
    hidden = new(hidden_peaks(paco, maps)) + [peak for peak in plain if DETECTION <= peak.snr < _PLAIN]
    for peak in (sure + hidden)[:_MOST_TRIED]:
        (point,) = fit_spectra(night, [grey(night, peak.source)], move=True, rough=True)
        if distance(as_source(night, point), peak.source) < fwhm / 2:
            return point, 0 if peak in sure else BRIGHT
    return None


def channel_points(
    observation: Observation, method: Method, known: list[Source], less_disk: bool
) -> tuple[list[Measurement], ChannelPaco]:
    """The significant points that are not `known`, and the filter of the frames without them."""
    found, places, left = dict[Component, float](), list(known), observation
    while len(found) < MOST_REFINED:
        report(f"search for point {len(found) + 1}")
        point, least = _in_one_channel(left, method, places), 0.0
        if point is None:
            night = Problem.of(left, method)
            paco = ChannelPaco(night, less_disk)
            if (new := _in_all_channels(night, paco, places)) is None:
                break
            point, least = new
        assert point.place is not None
        found[point] = least
        places.append(point.place)
        left = channels_without(left, [(point.place, point.spectrum.tolist())])
    if not found:
        return [], paco
    measured = measure_points(Problem.of(observation, method), list(found))
    fitted = [m for m, least in zip(measured, found.values(), strict=True) if m.snr > least]
    left = channels_without(observation, [(m.source, m.contrasts) for m in fitted])
    return fitted, ChannelPaco(Problem.of(left, method), less_disk)
