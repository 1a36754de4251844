"""spectrum.ecsv and source_spectra.ecsv."""

from collections.abc import Mapping
from pathlib import Path

from rexpaco.formats.output.tables import Columns, Rows, read_meta, read_rows, write_table

_SPECTRUM: Columns = {
    "wavelength_um": (float, "um", "Of the channel"),
    "contrast": (float, None, "Total flux over the PSF's in that channel"),
    "contrast_error": (float, None, "1 sigma, of the speckles alone; neighbouring channels are correlated"),
}


def write_spectrum(path: Path | str, rows: Rows) -> None:
    """Write a row for each secure feature and channel."""
    feature: Columns = {
        "feature": (int, None, "Its row in features.ecsv, from 1"),
        "kind": (str, None, "point or extended"),
    }
    write_table(path, feature | _SPECTRUM, rows)


def feature_spectra(rows: Rows, features: Path | str) -> Rows:
    """Replace each point's spectrum in the image's `rows` by its fit, from the header of features.ecsv."""
    fitted = {
        (int(number), values[0]): dict(zip(_SPECTRUM, values, strict=True))
        for number, spectrum in read_meta(features).get("spectra", {}).items()
        for values in spectrum
    }
    own = [row | fitted.pop((row["feature"], row["wavelength_um"]), {}) for row in rows]
    # A secure bump of the disk has only its fit.
    secure = {number for number, row in enumerate(read_rows(features), 1) if row["secure"]}
    return own + [{"feature": n, "kind": "point"} | row for (n, _), row in fitted.items() if n in secure]


def source_spectra(tables: Mapping[str, Path | str]) -> Rows:
    """Collect the spectra from the headers of the `tables` of sources, which are paths by name."""
    return [
        {"table": name, "row": int(row)} | dict(zip(_SPECTRUM, values, strict=True))
        for name, path in tables.items()
        for row, spectrum in read_meta(path).get("spectra", {}).items()
        for values in spectrum
    ]


def write_source_spectra(path: Path | str, rows: Rows) -> None:
    """Write a row for each refined candidate or unmixed source, and channel."""
    source: Columns = {
        "table": (str, None, "That lists the source"),
        "row": (int, None, "Its row there, from 1"),
    }
    write_table(path, source | _SPECTRUM, rows)
