"""features.ecsv: the image's structures by falling S/N, and then the secure bumps of its disk."""

from pathlib import Path

from rexpaco.formats.output.tables import Columns, Rows, write_table
from rexpaco.products.tables.source_tables import spectra_meta

_COLUMNS: Columns = {
    "kind": (str, None, "point or extended"),
    "secure": (bool, None, "It passed every test, and is in SECURE"),
    "snr": (float, None, "At its peak; of a point, as in candidates.ecsv if it is there"),
    "separation_mas": (float, "mas", "Of its peak from the star; NaN without a pixel scale"),
    "separation_px": (float, "pix", "Of its peak from the star"),
    "pa_deg": (float, "deg", "Position angle of its peak, east of north"),
    "x_px": (float, "pix", "Offset from the star to the west"),
    "y_px": (float, "pix", "Offset from the star to the north"),
    "area_px": (int, "pix", "Where its S/N exceeds 1"),
    "flux": (float, None, "Total contrast"),
    "reason": (str, None, "Why it is doubted"),
}


def write_features(path: Path | str, rows: Rows) -> None:
    write_table(path, _COLUMNS, rows, spectra_meta(rows))
