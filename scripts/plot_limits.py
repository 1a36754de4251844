"""disk_limits.ecsv → plots/limits.png."""

from typing import Any

from rexpaco.plots.canvas import Canvas
from rexpaco.plots.limits import plot_limits
from rexpaco.storage.hdf5 import open_product
from rexpaco.storage.tables import read_meta, read_rows
from rexpaco.survey.job import job


def main(step: Any) -> None:
    canvas = Canvas.for_observation(open_product(step.input.observation, []).values, step.params.plots)
    table = step.input.table
    canvas.save(plot_limits(canvas, read_rows(table), read_meta(table)["injections"]), step.output.figure)


with job(globals()["snakemake"]) as step:
    main(step)
