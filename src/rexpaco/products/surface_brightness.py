"""surface_brightness.fits: the images in mJy/arcsec².

With F the star's flux density and Ω a pixel's solid angle, a contrast x in a pixel is x F / Ω. A reblurred
image is in the cube's units, and is first divided by the sum of the PSF, which is the star's flux in those.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.formats.output.fits_output import Pointing, write_images, write_no_images
from rexpaco.formats.output.hdf5_output import Product
from rexpaco.products.tables.ring_units import SURFACE_BRIGHTNESS, Conversions

_DECONVOLVED, _REBLURRED = ("image",), ("blurred", "sigma", "lower", "upper", "secure")


def brightness_images(
    product: Product, mjy_arcsec2: float, deconvolved: Iterable[str], reblurred: Iterable[str]
) -> dict[str, tuple[Array, str]]:
    """Convert those of the named arrays that the product has, each to an HDU `NAME_SB` with its unit.

    `mjy_arcsec2` is the surface brightness of a value of 1 in a deconvolved image.
    """
    factors = dict.fromkeys(deconvolved, mjy_arcsec2)
    factors |= dict.fromkeys(reblurred, mjy_arcsec2 / product.values["psf_flux"])
    return {
        f"{name.upper()}_SB": (product.arrays[name] * factor, SURFACE_BRIGHTNESS)
        for name, factor in factors.items()
        if name in product.arrays
    }


def write_surface_brightness(
    path: Path | str,
    products: Mapping[str, Product],
    facts: Mapping[str, Any],
    star_flux_jy: float,
    pointing: Pointing,
) -> None:
    """Write the images of the `products`, whose keys prefix the HDUs' names; or else why there are none.

    `facts` are the values of the first night's observation.h5.
    """
    try:
        conversions = Conversions.for_observation(facts, None, star_flux_jy)
    except InputError as error:
        write_no_images(path, f"{error}.")
        return
    if not (factor := conversions.mjy_arcsec2):
        write_no_images(path, conversions.warnings[0])
        return
    images = {
        prefix + name: image
        for prefix, product in products.items()
        for name, image in brightness_images(product, factor, _DECONVOLVED, _REBLURRED).items()
    }
    cards = {"STARFLUX": (star_flux_jy, "[Jy] of the star")} if conversions.in_contrast else {}
    write_images(path, images, conversions.mas, cards, pointing=pointing)
