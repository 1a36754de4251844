"""grid/<point>.h5, the reconstruction at one μ, and sure.h5, every criterion over the grid."""

from pathlib import Path
from typing import Any

import numpy as np

from rexpaco.formats.output.hdf5_output import Product, make_product, open_product
from rexpaco.inverse.selection.records import GridPoint, Scores

_ARRAYS = {"image": "contrast", "blurred": "data", "costs": "1", "changes": "1"}
_IN_DATA_UNITS = ("bootstrap_error", "departure", "bootstrap")
_ERROR, _STORED_ERROR = "bootstrap_error", "twin_error"  # one quantity's name in the code, and in the files


def point_product(point: GridPoint) -> Product:
    values = {name: value for name, value in vars(point).items() if name not in _ARRAYS}
    values[_STORED_ERROR] = values.pop(_ERROR)
    return make_product(
        "reconstruction",
        values,
        **{name: (np.asarray(getattr(point, name)), unit) for name, unit in _ARRAYS.items()},
    )


def load_point(path: Path | str) -> GridPoint:
    product = open_product(path)
    values: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in product.values.items()
    }
    values.update(product.arrays, **{_ERROR: values.pop(_STORED_ERROR)})
    values.setdefault("has_emission", True)  # the first release did not record it
    return GridPoint(**values)


def scores_product(scores: Scores, units: str, samples: int) -> Product:
    surfaces = {
        name: (surface, "data" if name in _IN_DATA_UNITS else "1")
        for name, surface in scores.surfaces.items()
    }
    surfaces[_STORED_ERROR] = surfaces.pop(_ERROR)
    axes = {"smooth": (scores.smooth, f"{units} units"), "sparse": (scores.sparse, f"{units} units")}
    return make_product("scores", {"samples": samples}, **axes, **surfaces)


def load_scores(path: Path | str) -> Scores:
    arrays = open_product(path).arrays
    arrays[_ERROR] = arrays.pop(_STORED_ERROR)
    return Scores(arrays.pop("smooth"), arrays.pop("sparse"), arrays)
