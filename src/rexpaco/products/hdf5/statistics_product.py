"""statistics.h5: all that the grid points share. That is the pilot images, and each night's noise model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.features.halo_report import measure_halo
from rexpaco.data.observation import Observation
from rexpaco.formats.output.hdf5_output import Product, make_product, open_product
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.blocks.sdi_block import SdiBlock
from rexpaco.inverse.constants import SAMPLING
from rexpaco.inverse.field import field_sky, resized
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.penalties.scales import Scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.starting_point import Start
from rexpaco.inverse.weather.weather_model import Weather
from rexpaco.inverse.weather.weather_report import describe_flux_scale
from rexpaco.products.hdf5.night_names import of_night
from rexpaco.products.hdf5.starlight_product import (
    STARLIGHT_ARRAYS,
    reference_facts,
    starlight_arrays,
    stored_starlight,
)
from rexpaco.products.hdf5.weather_product import load_corrected, weather_arrays
from rexpaco.settings import Method
from rexpaco.speckles.adi.robust import frame_weights
from rexpaco.speckles.halo.halo_model import Halo
from rexpaco.speckles.rdi.starlight import Starlight

Content = tuple[dict[str, Any], dict[str, tuple[Array, str]]]  # values, and arrays with their units

_PILOTS = ("pilot", "twin_pilot")  # of the data, and of their bootstrap copy
_OF_A_PILOT = ("", "_sensitivity", "_broad_noise", "_points")
_OF_A_HALO = {f"halo_{field.name}": field.name for field in fields(Halo) if field.name != "allowance"}


def _weights(weights: Array, valid: Array) -> Content:
    return {"rejected_samples": int(np.count_nonzero(valid) - np.count_nonzero(weights))}, {
        "weights": (weights, "1"),
        "frame_weights": (frame_weights(weights, valid), "1"),
        "mean_weights": (weights.mean(axis=0), "1"),
    }


def _speckles(block: AdiBlock, image: Array) -> Content:
    statistics = block.statistics(image)
    return {"patch_size": block.speckles.patches.side}, {
        "mean": (statistics.mean, "data"),
        "sigma": (statistics.sigma.reshape(statistics.mean.shape), "data"),
        "covariances": (statistics.covariances(), "data2"),
        "shrinkage": (statistics.shrinkage, "1"),
        "patch_pixels": (statistics.pixels.astype(np.int32), "flat index"),
    }


def _halo(raw: AdiBlock, block: AdiBlock, image: Array) -> Content:
    halo = block.halo
    if halo is None:
        return {}, {}
    units = {"halo_noise": "data2"}
    arrays = {name: (getattr(halo, field), units.get(name, "1")) for name, field in _OF_A_HALO.items()}
    facts: dict[str, Any] = {"searched": True, "found": halo.is_clear}
    if halo.orders.size:
        report = measure_halo(raw, halo, image)
        facts |= {"strength": report.strength, "flicker": report.flicker, "pa_deg": report.position_angle}
        facts["allowance"] = halo.allowance
        facts |= {"evidence": float(halo.strengths.max()), "removed": block.halo_filter is not None}
        arrays |= {"halo_image": (report.image, "data"), "halo_amplitudes": (report.amplitudes, "data")}
    return {"halo": facts}, arrays


def _night(observation: Observation, raw: Problem, night: Problem, image: Array) -> Iterator[Content]:
    yield {"patch_size": None, "halo": {"searched": False, "found": False}}, {}
    for unfiltered, block in zip(raw.of_kind(AdiBlock), night.of_kind(AdiBlock), strict=True):
        if isinstance(block, SdiBlock):
            yield _weights(block.weights * block.stack.padding.copies(), block.stack.frames.valid)
            yield {"bands": len(block.stack.bands), "stacked_references": block.stack.blank}, {}
        else:
            yield _weights(block.weights, observation.valid)
        yield _speckles(block, image)
        yield _halo(unfiltered, block, image)
    if observation.reference is not None and not observation.channels:
        yield {"references": reference_facts(observation.reference, None)}, {}
        for coadds in night.of_kind(RdiBlock):
            yield _weights(coadds.coadds.weights, observation.valid)
            facts = reference_facts(observation.reference, coadds.starlight)
            yield {"references": facts}, starlight_arrays(coadds.starlight)


def statistics_product(
    nights: Sequence[Observation], weathers: Sequence[Weather], raw: Problem, start: Start
) -> Product:
    """Pack each night's speckles, halo and references, as estimated from the frames minus the pilot image.

    The `nights` are corrected for their `weathers`. `raw` is the problem before the halos were filtered.
    """
    image, radius = start.pilot.image, start.field_radius
    values: dict[str, Any] = {"field_radius_px": radius if radius < math.inf else None}
    values["outer_converged"] = start.outer_converged
    arrays = {"judged_region": (raw.judged_region(), "true where compared")} | weather_arrays(weathers)
    for name, pilot in zip(_PILOTS, (start.pilot, start.bootstrap_pilot), strict=True):
        if pilot:
            pilot = resized(pilot, len(image))
            values[f"{name}_unit"] = pilot.scales.unit
            maps = (pilot.image, pilot.scales.relative, pilot.scales.broad, pilot.points)
            for ending, array in zip(_OF_A_PILOT, maps, strict=True):
                arrays[name + ending] = (array, "1" if ending else "contrast")
    if start.problem.colour is not None:
        arrays["colour"] = (start.problem.colour, "1")
    for n, parts in enumerate(zip(nights, raw.nights(), start.problem.nights(), strict=True)):
        values[of_night("flux_scale", n)] = asdict(describe_flux_scale(weathers[n]))
        for own_values, own_arrays in _night(*parts, image):
            values |= {of_night(name, n): value for name, value in own_values.items()}
            arrays |= {of_night(name, n): array for name, array in own_arrays.items()}
    return make_product("statistics", values, **arrays)


def load_start(observations: Sequence[Path | str], statistics: Path | str, method: dict[str, Any]) -> Start:
    """Rebuild the problem and its pilot images from each night's observation.h5 and from statistics.h5."""
    nights = range(len(observations))
    wanted = [of_night(name, n) for name in ("weights", *_OF_A_HALO, *STARLIGHT_ARRAYS) for n in nights]
    wanted.append("colour")
    product = open_product(statistics, wanted + [name + ending for name in _PILOTS for ending in _OF_A_PILOT])
    arrays = product.arrays
    weights = [arrays[of_night("weights", n)] for n in nights]

    def starlight(n: int) -> Starlight | None:
        stored = {name: arrays[key] for name in STARLIGHT_ARRAYS if (key := of_night(name, n)) in arrays}
        return stored_starlight(stored, product.values[of_night("references", n)]) if stored else None

    prepared = [load_corrected(path, statistics, n) for n, path in enumerate(observations)]
    problem = Problem.of(prepared, Method(**method), weights, [starlight(n) for n in nights])

    def halo(n: int) -> Halo | None:
        """Night n's wind-driven halo, if one was stored. Its `allowance`, a scalar, is among the values."""
        stored = {
            field: arrays[key] for name, field in _OF_A_HALO.items() if (key := of_night(name, n)) in arrays
        }
        allowance = product.values.get(of_night("halo", n), {}).get("allowance", 1.0)
        return Halo(**stored, allowance=allowance) if stored else None

    def pilot(name: str) -> ImageEstimate:
        (image, relative, broad, points), fwhm = (arrays[name + e] for e in _OF_A_PILOT), problem.sky.fwhm
        scales = Scales(
            product.values[f"{name}_unit"], relative, broad, fwhm / SAMPLING, problem.sees_round_light
        )
        return ImageEstimate(image, scales, points, fwhm)

    halos = [halo(block.night) for block in problem.of_kind(AdiBlock)]
    problem = problem.with_halos(halos)
    problem = problem.with_colour(arrays["colour"]) if "colour" in arrays else problem
    radius = product.values.get("field_radius_px") or math.inf
    bootstrap = resized(pilot(_PILOTS[1]), field_sky(problem, radius).size) if _PILOTS[1] in arrays else None
    settled = product.values.get("outer_converged", True)
    return Start(problem, pilot(_PILOTS[0]), bootstrap, field_radius=radius, outer_converged=settled)
