"""sure.h5 and the grid → best.h5 and best.fits."""

from pathlib import Path
from typing import Any

from rexpaco.analysis.features.reconstruction import assess
from rexpaco.formats.output.hdf5_output import write_product
from rexpaco.inverse.selection.best_point import choose
from rexpaco.products.hdf5.grid_product import load_point, load_scores
from rexpaco.products.hdf5.image_product import best_product, write_image_fits
from rexpaco.products.hdf5.pointing import read_pointing
from rexpaco.products.hdf5.statistics_product import load_start
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    start = load_start([step.input.observation, *step.input.later], step.input.statistics, step.params.method)
    points = [load_point(path) for path in step.input.points]
    choice = choose(points, load_scores(step.input.scores), step.params.grid["criterion"])
    point, path = choice.point, step.input.points[points.index(choice.point)]
    del points  # the other images are large
    assessment = assess(start.problem, start.pilot, point.image, point.mu, choice.warnings)
    values = {name: getattr(point, name) for name in ("mu_data", "mu_physical", "epsilon", "converged")}
    values |= {
        "outer_converged": point.outer_converged,
        "criterion": choice.criterion,
        "point": Path(path).stem,
    }
    write_product(step.output.best, best_product(assessment, start.problem, values), step.params, step.input)
    pointing = read_pointing(step.input.observation, *step.input.later)
    write_image_fits(step.output.fits, assessment.result, start.problem, pointing)


with job(globals()["snakemake"]) as step:
    main(step)
