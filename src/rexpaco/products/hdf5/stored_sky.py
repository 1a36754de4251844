"""Reads from best.h5 or unmixing.h5 the sky that the search for planets subtracts first."""

from pathlib import Path

from rexpaco.analysis.planets.known_sky import KnownSky
from rexpaco.formats.output.hdf5_output import open_product


def load_known_sky(path: Path | str) -> KnownSky:
    product = open_product(path, ["image", "secure", "sigma"])
    image, secure, sigma = (product.arrays[name] for name in ("image", "secure", "sigma"))
    return KnownSky(image, secure, sigma, product.values["features"], product.values.get("sources", ()))
