"""Writes a figure as PNG faster than `savefig`, by caching the work that Matplotlib would repeat."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from rexpaco._numerics.versions import is_known

# Matplotlib asks for these several times in each pass of its layout. Without them, drawing is only slower.
_REPEATED = ("_update_ticks", "_update_label_position", "get_tightbbox")


class _Numbers(ScalarFormatter):
    """Typesets the common power of ten as mathematics, which is slow, and the ticks as plain text."""

    def get_offset(self) -> str:
        self.set_useMathText(True)
        try:
            return super().get_offset()
        finally:
            self.set_useMathText(False)


def _once_in_each_place(axis: Axis, method: Callable[..., Any]) -> Callable[..., Any]:
    """Cache a `method` of an axis until its panel moves or its limits change."""
    place, results = None, dict[Any, Any]()

    def remembered(*arguments: Any, **options: Any) -> Any:
        nonlocal place
        if place != (now := (axis.axes.bbox.bounds, axis.axes.viewLim.bounds)):
            place = now
            results.clear()
        if (key := (*arguments, *options.items())) not in results:
            results[key] = method(*arguments, **options)
        return results[key]

    return remembered


def write_png(figure: Figure, path: Path | io.BytesIO, dpi: int) -> None:
    """Lay a finished figure out and draw it, once; `savefig` would draw it twice."""
    repeated = _REPEATED if is_known("matplotlib") else ()
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            if type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(_Numbers())
            for name in repeated:
                if method := getattr(axis, name, None):
                    setattr(axis, name, _once_in_each_place(axis, method))
    figure.set_dpi(dpi)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.print_png(path, pil_kwargs={"compress_level": 3})


def rehearse() -> None:
    """Load the fonts and the parser of mathematics, which a process's first figure waits for."""
    figure = Figure((2, 2), layout="constrained")
    figure.subplots().set(yscale="log")
    write_png(figure, io.BytesIO(), 30)
