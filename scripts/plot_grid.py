"""sure.h5 and the grid → plots/."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.inverse.selection.best_point import choose
from rexpaco.products.hdf5.grid_product import load_point, load_scores
from rexpaco.products.plots import grid_plots
from rexpaco.products.plots.canvas import Canvas
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    canvas = Canvas.for_observation(open_product(step.input.observation, []).values, step.params.plots)
    points, scores = [load_point(path) for path in step.input.points], load_scores(step.input.scores)
    choice = choose(points, scores, step.params.criterion)  # as `select` does meanwhile
    mu, out = list(choice.point.mu), step.output
    canvas.save(grid_plots.plot_scores(canvas, scores, mu, choice.criterion), out.sure)
    canvas.save(grid_plots.plot_mosaic(canvas, scores, points, mu), out.mosaic)
    canvas.save(grid_plots.plot_convergence(canvas, points, mu), out.convergence)


with job(globals()["snakemake"]) as step:
    main(step)
