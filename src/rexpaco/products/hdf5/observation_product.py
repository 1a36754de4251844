"""observation.h5: one night's frames, angles, PSF and references, as they were read."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.channels.wavelengths import median_channel
from rexpaco.data.observation import Observation
from rexpaco.data.references.library import Library
from rexpaco.formats.output.hdf5_output import Product, make_product, open_product
from rexpaco.optics.psf.varying_psf import Variation

# Each array of a `Library`: its name in the file, and its unit.
_LIBRARY = {
    "frames": ("reference", "data"),
    "valid": ("reference_mask", "true where used"),
    "sources": ("reference_source", "index into reference_names"),
    "error": ("reference_error", "data"),
    "likeness": ("reference_likeness", "1"),
    "indices": ("reference_index", "stored frame"),
}


def _prefix(place: int) -> str:
    return f"channel{place}_"


def _own_part(observation: Observation) -> tuple[dict[str, Any], dict[str, tuple[Array, str]]]:
    """Return the values and arrays that differ from channel to channel."""
    values: dict[str, Any] = {"center": observation.center, "fwhm_px": observation.fwhm}
    arrays = {
        "cube": (observation.cube, "data"),
        "mask": (observation.valid, "true where used"),
        "psf": (observation.psf, "data"),
        "transmission": (observation.transmission, "1"),
        "error": (observation.error, "data"),
    }
    if variation := observation.psf_variation:
        arrays |= {"psf_modes": (variation.modes, "data"), "psf_mode_amounts": (variation.amounts, "1")}
    if library := observation.reference:
        values |= {"reference_names": library.names, "reference_offered": library.offered}
        values["reference_in_space"] = library.in_space
        arrays |= {name: (getattr(library, key), unit) for key, (name, unit) in _LIBRARY.items()}
    return values, {name: (array, unit) for name, (array, unit) in arrays.items() if array is not None}


def observation_product(observation: Observation, record: dict[str, Any]) -> Product:
    """Pack an observation. `record` says how it was cut from the user's files.

    The arrays of the median channel have plain names; those of the one at index K begin with `channelK_`.
    """
    values, arrays = _own_part(observation)
    values |= {
        "shape": observation.cube.shape,
        "pixel_scale_mas": observation.pixel_scale,
        "rotation_deg": observation.rotation,
        "masked_share": 1 - np.count_nonzero(observation.valid) / observation.valid.size,
        "notes": observation.notes,
        "warnings": observation.warnings,
        "unit": observation.unit,
        "unit_flux_psf": observation.unit_flux_psf,
        "channel": observation.channel,
        "wavelength_um": observation.wavelength,
    }
    if channels := observation.channels:
        wavelengths = [channel.wavelength or 0.0 for channel in channels]
        parts, median = [_own_part(channel) for channel in channels], median_channel(wavelengths)
        values |= {
            "wavelengths_um": wavelengths,
            "channel_indices": [channel.channel for channel in channels],
            "channel_values": [own for own, _ in parts],
        }
        for place, (_, own) in enumerate(parts):
            if place != median:
                arrays |= {_prefix(place) + name: entry for name, entry in own.items()}
    arrays |= {
        "angles": (observation.angles, "deg"),
        "frame_numbers": (observation.frame_numbers, "stored frame"),
    }
    return make_product("observation", values | record, **arrays)


def _library(arrays: dict[str, Array], values: dict[str, Any]) -> Library | None:
    if "reference" not in arrays:
        return None
    found = {key: arrays[name] for key, (name, _) in _LIBRARY.items() if name in arrays}
    names, in_space = tuple(values["reference_names"]), values.get("reference_in_space", False)
    return Library(**found, names=names, offered=values["reference_offered"], in_space=in_space)


def _channel(product: Product, prefix: str, values: dict[str, Any]) -> Observation:
    arrays = {name.removeprefix(prefix): a for name, a in product.arrays.items() if name.startswith(prefix)}
    return Observation(
        arrays["cube"],
        arrays["mask"],
        product.arrays["angles"],
        arrays["psf"],
        tuple(values["center"]),
        arrays["transmission"],
        values["pixel_scale_mas"],
        reference=_library(arrays, values),
        error=arrays.get("error"),
        unit=values.get("unit"),
        unit_flux_psf=values.get("unit_flux_psf", False),
        wavelength=values.get("wavelength_um"),
        channel=values.get("channel"),
        stored_frames=product.arrays.get("frame_numbers"),
        psf_variation=Variation(arrays["psf_modes"], arrays["psf_mode_amounts"])
        if "psf_modes" in arrays
        else None,
    )


def load_prepared(path: Path | str) -> Observation:
    """Read observation.h5. The frames are not yet corrected for the weather."""
    product = open_product(path)
    values = product.values
    whole = replace(
        _channel(product, "", values), notes=tuple(values["notes"]), warnings=tuple(values["warnings"])
    )
    if not (wavelengths := values.get("wavelengths_um")):
        return whole
    median, channels = median_channel(wavelengths), []
    for place, own in enumerate(values["channel_values"]):
        identity = {"wavelength_um": wavelengths[place], "channel": values["channel_indices"][place]}
        channels.append(_channel(product, "" if place == median else _prefix(place), values | own | identity))
    return whole.with_channels(channels)
