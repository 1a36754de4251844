"""One μ → grid/<point>.h5."""

from typing import Any

from rexpaco.formats.output.hdf5_output import write_product
from rexpaco.inverse.selection.grid_points import reconstruct_point
from rexpaco.products.hdf5.grid_product import point_product
from rexpaco.products.hdf5.statistics_product import load_start
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    start = load_start([step.input.observation, *step.input.later], step.input.statistics, step.params.method)
    point = reconstruct_point(start, tuple(step.params.mu), step.params.units)
    print(f"iterations={len(point.costs) - 1} converged={point.converged} sure={point.sure:.1f}")
    write_product(step.output.point, point_product(point), step.params, step.input)


with job(globals()["snakemake"]) as step:
    main(step)
