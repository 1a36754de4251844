"""best.h5, and unmixing.h5 if there is one → surface_brightness.fits."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.hdf5.pointing import read_pointing
from rexpaco.products.surface_brightness import write_surface_brightness
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    products = {"": open_product(step.input.best)}
    if step.input.unmixing:
        products["DISK_"] = open_product(step.input.unmixing[0])
    facts = open_product(step.input.observation, []).values
    pointing = read_pointing(step.input.observation, *step.input.later)
    write_surface_brightness(step.output.images, products, facts, step.params.star_flux_jy, pointing)


with job(globals()["snakemake"]) as step:
    main(step)
