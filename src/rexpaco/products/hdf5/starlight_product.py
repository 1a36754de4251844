"""The part of statistics.h5 that holds a night's RDI model. Its datasets call a coadded frame a `still`."""

from dataclasses import fields
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.references.library import Library
from rexpaco.speckles.rdi.matching import Match
from rexpaco.speckles.rdi.starlight import Starlight
from rexpaco.speckles.rdi.whitening import FrameNoise

_OWN = {"expected": "starlight", "posterior_modes": "starlight_doubt", "halo_modes": "starlight_modes"}
_OWN |= {"leftover": "reference_leftover"}
_OF_THE_MATCH = {field.name: f"reference_{field.name}" for field in fields(Match)}
_OF_THE_NOISE = {"inverse_sigma": "still_inverse_sigma", "fine_gain": "still_gain", "power": "still_power"}
_PATTERNS, _COADD_OF_PATTERN = "still_patterns", "still_of_pattern"
STARLIGHT_ARRAYS = [
    *_OWN.values(),
    *_OF_THE_MATCH.values(),
    *_OF_THE_NOISE.values(),
    _PATTERNS,
    _COADD_OF_PATTERN,
]


def starlight_arrays(starlight: Starlight) -> dict[str, tuple[Array, str]]:
    """Return each array with its unit, by its name in the file."""
    noises = starlight.noises
    arrays = {name: (getattr(starlight, field), "data") for field, name in _OWN.items()}
    for field, name in _OF_THE_MATCH.items():
        arrays[name] = (getattr(starlight.match, field), "data" if field == "backgrounds" else "1")
    for field, name in _OF_THE_NOISE.items():
        unit = "1/data" if field == "inverse_sigma" else "1"
        arrays[name] = (np.array([getattr(noise, field) for noise in noises]), unit)
    return arrays | {
        _PATTERNS: (np.concatenate([noise.patterns for noise in noises]), "1"),
        _COADD_OF_PATTERN: (np.repeat(np.arange(len(noises)), [len(n.patterns) for n in noises]), "index"),
    }


def stored_starlight(arrays: dict[str, Array], facts: dict[str, Any]) -> Starlight:
    """Rebuild the model from what `starlight_arrays` and `reference_facts` returned."""
    noises = tuple(
        FrameNoise(
            **{field: arrays[name][k] for field, name in _OF_THE_NOISE.items()},
            patterns=arrays[_PATTERNS][arrays[_COADD_OF_PATTERN] == k],
        )
        for k in range(len(arrays["starlight"]))
    )
    match = Match(**{field: arrays[name] for field, name in _OF_THE_MATCH.items()})
    own = {field: arrays[name] for field, name in _OWN.items()}
    return Starlight(noises=noises, match=match, unlike=facts["unlike"], **own)


def reference_facts(library: Library, starlight: Starlight | None) -> dict[str, Any]:
    """Say whether the references were used, with a row for each star."""
    if starlight is None:
        return {"used": False, "stars": []}
    match, rows = starlight.match, []
    for source in np.unique(library.sources):
        own = library.sources == source
        row = {"name": library.names[source], "frames": int(own.sum()), "weight": match.weights[own].sum()}
        medians = {"scale": match.scales, "background": match.backgrounds, "leftover": match.leftovers}
        rows.append(row | {key: float(np.median(values[own])) for key, values in medians.items()})
    return {"used": True, "unlike": float(starlight.unlike), "stars": rows}
