"""The coronagraph's transmission, from a map or from a table of separations."""

import re
from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import TRANSMISSION, file_format, open_array, open_arrays
from rexpaco.formats.labels import caption_units, stated_units, words
from rexpaco.formats.lists import column_names, named_column
from rexpaco.formats.text.columns import Column, read_columns
from rexpaco.optics.angles import to_pixels
from rexpaco.optics.psf import coronagraph
from rexpaco.reading.frames.layout import Layout, channel_images
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings

# A unit as a multiple of one that `to_pixels` knows; None where that needs more than a pixel scale.
_UNITS = {
    "mas": (1, "mas"),
    "arcsec": (1, "arcsec"),
    "px": (1, "px"),
    "arcmin": (60, "arcsec"),
    "deg": (3600, "arcsec"),
    "λ/D": None,
    "au": None,
}
_SEPARATION = re.compile(r"(.*_)?(sep|radi|dist|offset|rho(_|$)|r(_|$)).*")


def _rises_from_the_star(values: Array) -> bool:
    """Whether the values rise from near 0, as separations do and no edge of a map does."""
    return bool((np.diff(values) > 0).all() and 0 <= values[0] < values[-1] / 2)


def _table(path: Path, key: str | None) -> list[Column]:
    """Return the columns of a radial table, or none if the file holds a map."""
    if file_format(path) == "text":
        return read_columns(path, least_columns=2)
    with open_arrays(path) as found:
        arrays = list(found)
        images = [array for array in arrays if sum(n > 1 for n in array.shape) > 1]
        lists = [array for array in arrays if array not in images and max(array.shape, default=0) > 1]
        if not images and len({max(array.shape) for array in lists}) == 1:
            return [
                Column(array.load().ravel(), path, f"{array.name} {array.unit}".strip()) for array in lists
            ]
        images = [image for image in images if key and image.is_called(key)] or images
        if len(images) != 1 or sum(n > 1 for n in images[0].shape) != 2:
            return []
        values, unit = images[0].load().squeeze(), images[0].unit
    if 2 in values.shape:
        rows = values.T if values.shape[1] == 2 else values
    else:
        rows = next((rows for rows in (values, values.T) if _rises_from_the_star(rows[0])), values[:0])
    return [Column(row, path, caption=f"({unit})") for row in rows]


def _separations(columns: list[Column]) -> Column:
    others = [column for column in columns if not TRANSMISSION.is_named(column.title)] or columns
    named = [column for column in others if stated_units(column.title, _UNITS)]
    named = named or [column for column in others if _SEPARATION.fullmatch(words(column.title))]
    if named:
        return named[0]
    first, second = columns[0].values, columns[1].values
    if len(columns) > 2 and columns[0].counts_rows and np.nanmax(second) > 1.1:
        return columns[1]
    even = [len(v) > 5 and np.allclose(np.diff(v), v[1] - v[0], rtol=0.02, atol=0) for v in (first, second)]
    if others == columns and even == [False, True] and np.nanmax(first) <= 1.1:
        raise InputError("the second column looks like the separations; put them first, or title the columns")
    return others[0]


def _values(
    columns: list[Column], separations: Column, key: str | None, layout: Layout, channel: int
) -> Column:
    rest = [c for c in columns if c is not separations and not TRANSMISSION.excludes(c.title)]
    rest = [column for column in rest if not (column.counts_rows and len(column.values) > 2)]
    rest = [column for column in rest if not stated_units(column.title, _UNITS)] or rest
    rest = [column for column in rest if TRANSMISSION.is_named(column.title)] or rest
    if key is not None and (named := [c for c in named_column(columns, key) if c is not separations]):
        rest = named
    elif key is not None and columns[0].title:
        rest = []
    elif len(rest) == layout.channels:
        return rest[channel]
    if len(rest) != 1:
        raise InputError(
            f"is a table of separations and {len(columns) - 1} other column(s), for a cube of "
            f"{layout.channels} channel(s); set transmission_key to one of {column_names(columns)}"
        )
    return rest[0]


def _pixels_in_unit(separations: Column, data: DataSettings, layout: Layout, remarks: Remarks) -> float:
    stated = stated_units(separations.title, _UNITS)
    if len(stated) != 1:
        given = data.separation_unit
        stated = [given] if given else caption_units(separations.caption, _UNITS)
    if len(stated) != 1:
        raise InputError(
            "the separations' unit is ambiguous; title the column mas, arcsec or px, or set separation_unit"
        )
    if (unit := _UNITS[stated[0]]) is None:
        raise InputError(f"the separations are in {stated[0]}; give them in mas, arcsec or px")
    remarks.notes.append(f"The transmission's separations were read in {stated[0]}.")
    return to_pixels(*unit, layout.pixel_scale, "the table")


def from_file(
    path: Path, data: DataSettings, layout: Layout, channel: int, remarks: Remarks, seen: Array | None
) -> Array:
    """Read Γ (y, x) on the cropped frames. `seen` is True where they hold data."""
    shape, center = layout.shape[1:], layout.cropped_center
    if columns := _table(path, data.transmission_key):
        if len(columns) < 2:
            raise InputError("a radial table has two columns: separation and transmission")
        separations = _separations(columns)
        chosen = _values(columns, separations, data.transmission_key, layout, channel)
        if len(columns) > 2:
            name = chosen.title or columns.index(chosen)
            remarks.notes.append(f"The transmission is the column {name!r} of {path.name}.")
        radius = separations.require() * _pixels_in_unit(separations, data, layout, remarks)
        values = chosen.require()
        if stated_units(chosen.title, {"%": 0}) and values.max() > 1.1:  # else the cells had the sign too
            values = values / 100
        transmission = coronagraph.from_profile(radius, values, shape, center)
        remarks.warnings.extend(coronagraph.profile_warnings(radius, values, shape, center))
        return transmission
    with open_array(path, TRANSMISSION, data.transmission_key, remarks) as stored:
        maps, _ = channel_images(stored, layout, channel)
        image = maps[0] / 100 if stated_units(stored.unit, {"%": 0}) else maps[0]
    if len(maps) > 1:
        raise InputError(f"holds {len(maps)} maps, but the cube has one channel")
    height, width = image.shape
    star = layout.center if image.shape == layout.frame_shape else (width // 2, height // 2)
    return coronagraph.from_map(image, star, shape, center, seen)
