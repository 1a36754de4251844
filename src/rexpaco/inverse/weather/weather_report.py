"""What was found of the weather, in words and as the rows of frames.ecsv."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.weather.night import LEAST_FRAMES, sample
from rexpaco.inverse.weather.stray_spots import frames_with_spots
from rexpaco.inverse.weather.weather_model import Weather, corrected
from rexpaco.remarks import Remarks, listed
from rexpaco.speckles.adi.robust import frame_weights

_JUMP = 1.5  # factor between two frames' gains that is more likely a new exposure time than a cloud
_UNREGISTERED = 0.75  # pixels of shift, beyond which there is a warning
_OTHER_SCALE = 1.15  # flux ratio that gets a warning; photometry from night to night is seldom better
_FADED = 0.3  # gain on the sky below which a frame holds little of it


def _named(observation: Observation, frames: Iterable[int]) -> str:
    """Name frames by their numbers in the user's files, which `drop_frames` takes."""
    return f"frame(s) {listed(observation.frame_numbers[t] for t in frames)}"


def _corrections(weather: Weather, fwhm: float) -> list[str]:
    widths = np.sqrt(np.maximum(fwhm**2 + 8 * np.log(2) * weather.widening, 0)) / fwhm
    sky_gain, shift = weather.sky_gain.std() / weather.sky_gain.mean(), np.sqrt(np.mean(weather.shifts**2))
    applied = {
        f"gain on everything (it varies by {weather.gain.std():.1%} RMS)": np.ptp(weather.gain),
        f"gain on the sky ({sky_gain:.1%})": np.ptp(weather.sky_gain),
        f"PSF width ({widths.std():.1%})": weather.widening.any(),
        f"shift ({shift:.2f} pixels along each axis)": weather.shifts.any(),
    }
    return [text for text, size in applied.items() if size]


def describe_weather(
    observation: Observation, weather: Weather, origin: Sequence[int] = (0, 0), mirrored: bool = False
) -> Remarks:
    """Say what was corrected and what could not be, with positions in the user's files."""
    said = Remarks()
    if corrections := _corrections(weather, observation.fwhm):
        said.notes.append(f"Each frame was corrected for its {', '.join(corrections)}. See frames.ecsv.")
    if len(jumps := 1 + np.flatnonzero(abs(np.diff(np.log(weather.gain))) > np.log(_JUMP))):
        said.warnings.append(
            f"The star's brightness jumps at {_named(observation, jumps)}, as after a change of exposure "
            "time. The frames were scaled to their mean brightness, so contrasts are right only if the PSF "
            "is on that flux scale. Check psf_scale."
        )
    if (farthest := np.hypot(*weather.shifts.T).max()) > _UNREGISTERED:
        said.warnings.append(
            f"The frames were not registered: the star moves by up to {farthest:.1f} pixels. They were "
            "shifted onto its mean place, where the coronagraph's transmission is taken to lie."
        )
    if distance := float(np.hypot(*weather.offset)):
        places = np.add(observation.center, weather.offset), observation.center
        (x, y), (x0, y0) = (observation.geometry.stored_position(x, y, origin, mirrored) for x, y in places)
        said.warnings.append(
            f"The star seems to be at ({x:.1f}, {y:.1f}), {distance:.1f} pixels from the center that was "
            f"given, ({x0:g}, {y0:g}), and the image is about the new place. Check center (--center X Y, "
            "0-based). If it is right, set method.registration to false."
        )
    if len(faded := np.flatnonzero(weather.sky_gain < _FADED * weather.sky_gain.mean())):
        said.warnings.append(
            f"The sky all but vanishes in {_named(observation, faded)}, as when the adaptive optics fail. "
            "Leave them out with drop_frames."
        )
    enough_frames = len(observation.cube) >= LEAST_FRAMES
    if enough_frames and (spots := frames_with_spots(corrected(sample(observation), weather))):
        said.warnings.append(
            f"There are spots on opposite sides of the star in {_named(observation, spots)} and not in the "
            "others, such as satellite spots. They cannot be corrected, and hide planets near them. Leave "
            "those frames out with drop_frames."
        )
    return said


def describe_flux_scale(weather: Weather) -> Remarks:
    """Remark on a night whose flux scale differs from the first night's."""
    scale, said = float(weather.sky_gain.mean()), Remarks()
    text = f"The sky is {scale:.2f} times as bright as in the first night, which sets the image's flux scale."
    if max(scale, 1 / scale) > _OTHER_SCALE:
        said.warnings.append(f"The nights disagree in flux. {text} Check each one's psf_scale.")
    elif not np.isclose(scale, 1):
        said.notes.append(text)
    return said


def _weights(night: Problem, observation: Observation) -> Array:
    """Return each frame's robust weight (T,), averaged over its bands."""
    block = night.blocks[0]
    if isinstance(block, RdiBlock):
        return frame_weights(block.coadds.weights, observation.valid)
    assert isinstance(block, AdiBlock)
    return block.frame_weights


def frame_rows(
    nights: Sequence[Observation], weathers: Sequence[Weather], problem: Problem
) -> list[dict[str, Any]]:
    """The rows of frames.ecsv. The `nights` are corrected, and `problem` is theirs."""
    rows = []
    for n, (night, weather, own) in enumerate(zip(nights, weathers, problem.nights(), strict=True), 1):
        shifts = weather.shifts + weather.offset
        columns = {
            "frame": night.frame_numbers,
            "night": np.full(len(shifts), n),
            "sky_gain": weather.sky_gain,
            "gain": weather.gain,
            "dx_px": shifts[:, 0],
            "dy_px": shifts[:, 1],
            "weight": _weights(own, night),
            "widening_px2": weather.widening,
        }
        values = zip(*(column.tolist() for column in columns.values()), strict=True)
        rows += [dict(zip(columns, row, strict=True)) for row in values]
    return rows
