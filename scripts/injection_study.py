"""The injections → injection.ecsv and injection.fits."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.hdf5.pointing import read_pointing
from rexpaco.products.tables.injection_table import write_injection_images, write_injection_table
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    trials = [open_product(path) for path in step.input.trials]
    write_injection_table(step.output.table, trials)
    pixel_scale = open_product(step.input.observation, []).values["pixel_scale_mas"]
    pointing = read_pointing(step.input.observation, *step.input.later)
    write_injection_images(step.output.images, trials, pixel_scale, pointing)


with job(globals()["snakemake"]) as step:
    main(step)
