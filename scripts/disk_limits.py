"""The injected rings → disk_limits.ecsv."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.tables.limit_table import load_annulus, write_disk_limits
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    facts, annuli = (
        open_product(step.input.observation, []).values,
        list(map(load_annulus, step.input.trials)),
    )
    write_disk_limits(step.output.table, annuli, facts, step.params.distance_pc, step.params.star_flux_jy)


with job(globals()["snakemake"]) as step:
    main(step)
