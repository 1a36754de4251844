"""The injected rings → disk_limits.ecsv."""

from typing import Any

from rexpaco.products.disk_limits import load_annulus, write_disk_limits
from rexpaco.storage.hdf5 import open_product
from rexpaco.survey.job import job


def main(step: Any) -> None:
    facts, annuli = (
        open_product(step.input.observation, []).values,
        list(map(load_annulus, step.input.trials)),
    )
    write_disk_limits(step.output.table, annuli, facts, step.params.distance_pc, step.params.star_flux_jy)


with job(globals()["snakemake"]) as step:
    main(step)
