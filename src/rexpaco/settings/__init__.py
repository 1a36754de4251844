"""Every configuration key: its default, its checks and its description."""

from rexpaco.settings.data_keys import DataSettings, Preset, Reference
from rexpaco.settings.fit_keys import Fit, RingKeys
from rexpaco.settings.method_keys import Grid, Method
from rexpaco.settings.sections import Section, dotted_keys, unknown_key, validated
from rexpaco.settings.target_keys import SECTIONS, Config, Paco, Plots, Simulation, Target

__all__ = [
    "SECTIONS",
    "Config",
    "DataSettings",
    "Fit",
    "Grid",
    "Method",
    "Paco",
    "Plots",
    "Preset",
    "Reference",
    "RingKeys",
    "Section",
    "Simulation",
    "Target",
    "dotted_keys",
    "unknown_key",
    "validated",
]
