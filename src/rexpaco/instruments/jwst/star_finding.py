"""Finding the star behind the mask, in each exposure.

In the archive's files CRPIX is where the mask should be. The light that leaks past it is nearly symmetric
about the star, which places the star to about a quarter of a pixel. Exposures are aligned with one another
more closely than that, by their speckles.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from rexpaco._numerics.arrays import Array, parabola_vertex, radii
from rexpaco.data.references.centring import measure_offset, sample
from rexpaco.data.references.likeness import Template
from rexpaco.data.references.stacks import array_stacks
from rexpaco.data.references.windows import Rectangle
from rexpaco.instruments.instrument import Point
from rexpaco.instruments.jwst.exposures import Exposure
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings, Reference

_PATTERN, _NEAR, _AROUND_HALO = 12, 1, 4  # FWHM: the radius that is compared, and of the two searches
_SYMMETRIC = 0.45  # least correlation of the pattern with itself turned by 180°; real stars give over 0.55
_ERROR, _FAR = 0.5, 1.5  # pixels: twice the method's error; more than a target acquisition misses by


def _symmetry_centre(image: Array, guess: Point, reach: float, fwhm: float) -> tuple[Point, float]:
    """Find the speckles' centre of symmetry within `reach` pixels, and their correlation about it (to 1)."""
    half = round(_PATTERN * fwhm)
    window = Rectangle(round(guess[1]) - half, round(guess[0]) - half, 2 * half + 1, 2 * half + 1)
    part = window.cut(image)
    good = np.isfinite(part)
    if good.sum() < half**2:
        return guess, 0.0
    # Compressed, so that the whole pattern counts, and not its brightest speckle or a field star.
    low, middle = np.quantile(part[good], [0.05, 0.5])
    part = np.where(good, np.arcsinh((part - low) / max(3 * (middle - low), 1e-30)), 0)
    fine, coarse = (
        ndimage.gaussian_filter(part, width) / np.maximum(ndimage.gaussian_filter(1.0 * good, width), 1e-6)
        for width in (0.25 * fwhm, fwhm)
    )
    detail = (fine - coarse) * (good & (radii(part.shape) <= half))
    size = (4 * half + 1,) * 2  # a step in the convolution with itself is half a pixel
    match = fft.irfft2(fft.rfft2(detail, size) ** 2, size) / max((detail**2).sum(), 1e-30)
    row, column = np.unravel_index(np.where(radii(size) <= 2 * reach, match, -1).argmax(), size)
    x = column + parabola_vertex(*match[row, column - 1 : column + 2])
    y = row + parabola_vertex(*match[row - 1 : row + 2, column])
    return (float(window.left + x / 2), float(window.top + y / 2)), float(match[row, column])


def _halo_peak(image: Array, fwhm: float) -> Point:
    smooth = ndimage.gaussian_filter(ndimage.median_filter(np.nan_to_num(image), 3), 4 * fwhm)
    row, column = np.unravel_index(smooth.argmax(), smooth.shape)
    return float(column), float(row)


@lru_cache(maxsize=4096)
def find_star(one: Exposure) -> Point | None:
    """Find the star near the header's place, or else in the brightest halo. None if neither is symmetric."""
    image, fwhm = one.quick_look(), one.fwhm
    star, symmetry = _symmetry_centre(image, one.center, _NEAR * fwhm, fwhm)
    if symmetry < _SYMMETRIC:
        star, _ = _symmetry_centre(image, _halo_peak(image, fwhm), _AROUND_HALO * fwhm, fwhm)
    star, symmetry = _symmetry_centre(image, star, _NEAR * fwhm, fwhm)
    return star if symmetry >= _SYMMETRIC else None


@lru_cache(maxsize=4096)
def _speckle_offset(one: Exposure, guess: Point, first: Exposure, star: Point) -> Point | None:
    """Measure how far the star of `one` lies from `guess`, given that of the `first` exposure at `star`."""
    template = Template(first.quick_look(), star, first.fwhm)
    (stack,) = array_stacks(one.quick_look(), one.shape[-2:], guess)
    return measure_offset(stack, sample(stack, Rectangle(0, 0, *one.shape[-2:])), template)


def _first_star(one: Exposure, remarks: Remarks) -> Point:
    found, (x, y), keyword = find_star(one), one.center, one.center_keywords[0][:-1]
    if found is None:
        if not one.was_centred:
            remarks.notes.append(
                "The speckles do not place the star, so it is taken at CRPIX: the mask's place."
            )
        return x, y
    distance = np.hypot(found[0] - x, found[1] - y)
    where = f"at ({found[0]:.2f}, {found[1]:.2f}), {distance:.1f} pixels from {keyword}"
    if one.was_centred:
        if distance > _FAR:
            remarks.warnings.append(f"The star seems to be {where}, which is used. Check center (0-based).")
    elif distance > _ERROR:
        said = remarks.warnings if distance > _FAR else remarks.notes
        said.append(f"The star was found {where}, by its speckles' symmetry. If wrongly, set center.")
        return found
    else:
        remarks.notes.append(f"The star is taken at CRPIX, which its speckles confirm to {_ERROR} pixel.")
    return x, y


def locate_stars(data: DataSettings, exposures: Sequence[Exposure], remarks: Remarks) -> list[Point]:
    """Return the star in each exposure. A `center` is the first one's, and the others are aligned with it."""
    first = exposures[0]
    star = data.center or _first_star(first, remarks)
    stars = [star]
    for one in exposures[1:]:
        x, y = (star[k] + one.center[k] - first.center[k] for k in (0, 1))
        # References are matched to the science frames later, and spaceKLIP's measurements stand.
        if not isinstance(data, Reference) and not (one.was_centred and first.was_centred):
            if (offset := _speckle_offset(one, (x, y), first, star)) is None:
                remarks.warnings.append(
                    f"The speckles of {one.path.name} are too unlike those of {first.path.name} to align it: "
                    "its header's place is used. If it failed, use drop_frames."
                )
            x, y = np.add((x, y), offset or 0).tolist()
        stars.append((x, y))
    return stars
