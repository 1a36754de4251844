"""disk_limits.ecsv → plots/limits.png."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.formats.output.tables import read_meta, read_rows
from rexpaco.products.plots.canvas import Canvas
from rexpaco.products.plots.limit_plots import plot_limits
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    canvas = Canvas.for_observation(open_product(step.input.observation, []).values, step.params.plots)
    table = step.input.table
    canvas.save(plot_limits(canvas, read_rows(table), read_meta(table)["injections"]), step.output.figure)


with job(globals()["snakemake"]) as step:
    main(step)
