"""What all figures share: their size, sky axes, colour bars and files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from rexpaco._numerics.arrays import Array
from rexpaco.formats.output.atomic import atomic
from rexpaco.optics.units import Units
from rexpaco.products.plots.drawing import write_png

DIVERGING = "RdBu_r"
MARK = "#00c8ff"
_PANEL = (4.3, 3.5)  # inches
_RC = {
    "font.size": 9,
    "axes.titlesize": 10,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "axes.formatter.limits": (-3, 4),
}
# Colouring only the pixels that are drawn spares a large image's time and memory.
_PIXELS: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", "interpolation_stage": "data"}


def upper_level(image: Array) -> float:
    """Return the top of a colour scale: the brightest value, but for a few pixels."""
    finite = image[np.isfinite(image)]
    return float(np.quantile(finite, 0.9995)) or float(finite.max()) or 1.0


@dataclass(frozen=True)
class Canvas:
    """One target's geometry, and the user's plot settings."""

    pixel_scale: float | None
    reach: int  # pixels shown around the star
    fwhm: float
    colormap: str
    dpi: int
    pdf: bool
    units: Units

    @classmethod
    def for_observation(cls, values: dict[str, Any], settings: dict[str, Any]) -> "Canvas":
        """Build it from the values of observation.h5 and the `plots` settings, and set Matplotlib's style."""
        style.use(["default", _RC])
        (x, y), (_, height, width) = values["center"], values["shape"]
        return cls(
            values["pixel_scale_mas"],
            int(max(x, y, width - 1 - x, height - 1 - y)),
            values["fwhm_px"],
            units=Units.of(values.get("unit"), values.get("unit_flux_psf", False)),
            **settings,
        )

    @property
    def step(self) -> float:
        """The size of a pixel, in the axes' unit."""
        return self.pixel_scale / 1000 if self.pixel_scale else 1.0

    @property
    def unit(self) -> str:
        return "arcsec" if self.pixel_scale else "pixels"

    @property
    def counts(self) -> str:
        """The label of the cube's unit."""
        return "cube units" if self.units.data == "data" else self.units.data

    @property
    def brightness(self) -> str:
        """The label of the deconvolved image's unit."""
        return "contrast per pixel" if self.units.image == "contrast" else self.counts

    @property
    def flux(self) -> str:
        """The label of the unit of a point source's flux."""
        return "contrast" if self.units.image == "contrast" else f"{self.counts} × pixel"

    def figure(self, rows: int, columns: int, scale: float = 1.0) -> tuple[Figure, Any]:
        """Return a new figure, and its axes as a 2-D array."""
        figure = Figure((scale * _PANEL[0] * columns, scale * _PANEL[1] * rows), layout="constrained")
        return figure, figure.subplots(rows, columns, squeeze=False)

    def crop(self, image: Array) -> Array:
        """Cut a north-up image to the part that is shown."""
        first = max(len(image) // 2 - self.reach, 0)
        return image[first : len(image) - first, first : len(image) - first]

    def sky(
        self,
        axes: Axes,
        image: Array,
        title: str,
        label: str | None,
        limits: tuple[float, float] | None = None,
        colormap: str | None = None,
    ) -> AxesImage:
        """Show a north-up image, with a colour bar if it has a `label`."""
        image = self.crop(image)
        edge, (low, high) = len(image) / 2 * self.step, limits or (0, upper_level(image))
        shown = axes.imshow(
            image,
            extent=(edge, -edge, -edge, edge),
            cmap=colormap or self.colormap,
            vmin=low,
            vmax=high,
            **_PIXELS,
        )
        axes.plot(0, 0, "+", color="0.6", markersize=6)
        axes.set(
            title=title,
            xlabel=f"east offset ({self.unit})",
            ylabel=f"north offset ({self.unit})",
            facecolor="0.85",
        )
        if label:
            axes.figure.colorbar(shown, ax=axes, label=label)
        return shown

    def hatch(self, axes: Axes, region: Array) -> None:
        """Hatch the true pixels of a north-up map, over an image that `sky` shows."""
        region = self.crop(region)
        if region.any():
            offsets = (np.arange(len(region)) - len(region) // 2) * self.step
            area = axes.contourf(-offsets, offsets, region * 1.0, [0.5, 1.5], colors="none", hatches=["////"])
            area.set(edgecolor="0.7", linewidth=0)

    def outline(self, axes: Axes, region: Array) -> None:
        """Draw a dashed line round the true pixels of a north-up map, over an image that `sky` shows."""
        region = self.crop(region)
        if region.any():
            offsets = (np.arange(len(region)) - len(region) // 2) * self.step
            axes.contour(-offsets, offsets, region * 1.0, [0.5], colors=MARK, linestyles="--", linewidths=1)

    def detector(
        self, axes: Axes, image: Array, center: list[float], title: str, label: str, **look: Any
    ) -> None:
        """Show a map of the detector, with the star at the origin."""
        (x, y), (height, width) = center, image.shape
        extent = np.array([-0.5 - x, width - 0.5 - x, -0.5 - y, height - 0.5 - y]) * self.step
        shown = axes.imshow(image, extent=tuple(extent), **_PIXELS, **look)
        axes.set(
            title=title,
            xlabel=f"detector x ({self.unit})",
            ylabel=f"detector y ({self.unit})",
            facecolor="0.85",
        )
        axes.figure.colorbar(shown, ax=axes, label=label)

    def mark(self, axes: Axes, x: float, y: float, number: int) -> None:
        """Ring and number a source at an offset in pixels."""
        place = (-x * self.step, y * self.step)
        axes.plot(*place, "o", markersize=17, markerfacecolor="none", color=MARK, scalex=False, scaley=False)
        axes.annotate(str(number), place, (9, 7), textcoords="offset points", color=MARK)

    def save(self, figure: Figure, path: Path | str) -> None:
        """Write the PNG, and a PDF beside it if the user asked."""
        with atomic(Path(path).with_suffix(".png")) as temporary:
            write_png(figure, temporary, self.dpi)
        if self.pdf:
            with atomic(Path(path).with_suffix(".pdf")) as temporary:
                figure.savefig(temporary, format="pdf", dpi=self.dpi)
