"""REXPACO: deconvolved images of disks and planets from angular differential imaging.

The names listed here are the public API; docs/api.md describes them. Modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rexpaco.analysis.features.reconstruction import Reconstruction
    from rexpaco.analysis.planets.candidates import PlanetSearch
    from rexpaco.analysis.rings.likelihood import Likelihood
    from rexpaco.analysis.rings.render import Ring
    from rexpaco.analysis.rings.ring_fit import RingFit
    from rexpaco.api import Separation, find_planets, reconstruct, separate_sources
    from rexpaco.data.observation import Observation
    from rexpaco.errors import InputError
    from rexpaco.formats.output.hdf5_output import Product, open_product
    from rexpaco.optics.points import Source
    from rexpaco.reading.loader import load_observation
    from rexpaco.ring_api import fit_rings, speckle_likelihood
    from rexpaco.settings import Fit, Grid, Method

__version__ = "0.1.0"
__all__ = [
    "Fit",
    "Grid",
    "InputError",
    "Likelihood",
    "Method",
    "Observation",
    "PlanetSearch",
    "Product",
    "Reconstruction",
    "Ring",
    "RingFit",
    "Separation",
    "Source",
    "find_planets",
    "fit_rings",
    "load_observation",
    "open_product",
    "reconstruct",
    "separate_sources",
    "speckle_likelihood",
]
_HOMES = (
    "errors",
    "settings",
    "formats.output.hdf5_output",
    "reading.loader",
    "api",
    "analysis.rings.render",
    "ring_api",
)


def __getattr__(name: str) -> Any:
    # Imported on demand: every job of the workflow pays for what this file imports.
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"rexpaco.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'rexpaco' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
