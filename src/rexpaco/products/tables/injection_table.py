"""injection.ecsv and injection.fits, from the products of single injections."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.formats.output.fits_output import Pointing, write_images
from rexpaco.formats.output.hdf5_output import Product
from rexpaco.formats.output.tables import Columns, write_table

_STACKED = ("truth", "deconvolved", "rexpaco", "cadi", "pca", "rdi")
_COLUMNS: Columns = {
    "shape": (str, None, "The injected disk"),
    "contrast": (float, None, "Its peak, in a pixel"),
    "orientation_deg": (float, "deg", "By which it was turned, east of north"),
    "method": (str, None, "rexpaco, cadi, pca or rdi"),
    "nrmse_disk": (float, None, "Where the truth exceeds 5 % of its peak"),
    "nrmse_field": (float, None, "Over the whole field"),
    "nrmse_reblurred": (float, None, "Against the blurred truth, over the whole field"),
}


def write_injection_table(path: Path | str, trials: list[Product]) -> None:
    """Write a row for each injection and method."""
    rows = [
        trial.values | {"method": method} | {f"nrmse_{kind}": value for kind, value in errors.items()}
        for trial in trials
        for method, errors in trial.values["nrmse"].items()
    ]
    write_table(path, _COLUMNS, rows)


def stack_trials(trials: list[Product]) -> dict[str, Array]:
    """Turn each trial's disk back to 0°, and return `<image>_mean` and `<image>_spread` over the trials."""
    stacks = {}
    for name in filter(trials[0].arrays.__contains__, _STACKED):
        aligned = [
            ndimage.rotate(np.nan_to_num(trial.arrays[name]), trial.values["orientation_deg"], reshape=False)
            for trial in trials
        ]
        stacks[f"{name}_mean"] = np.mean(aligned, axis=0)
        stacks[f"{name}_spread"] = np.std(aligned, axis=0, ddof=int(len(aligned) > 1))
    del stacks["truth_spread"]
    return stacks


def write_injection_images(
    path: Path | str, trials: list[Product], pixel_scale: float | None, pointing: Pointing
) -> None:
    """Write an HDU named `<SHAPE>_<CONTRAST>_<IMAGE>_<MEAN or SPREAD>` for each stack."""
    series: dict[str, list[Product]] = {}
    for trial in trials:
        series.setdefault(f"{trial.values['shape']}_{trial.values['contrast']:g}", []).append(trial)
    images = {
        f"{label}_{name}".upper(): (image, members[0].units[name.split("_")[0]])
        for label, members in series.items()
        for name, image in stack_trials(members).items()
    }
    write_images(path, images, pixel_scale, {"EXTNAME": (next(iter(images)), "")}, pointing=pointing)
