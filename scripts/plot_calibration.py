"""observation.h5 → plots/calibration.png."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.plots.calibration_plots import plot_calibration
from rexpaco.products.plots.canvas import Canvas
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    observation = open_product(step.input.observation, ["psf", "transmission"])
    canvas = Canvas.for_observation(observation.values, step.params.plots)
    canvas.save(plot_calibration(canvas, observation.arrays, observation.values), step.output.figure)


with job(globals()["snakemake"]) as step:
    main(step)
