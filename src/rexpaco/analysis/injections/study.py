"""An injection study: known disks on the user's own speckles, through our method and the classical ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco.analysis.injections.peers import classical_adi, pca, rdi_pca
from rexpaco.analysis.injections.scenes import Scene, draw, inject
from rexpaco.data.observation import Observation
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.reduction import reduce
from rexpaco.inverse.selection.risk import true_risk
from rexpaco.inverse.start.pilot import find_pilot
from rexpaco.inverse.start.starting_point import learn_starlight, with_its_colour
from rexpaco.inverse.weather.weather_fit import fit_nights
from rexpaco.inverse.weather.weather_model import Weather, as_observed, corrected, recentred
from rexpaco.optics.operators.forward import ForwardModel
from rexpaco.optics.rolls import turns_steadily
from rexpaco.optics.sky_grid import sky_grid
from rexpaco.settings import Grid, Method
from rexpaco.speckles.adi.nulls import null_order

_ON_DISK = 0.05  # share of the true peak above which a pixel counts in the N-RMSE on the disk


def nrmse(image: Array, truth: Array, region: Array) -> float:
    """Return ‖image − truth‖ / ‖truth‖ over `region`, Eq. (19). NaN pixels count as zero."""
    return float(np.linalg.norm(np.nan_to_num(image[region]) - truth[region]) / np.linalg.norm(truth[region]))


@dataclass(frozen=True, eq=False)
class Trial:
    """One injection. `blurred` holds the truth and each method's image, in the cube's units."""

    truth: Array
    image: Array
    blurred: dict[str, Array]
    errors: dict[str, dict[str, float]]
    mu: tuple[float, float]
    surfaces: dict[str, Array]  # over the grid: the criteria, the true risk and the true N-RMSE


def _magnified(scene: Scene, factor: float) -> Scene:
    return lambda x, y: scene(x / factor, y / factor)


def _without_its_sky(night: Observation, method: Method) -> Observation:
    """Remove the target's own disk and planets, so that they do not count as errors.

    Reversing the angles smears them in ADI. RDI and SDI would still show them, so there they are subtracted.
    """
    channels = list(night.channels or [night])
    if night.reference is not None or night.channels:
        problem, bright = learn_starlight(Problem.of(night, method))
        problem, pilot = with_its_colour(problem, find_pilot(problem, bright))
        sky = pilot.image * np.maximum(pilot.near_emission, pilot.points)
        skies = [sky] if problem.colour is None else sky * problem.colour
        channels = [
            c.with_cube((c.cube - ForwardModel(c.geometry, len(sky)).forward(own)) * c.valid)
            for c, own in zip(channels, skies, strict=True)
        ]
    if night.reference is None or turns_steadily(night.angles):
        channels = [replace(c, angles=c.angles[null_order(len(c.angles))]) for c in channels]
    return night.with_channels(channels) if night.channels else channels[0]


def _in_its_weather(
    given: Observation, before: Observation, after: Observation, weather: Weather
) -> Observation:
    """Add `after` − `before`, a change of the corrected frames, to the `given` ones, through the weather."""
    channels = []
    for own, old, new in zip(*(night.channels or [night] for night in (given, before, after)), strict=True):
        cube = (own.cube + as_observed((new.cube - old.cube) * new.valid, weather)) * own.valid
        # The centre is kept as it was found, since the injected disk may be too faint to show it.
        channels.append(recentred(replace(own.with_cube(cube), angles=new.angles), weather.offset))
    return given.with_channels(channels) if given.channels else channels[0]


def run_trial(
    given: Sequence[Observation],
    weathers: Sequence[Weather],
    scene: Scene,
    contrast: float,
    turn: float,
    *,
    method: Method,
    grid: Grid,
    pca_rank: int,
    reverse_angles: bool,
) -> Trial:
    """Inject a disk, and reduce exactly as the workflow does. The truth is used only to score.

    The disk goes through the `weathers` that were found in the `given` nights, and the reduction has to find
    them again. The scene is in the first night's pixels, and the classical methods see that night alone.
    """
    before = list(map(corrected, given, weathers))
    after = [_without_its_sky(night, method) for night in before] if reverse_angles else before
    after = [
        inject(night, _magnified(scene, factor), contrast / factor**2, turn)[0]
        for night, factor in zip(after, sky_grid(before)[1], strict=True)
    ]
    nights = list(map(_in_its_weather, given, before, after, weathers))
    del before, after
    nights = list(map(corrected, nights, fit_nights(nights, method)))
    run = reduce(Problem.of(nights, method), grid)
    sky = run.start.problem.sky
    truth = contrast * draw(scene, sky.shape, (sky.size // 2,) * 2, turn)
    best, region, psf = run.choice.point, run.start.problem.judged_region(), sky.psf
    blurred = {
        "truth": sky.blur(truth),
        "rexpaco": best.blurred,
        "cadi": resize_centred(classical_adi(nights[0]), sky.size),
        "pca": resize_centred(pca(nights[0], pca_rank), sky.size),
    }
    if nights[0].reference is not None:
        blurred["rdi"] = resize_centred(rdi_pca(nights[0], nights[0].reference, pca_rank), sky.size)
    # The classical images are not deconvolved; over the PSF's sum they are in contrast.
    sharp = {name: image / psf.sum() for name, image in blurred.items() if name != "truth"}
    sharp["rexpaco"] = best.image
    errors = {
        name: {
            "disk": nrmse(image, truth, region & (truth > _ON_DISK * truth[region].max())),
            "field": nrmse(image, truth, region),
            "reblurred": nrmse(blurred[name], blurred["truth"], region),
        }
        for name, image in sharp.items()
    }
    field = run.start.field
    true = {
        "risk": true_risk(field.problem, field.estimate, [field.part(p.image - truth) for p in run.points]),
        "nrmse": [nrmse(point.blurred, blurred["truth"], region) for point in run.points],
    }
    shape = run.scores.surfaces["sure"].shape
    surfaces = run.scores.surfaces | {name: np.reshape(values, shape) for name, values in true.items()}
    return Trial(truth, best.image, blurred, errors, best.mu, surfaces)
