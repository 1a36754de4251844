"""unmixing.h5 → plots/unmixing.png."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.plots.canvas import Canvas
from rexpaco.products.plots.planet_plots import plot_unmixing
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    canvas = Canvas.for_observation(open_product(step.input.observation, []).values, step.params.plots)
    canvas.save(plot_unmixing(canvas, open_product(step.input.unmixing).arrays), step.output.figure)


with job(globals()["snakemake"]) as step:
    main(step)
