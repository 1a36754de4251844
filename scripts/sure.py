"""The grid → sure.h5."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product, write_product
from rexpaco.inverse.selection.best_point import score_grid
from rexpaco.products.hdf5.grid_product import load_point, scores_product
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    points = [load_point(path) for path in step.input.points]
    region = open_product(step.input.statistics, ["judged_region"]).arrays["judged_region"]
    product = scores_product(score_grid(points, region), step.params.units, points[0].samples)
    write_product(step.output.scores, product, step.params, step.input)


with job(globals()["snakemake"]) as step:
    main(step)
