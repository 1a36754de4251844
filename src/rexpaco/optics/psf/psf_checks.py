"""Faults of a measured PSF: those that are safe to repair, and those to warn of."""

from collections import defaultdict

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii, robust_sigma
from rexpaco.errors import InputError
from rexpaco.optics.psf.psf_images import centre, measure_fwhm, prepare_psf
from rexpaco.remarks import Remarks

# The eighth difference, which is nearly zero on an image that the optics have blurred.
_ROUGHNESS = np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / 140
_BRIGHT = 0.05  # of the peak: the core, where a bad pixel needs more than its neighbours' median
_SAMPLED = 3  # pixels of FWHM, from which a core's pixel can be told from its neighbours
_NOISE = 8  # σ by which a bad pixel stands out
_PEDESTAL_FLUX = 0.12  # of the star's; a real halo can be as flat, up to nearly this
_REPAIRS = {
    "hole": "{} PSF pixel(s) in the core were not finite, and were interpolated.",
    "gap": "{} PSF pixel(s) near the core were not finite, and were set to zero.",
    "sharp": "The PSF's peak is {:.0f} times its neighbours: it is undersampled, or a hot pixel.",
    "outlier": "{} hot or dead PSF pixel(s) were replaced by interpolation.",
    "pedestal": "The PSF stood on a flat background of {:.2%} of its peak, which was subtracted.",
    "saturated": "The PSF's core is flat over {} pixels, as if saturated: contrasts will be wrong.",
}


def _roughness(image: Array) -> Array:
    """By how much each pixel exceeds what its row and column predict."""
    down, across = (ndimage.correlate1d(image, _ROUGHNESS, axis, mode="nearest") for axis in (0, 1))
    return down + across


def _interpolate(image: Array, bad: Array) -> None:
    """Give the bad pixels the values that make the image least rough."""
    y, x = np.nonzero(bad)
    dy, dx = abs(y[:, None] - y), abs(x[:, None] - x)
    weights = np.append(_ROUGHNESS[4:], 0)
    coupling = (dy == 0) * weights[np.minimum(dx, 5)] + (dx == 0) * weights[np.minimum(dy, 5)]
    image[y, x] -= np.linalg.solve(coupling, _roughness(image)[y, x])


def _fill_holes(image: Array, found: dict[str, float]) -> None:
    """Interpolate holes under 3 pixels wide. Wider ones outside the core become zero."""
    holes = ~np.isfinite(image)
    if not holes.any():
        return
    large = ndimage.binary_propagation(ndimage.binary_opening(holes, np.ones((3, 3))), mask=holes)
    image[holes] = 0
    nearest = image[tuple(ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True))]
    smooth = ndimage.median_filter(nearest, 3)
    height = smooth - np.median(smooth)
    if height.max() > 0 and (height[large] > height.max() / 2).any():
        raise InputError("the PSF's core is not finite, over too many pixels to interpolate")
    small = holes & ~large
    image[small] = smooth[small]
    bright = height > max(_BRIGHT * height.max(), _NOISE * _noise(image))
    if 0 < (count := int((small & bright).sum())) < 1000:
        _interpolate(image, small & bright)
        found["hole"] = count
    if count := int((large & bright).sum()):
        found["gap"] = count


def _noise(image: Array) -> float:
    measured = image[image != 0]
    return robust_sigma(np.diff(measured, 2)) / np.sqrt(6) if measured.size > 2 else 0.0


def _replace_outliers(image: Array, found: dict[str, float]) -> None:
    """Replace hot and dead pixels. No optics put light in one pixel alone, but for an undersampled core."""
    smooth = ndimage.median_filter(image, 3, mode="mirror")
    height = smooth - np.median(smooth)
    row, column = np.unravel_index(ndimage.gaussian_filter(height, 0.7).argmax(), image.shape)
    peak, least = height[row, column], _NOISE * _noise(image)
    if peak <= least / 4:
        return
    distance = radii(image.shape, (float(column), float(row)))
    # The median widens and lowers a narrow core; its third brightest pixel does neither.
    nearby = np.sort((image - np.median(smooth))[distance < 2.5])
    areas = (height > peak / 2).sum(), (nearby > nearby[-3] / 2).sum()
    width = 2 * np.sqrt(areas[0] / np.pi)
    sampled = min(areas) > np.pi * _SAMPLED**2 / 4
    excess = abs(image - smooth) - 3 * abs(height)
    if sampled:
        bad = excess > max(least, 0.02 * peak)
    else:
        bad = (excess > max(least, 0.1 * nearby[-1])) & (distance > 2)
    image[bad] = smooth[bad]
    core = (height > _BRIGHT * peak) & (distance < 2 * width)
    if sampled:
        for _ in range(4):
            if (bad & core).any():
                _interpolate(image, bad & core)
            excess = abs(_roughness(image)) * core
            if excess.max() < max(least, 0.25 * peak):
                break
            bad.flat[excess.argmax()] = True
        else:
            _interpolate(image, bad & core)
    if bad.any():
        found["outlier"] = int(bad.sum())


def _subtract_pedestal(image: Array, found: dict[str, float]) -> None:
    """Subtract a flat background. It differs from the star's wings in that it does not fall outwards."""
    if not image[[0, 0, -1, -1], [0, -1, 0, -1]].all():
        return  # cut to a circle, so its corners cannot show a background
    row, column = np.unravel_index(image.argmax(), image.shape)
    outwards = image.ravel()[np.argsort(radii(image.shape, (float(column), float(row))), axis=None)]
    *_, inner, outer = np.array_split(outwards, 5)
    level = float(np.median(outer))
    error = 5 * robust_sigma(outer) / np.sqrt(len(outer))
    is_flat = level < 0 or abs(np.median(inner) - level) < 0.15 * level
    matters = abs(level) > max(error, _PEDESTAL_FLUX * abs(image.mean() - level))
    if is_flat and matters and image.max() > level:
        image -= level
        found["pedestal"] = level / image.max()


def _repair(image: Array) -> dict[str, float]:
    """Mend an image in place, and return the size of each fault that it had."""
    found: dict[str, float] = {}
    measured = np.isfinite(image) & (image != 0)
    if not measured.any():
        image[:] = 0
        return found
    (window,) = ndimage.find_objects(measured.astype(int))
    inner = image[window]
    _fill_holes(inner, found)
    image[~np.isfinite(image)] = 0
    if min(inner.shape) >= 5:
        _replace_outliers(inner, found)
        _subtract_pedestal(inner, found)
    top, half = (int((inner > share * inner.max()).sum()) for share in (0.97, 0.5))
    if top >= max(5, 0.18 * half):
        found["saturated"] = top
    row, column = np.unravel_index(inner.argmax(), inner.shape)
    around = np.pad(inner, 1)[[row, row + 2, row + 1, row + 1], [column + 1, column + 1, column, column + 2]]
    if inner.max() > 4 * around.mean():
        found["sharp"] = inner.max() / max(around.mean(), inner.max() / 1000)
    return found


def _shape_warnings(psf: Array, frame_shape: tuple[int, ...]) -> list[str]:
    half = len(psf) // 2
    peak, fwhm, distance = psf[half, half], measure_fwhm(psf), radii(psf.shape)
    if peak < 0.75 * psf[distance <= max(fwhm, 3)].max():
        return ["The PSF dips at its centre, as a saturated, double or occulted star does."]
    warnings = []
    if fwhm > min(frame_shape) / 4:
        warnings.append(
            f"The PSF's FWHM of {fwhm:.0f} pixels is over a quarter of a frame: is it oversampled?"
        )
    rim = np.concatenate([psf[0], psf[-1], psf[:, 0], psf[:, -1]])
    # A pupil's lobes come in pairs, on opposite sides of the core.
    unpaired = psf > 2 * ndimage.maximum_filter(psf[::-1, ::-1], 3)
    far = psf[(distance > 2.5 * fwhm) & unpaired]
    if np.median(rim) > 0.03 * peak:
        warnings.append(
            f"The PSF is still at {np.median(rim) / peak:.0%} of its peak at its edge: "
            "it is cut too tightly, or holds a background."
        )
    elif far.max(initial=0) > max(0.15 * peak, _NOISE * _noise(psf)):
        warnings.append(
            f"The PSF has a second source, at {far.max() / peak:.0%} of its peak: crop or mask it."
        )
    return warnings


def checked_psf(
    psf: Array,
    per_frame: bool,
    frame_shape: tuple[int, ...],
    remarks: Remarks,
    numbers: list[int] | None = None,
) -> Array:
    """Repair, centre and combine a PSF or a stack, whose images the user knows by `numbers`."""
    if psf.ndim not in (2, 3) or min(psf.shape[-2:]) < 3:
        raise InputError(f"the PSF must be an image or a stack of images, not of shape {psf.shape}")
    stack = np.array(psf, float).reshape(-1, *psf.shape[-2:])
    if holes := int((~np.isfinite(stack)).sum()):
        remarks.notes.append(f"{holes} PSF pixels are not finite: holes were filled, and padding is zero.")
    faults, errors = defaultdict(list), {}
    for i, image in enumerate(stack):
        try:
            found = _repair(image)
            centre(image)
        except InputError as error:
            errors[i] = error
            continue
        for kind, size in found.items():
            faults[kind].append(size)
    if 2 * len(errors) > len(stack):
        first, cause = next(iter(errors.items()))
        where = f" (in {len(errors)} of {len(stack)} images, first in {first})" if len(stack) > 1 else ""
        raise InputError(f"{cause}{where}")
    for kind, sizes in faults.items():
        share = f" That is the worst of {len(sizes)} in {len(stack)} images." if len(stack) > 1 else ""
        remarks.warnings.append(_REPAIRS[kind].format(max(sizes, key=abs)) + share)
    good = [i for i in range(len(stack)) if i not in errors]
    result, notes = prepare_psf(stack[good], per_frame)
    remarks.notes.extend(notes)
    if errors:
        names = ", ".join(str(numbers[i] if numbers else i) for i in list(errors)[:10])
        fate = "the median of the rest stands in" if per_frame else "it is made of the rest"
        remarks.warnings.append(f"The PSF's stack has no usable star in image(s) {names}: {fate}.")
        if per_frame:
            whole = np.repeat(np.median(result, axis=0)[None], len(stack), axis=0)
            whole[good] = result
            result = whole
    remarks.warnings.extend(_shape_warnings(result.mean(axis=0) if per_frame else result, frame_shape))
    return result
