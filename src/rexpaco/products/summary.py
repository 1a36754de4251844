"""summary.json: what was chosen and found, with every warning."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rexpaco.formats.output.hdf5_output import FORMAT_VERSION, Product, open_product
from rexpaco.formats.output.tables import read_meta, read_rows
from rexpaco.products import findings
from rexpaco.products.catalogue import on_the_image
from rexpaco.products.hdf5.night_names import of_night
from rexpaco.products.tables.ring_summary import with_rings
from rexpaco.products.tables.spectrum_tables import feature_spectra
from rexpaco.remarks import listed

_LOW_WEIGHT = 0.5  # mean robust weight below which a frame is reported as noisy
_MOST_CANDIDATES = 20  # of each night; candidates.ecsv has them all
_BLIND_SPOT = (
    "Flux that the rotation leaves in place, such as a face-on ring, cannot be recovered. So a gap or a "
    "cavity may be its blind spot; a reference star, several wavelengths or polarimetry would settle that."
)
_SMOOTH = (
    "These data see light that is the same all round the star. But smooth light that fills the field "
    "looks like a brighter halo, so some of it may be lost or added; the interval allows for that."
)


def _night(index: int, files: Mapping[str, Any], statistics: Product) -> dict[str, Any]:
    """Collect one night's facts, candidates, warnings and notes."""

    def path(first: str, later: str) -> Path:
        return Path(files[later][index - 1] if index else files[first])

    observation = open_product(path("observation", "later_observations"), [])
    diagnosis = json.loads(path("diagnosis", "later_diagnoses").read_text(encoding="utf-8"))
    facts = {key: value for key, value in observation.values.items() if key != "files"}
    low = np.flatnonzero(statistics.arrays[of_night("frame_weights", index)] < _LOW_WEIGHT).tolist()
    values = {
        key: statistics.values[of_night(key, index)] for key in ("patch_size", "rejected_samples", "halo")
    }
    weather = open_product(path("weather", "later_weathers"), []).values
    scale, recentred = statistics.values[of_night("flux_scale", index)], weather["recentred"]
    notes, warnings = (weather[key] + scale[key] for key in ("notes", "warnings"))
    # The diagnosis is of the frames as they were given.
    diagnosed = [text for text in diagnosis.pop("warnings") if not (recentred and "Check center" in text)]
    warnings, candidates = [*facts.pop("warnings"), *warnings, *diagnosed], []
    references = statistics.values.get(of_night("references", index))
    warnings += findings.reference_warnings(references) if references else []
    if facts.get("reference_names") and statistics.values.get(of_night("stacked_references", index)) == 0:
        warnings.append("The references' speckles are unlike the star's, so none was used.")
    rows = [row for row in read_rows(files["frames"]) if row["night"] == index + 1]
    if noisy := [row["frame"] for row in rows if row["weight"] < _LOW_WEIGHT]:
        warnings.append(
            f"{len(noisy)} frame(s) are far noisier than the rest, and have less than half weight: "
            f"{listed(noisy)}."
        )
    if "candidates" in files:
        candidates = read_rows(path("candidates", "later_candidates"))
        warnings += read_meta(path("curve", "later_curves"))["warnings"]
    return {
        "warnings": warnings,
        "notes": [
            *facts.pop("notes"),
            *notes,
            *[findings.halo_note(values["halo"])] * bool(values["patch_size"]),
        ],
        "halo": values.pop("halo"),
        "references": references,
        "observation": facts,
        "diagnosis": diagnosis,
        "statistics": values | {"low_weight_frames": low},
        "candidates": candidates[:_MOST_CANDIDATES],
        "inputs": observation.inputs,
        "parameters": observation.parameters,
    }


def _gathered(nights: list[dict[str, Any]], key: str) -> list[str]:
    return [
        f"Night {n}: " * (len(nights) > 1) + text
        for n, night in enumerate(nights, 1)
        for text in night.pop(key)
    ]


def build_summary(name: str, files: Mapping[str, Any]) -> dict[str, Any]:
    """Return the content of summary.json. `files` holds the paths of a target's products, by their role."""
    count, best = 1 + len(files["later_observations"]), open_product(files["best"], ["image"])
    statistics = open_product(files["statistics"], [of_night("frame_weights", n) for n in range(count)])
    nights, selected = [_night(n, files, statistics) for n in range(count)], dict(best.values)
    tables = {
        role: read_rows(files[role]) if role in files else []
        for role in ("features", "sources", "injections")
    }
    first, features = nights[0], tables["features"]
    scales = [night["observation"]["pixel_scale_mas"] for night in nights]
    candidates = on_the_image([night["candidates"] for night in nights], scales)
    # The table quotes each point's fit. What looks significant in BLURRED goes by the image's own S/N.
    shown = [row | {"snr": own["snr"]} for row, own in zip(features, selected.pop("features"), strict=True)]
    warnings = [*_gathered(nights, "warnings"), *selected.pop("warnings"), *findings.insecure_warning(shown)]
    if "candidates" in files:
        fwhm = first["observation"]["fwhm_px"]
        warnings += findings.disagreements(best.arrays["image"], fwhm, features, candidates)
    unmixed = open_product(files["unmixing"], []).values if "unmixing" in files else None
    if unmixed:
        warnings += unmixed["warnings"] + findings.lost_disk(features, unmixed["features"])
    disks = findings.secure_disks(features, unmixed["features"] if unmixed else [])
    for night, flux in zip(nights, selected.pop("night_fluxes"), strict=False):
        night["flux"] = flux
    detection, _ = selected.pop("detection"), selected.pop("disk_detected")
    summary = {
        "format_version": FORMAT_VERSION,
        "name": name,
        "headline": findings.headline(features, first["candidates"], disks),
        "detected": detection["detected"],
        "disk_detected": bool(disks),
        "disk_snr": max((row["snr"] for row in disks), default=0),
        "detection": detection,
        "warnings": list(dict.fromkeys(warnings)),
        "notes": [*_gathered(nights, "notes"), _SMOOTH if selected.pop("sees_rings", False) else _BLIND_SPOT],
        "separation_unit": "mas" if first["observation"]["pixel_scale_mas"] else "pixel",
        **{
            key: first[key]
            for key in ("observation", "diagnosis", "statistics", "halo", "references", "candidates")
        },
        "spectrum": feature_spectra(selected.pop("spectrum", []), files["features"]),
        "selected": selected,
        **tables,
        "provenance": {
            "inputs": {path: digest for night in nights for path, digest in night.pop("inputs").items()},
            "parameters": first["parameters"] | best.parameters,
            "software": best.software,
        },
        "nights": nights if count > 1 else [],
    }
    return with_rings(summary, files["rings"]) if "rings" in files else summary
