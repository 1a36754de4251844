"""The samples that the user's `mask` hides."""

from typing import NamedTuple

import numpy as np

from rexpaco._numerics.arrays import Array, radii
from rexpaco.data.references.windows import Rectangle
from rexpaco.errors import InputError
from rexpaco.instruments import instrument_of
from rexpaco.optics.angles import to_pixels
from rexpaco.reading.frames.layout import Layout
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings, Reference
from rexpaco.settings.mask_keys import Region, parse_region


def _places(region: Region, pixel: float, layout: Layout, mirror: bool) -> Array:
    """The disc's x + iy in each stored frame, before any flip. `pixel` is its unit, in pixels."""
    star = np.full(len(layout.angles), complex(*layout.center))
    if not region.place:
        return star
    if region.kind == "detector":
        return complex(*region.place) - np.array([complex(*layout.offset(file)) for file, _ in layout.places])
    separation, position_angle = region.place
    offset = 1j * separation * pixel * np.exp(1j * np.deg2rad(position_angle - layout.angles))
    return star + (-offset.conj() if mirror else offset)


class Disc(NamedTuple):
    """One region of the mask, in pixels."""

    text: str
    places: Array
    radius: float
    outside: bool  # the region is all that lies beyond the radius

    def covers(self, group: list[int], window: Rectangle) -> Array:
        """Return a map of the `window` that is True where the region lies in any of these stored frames."""
        inside = np.zeros(window.shape, bool)
        for place in set(self.places[group] - complex(window.left, window.top)):
            inside |= (radii(window.shape, (place.real, place.imag)) <= self.radius) != self.outside
        return inside


def discs_of(data: DataSettings, layout: Layout) -> list[Disc]:
    discs, has_angles = [], data.angles or data.angle_keyword or instrument_of(data).states_angles
    for text in data.mask:
        region = parse_region(text)
        if region.unit != "px" and layout.pixel_scale is None:
            raise InputError(f"{data.cube}: mask {text!r} needs a pixel_scale, or lengths in px")
        if region.kind == "sky" and isinstance(data, Reference) and not has_angles:
            raise InputError(f"{data.cube}: mask {text!r} needs the reference's own angles")
        pixel = to_pixels(1, region.unit, layout.pixel_scale, "mask")
        places = _places(region, pixel, layout, bool(data.mirror))
        discs.append(Disc(text, places, region.radius * pixel, region.kind == "outside"))
    return discs


def hidden_samples(data: DataSettings, layout: Layout, remarks: Remarks) -> Array | None:
    """True where a reduced frame is masked. A binned frame loses what any of its frames does."""
    if not data.mask:
        return None
    hidden = np.zeros(layout.shape, bool)
    for disc in discs_of(data, layout):
        text, count = disc.text, 0
        for frame, group in zip(hidden, layout.groups, strict=True):
            inside = disc.covers(group, layout.window)
            frame |= inside
            count += int(inside.sum())
        if count:
            remarks.notes.append(f"The mask {text!r} hides {count / len(hidden):.0f} pixels a frame.")
        else:
            remarks.warnings.append(f"The mask {text!r} hides no pixel: check its place, radius and unit.")
    return hidden
