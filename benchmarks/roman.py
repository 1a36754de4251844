"""The Roman coronagraph's data challenge: its dust, and planet c on that dust."""

import math
from dataclasses import replace

from benchmarks.common import SHARED, on_all_cores, print_table
from benchmarks.points import report, search
from rexpaco import Observation, Source, load_observation
from rexpaco.formats.output.tables import Rows
from rexpaco.optics.points import PointModel

FOLDER = SHARED / "data/roman"
MAS = 21.08  # in a pixel
PSF_SCALES = {"coadd": 39600, "stack": 600}
PLANET_C = {1: Source.at(164.0 / MAS, 50.0, 4.54e-9), 2: Source.at(166.4 / MAS, 61.7, 4.52e-9)}


def load(epoch: int, kind: str) -> Observation:
    """Two rolls, as two frames (`coadd`) or as 132 (`stack`), with their reference star."""
    science = FOLDER / f"sci{epoch}_{kind}.fits"
    return load_observation(
        cube=science,
        angles=science,
        angle_sign=-1,
        psf=FOLDER / "psf.fits",
        psf_scale=PSF_SCALES[kind],
        transmission=FOLDER / "transmission.fits",
        reference=FOLDER / f"ref{epoch}_{kind}.fits",
        pixel_scale=MAS,
    )


def _row(case: tuple[int, str]) -> list[object]:
    planet = PLANET_C[case[0]]
    dust, *tables = search(load(*case), 3, None)
    fits, secure = (
        [row for row in rows if math.dist((row["x_px"], row["y_px"]), (planet.x, planet.y)) < 2]
        for rows in tables
    )
    if not (fits and fits[0]["refined"]):
        return [*case, dust, "not fitted", "", "", bool(secure)]
    fit = fits[0]
    ratio = f"{fit['contrast'] / planet.contrast:.2f} ± {fit['contrast_error'] / planet.contrast:.2f}"
    miss = MAS * math.dist((fit["x_px"], fit["y_px"]), (planet.x, planet.y))
    return [*case, dust, ratio, miss, fit["snr"], bool(secure)]


def planet_c() -> None:
    """With default settings, in every epoch that is present."""
    cases = [(n, kind) for n in PLANET_C for kind in PSF_SCALES if (FOLDER / f"sci{n}_{kind}.fits").is_file()]
    titles = ["epoch", "frames", "dust is secure", "contrast over the truth", "miss, mas", "S/N", "secure"]
    print_table(titles, on_all_cores(_row, cases))


def _moved(case: tuple[int, int]) -> tuple[Source | None, Rows, Rows]:
    observation, own = load(case[0], "coadd"), PLANET_C[case[0]]
    planet = Source.at(own.separation, own.position_angle + case[1], own.contrast)
    light = PointModel(observation.geometry).render([planet, replace(own, contrast=-own.contrast)])
    return planet, *search(observation.with_cube(observation.cube + light), 3)[1:]


def injections() -> None:
    """Planet c's true light, moved to eleven other position angles. The frames hold other sources too."""
    report(on_all_cores(_moved, [(epoch, turn) for epoch in PLANET_C for turn in range(30, 360, 30)]))
