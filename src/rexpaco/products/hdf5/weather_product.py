"""weather.h5 and frames.ecsv: each frame's gains, shift and PSF width."""

from collections.abc import Sequence
from pathlib import Path

from rexpaco._numerics.arrays import Array
from rexpaco.data.observation import Observation
from rexpaco.formats.output.hdf5_output import Product, make_product, open_product
from rexpaco.formats.output.tables import Columns, Rows, write_table
from rexpaco.inverse.weather.weather_model import Weather, corrected
from rexpaco.products.hdf5.night_names import of_night
from rexpaco.products.hdf5.observation_product import load_prepared
from rexpaco.remarks import Remarks

# Each array of a `Weather`, with its unit.
_ARRAYS = {
    "gain": "1",
    "sky_gain": "1",
    "widening": "pixel2",
    "shifts": "pixel",
    "offset": "pixel",
    "colour": "1",
}
_COLUMNS: Columns = {
    "frame": (int, None, "Its number in the files, from 0; of a bin, the first"),
    "night": (int, None, "The sequence, from 1"),
    "sky_gain": (
        float,
        None,
        "Gain on the sky alone, such as the Strehl ratio; its mean is 1 in the first night",
    ),
    "gain": (float, None, "Gain on everything, such as clouds or the exposure time; its mean is 1"),
    "dx_px": (float, "pix", "Where the star is, from the center that was given"),
    "dy_px": (float, "pix", "The same along y"),
    "weight": (float, None, "Mean robust weight of its samples"),
    "widening_px2": (float, "pix2", "Variance that is added to the PSF along each axis; its mean is 0"),
}


def weather_arrays(weathers: Sequence[Weather]) -> dict[str, tuple[Array, str]]:
    """Return each night's arrays with their units, by their names in a product."""
    return {
        of_night(f"weather_{name}", n): (getattr(weather, name), unit)
        for n, weather in enumerate(weathers)
        for name, unit in _ARRAYS.items()
    }


def weather_product(weather: Weather, remarks: Remarks) -> Product:
    values = {"notes": remarks.notes, "warnings": remarks.warnings, "recentred": bool(weather.offset.any())}
    return make_product("weather", values, **weather_arrays([weather]))


def load_weather(path: Path | str, night: int = 0) -> Weather:
    """Read weather.h5; or one `night`, counted from 0, of statistics.h5."""
    names = {name: of_night(f"weather_{name}", night) for name in _ARRAYS}
    arrays = open_product(path, list(names.values())).arrays
    return Weather(**{name: arrays[stored] for name, stored in names.items()})


def load_corrected(observation: Path | str, weather: Path | str, night: int = 0) -> Observation:
    """Read a night's observation.h5, and correct it for its weather."""
    return corrected(load_prepared(observation), load_weather(weather, night))


def write_frames(path: Path | str, rows: Rows) -> None:
    write_table(path, _COLUMNS, rows)
