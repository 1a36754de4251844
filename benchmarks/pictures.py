"""Remake docs/images: run the tutorial's own commands and code, and draw the README's picture."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from astropy.io import fits
from matplotlib.colors import AsinhNorm, LogNorm
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

from benchmarks.common import SHARED
from rexpaco import open_product

ROOT = Path(__file__).resolve().parents[1]
_WORK = ROOT / "results/pictures"
_PICTURES = {
    "aumic": "readme.png",
    "secure": "results/AU Mic/plots/image.png",
    "doubtful": "results/AU Mic/plots/features.png",
    "figure": "aumic.png",
    "ring": "results/demo/plots/rings.png",
    "frames": "results/demo/plots/frames.png",
}
_REACH = 4.5  # arcsec


def follow_the_tutorial() -> None:
    """The shared files stand for its download."""
    _WORK.mkdir(parents=True, exist_ok=True)
    (_WORK / "aumic").unlink(missing_ok=True)
    (_WORK / "aumic").symlink_to((SHARED / "data/jwst").resolve())
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            subprocess.run([sys.executable, "-c", code], cwd=_WORK, check=True)
        elif code.startswith("rexpaco"):
            subprocess.run([sys.executable, "-m", *shlex.split(code)], cwd=_WORK, check=True)


def draw_au_mic(folder: Path) -> Figure:
    """A frame, and what PCA and we make of the sequence, on one scale."""
    observation, best = (open_product(folder / name) for name in ("observation.h5", "best.h5"))
    step, hidden = observation.values["pixel_scale_mas"] / 1000, best.arrays["under_mask"]
    # SciPy's sense is clockwise when the origin is at the lower left.
    frame = ndimage.rotate(observation.arrays["cube"][0], -observation.arrays["angles"][0], order=1)
    pca, ours = (
        np.where(hidden, np.nan, image)
        for image in (fits.getdata(folder / "peers.fits", "RDI_PCA"), best.arrays["secure_image"])
    )
    faint = AsinhNorm(3, vmin=0, vmax=100)
    panels = {
        "One frame": (np.maximum(frame, 1), LogNorm(1, 1000)),
        "PCA with reference stars": (pca, faint),
        "rexpaco, deconvolved": (ours, faint),
    }
    figure = Figure((10.4, 3.15), dpi=150, layout="constrained")
    for axes, (title, (image, norm)) in zip(figure.subplots(1, 3, sharey=True), panels.items(), strict=True):
        edge = len(image) / 2 * step
        shown = axes.imshow(
            image, "inferno", norm, origin="lower", extent=(edge, -edge, -edge, edge), interpolation="nearest"
        )
        axes.set(title=title, xlabel="east (arcsec)", ylabel="north (arcsec)", facecolor="0.45")
        axes.set(xlim=(_REACH, -_REACH), ylim=(-_REACH, _REACH))
        axes.label_outer()
        if image is not pca:
            ticks = [0, 3, 10, 30, 100] if norm is faint else [1, 10, 100, 1000]
            figure.colorbar(shown, ax=axes, label="MJy/sr", ticks=ticks, format="%g").minorticks_off()
    return figure


def main() -> None:
    follow_the_tutorial()
    draw_au_mic(_WORK / "results/AU Mic").savefig(_WORK / _PICTURES["aumic"])
    for name, source in _PICTURES.items():
        picture = Image.open(_WORK / source).convert("RGB")
        small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)  # a palette saves most bytes
        small.save(ROOT / f"docs/images/{name}.png", optimize=True)


if __name__ == "__main__":
    main()
