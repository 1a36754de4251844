"""sure.h5 and the grid → best.h5 and best.fits."""

from pathlib import Path
from typing import Any

from rexpaco.assessment.result import assess
from rexpaco.inverse.selection import choose
from rexpaco.products.grid import load_point, load_scores
from rexpaco.products.images import best_product, write_image_fits
from rexpaco.products.pointing import read_pointing
from rexpaco.products.statistics import load_start
from rexpaco.storage.hdf5 import write_product
from rexpaco.survey.job import job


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
