"""PACO's products → plots/."""

from typing import Any

from rexpaco.formats.output.fits_output import read_images
from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.formats.output.tables import read_rows
from rexpaco.products.plots.canvas import Canvas
from rexpaco.products.plots.planet_plots import plot_contrast_curve, plot_paco
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    canvas = Canvas.for_observation(open_product(step.input.observation, []).values, step.params.plots)
    candidates = read_rows(step.input.candidates)
    canvas.save(plot_paco(canvas, read_images(step.input.maps), candidates), step.output.paco)
    canvas.save(plot_contrast_curve(canvas, read_rows(step.input.curve), candidates), step.output.contrast)


with job(globals()["snakemake"]) as step:
    main(step)
