"""The quick way to a PNG gives Matplotlib's own picture."""

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from rexpaco.products.plots import drawing
from rexpaco.products.plots.canvas import Canvas
from rexpaco.settings import Plots


@pytest.mark.parametrize("known", [True, False])
def test_a_figure_is_drawn_as_savefig_draws_it(tmp_path, rng, monkeypatch, known):
    if not known:
        monkeypatch.setattr(matplotlib, "__version__", "4.0.0")
        monkeypatch.delattr(drawing, "_once_in_each_place")  # so no private part can be touched
    facts = {"center": (15, 15), "shape": (5, 31, 31), "pixel_scale_mas": 12.0, "fwhm_px": 3.0}
    canvas, image = Canvas.for_observation(facts, Plots(dpi=60, pdf=True).model_dump()), rng.random((31, 31))

    def figure():
        figure, axes = canvas.figure(1, 2)
        canvas.sky(axes[0, 0], 40 * image, "Image", "counts")
        axes[0, 1].semilogy(image[0])
        return figure

    canvas.save(figure(), tmp_path / "ours.png")
    figure().savefig(tmp_path / "theirs.png", dpi=60)
    np.testing.assert_array_equal(imread(tmp_path / "ours.png"), imread(tmp_path / "theirs.png"))
    assert (tmp_path / "ours.pdf").read_bytes().startswith(b"%PDF")
