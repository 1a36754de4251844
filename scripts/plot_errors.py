"""The image's noise, interval and residuals → plots/."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.plots import image_plots, speckle_plots
from rexpaco.products.plots.canvas import Canvas
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    nights = [open_product(path, []).values for path in (step.input.observation, *step.input.later)]
    canvases = [Canvas.for_observation(facts, step.params.plots) for facts in nights]
    canvas, centers = canvases[0], [facts["center"] for facts in nights]
    best, out = open_product(step.input.best), step.output
    canvas.save(
        image_plots.plot_reliability(canvas, best.arrays, best.values["blind_radius_px"]), out.reliability
    )
    canvas.save(image_plots.plot_interval(canvas, best.arrays), out.interval)
    canvas.save(speckle_plots.plot_residuals(canvases, best.arrays, centers), out.residuals)


with job(globals()["snakemake"]) as step:
    main(step)
