"""Rings injected in one annulus → sensitivity/annulus<k>.h5."""

from typing import Any

from rexpaco.analysis.limits.ring_trials import BareStar, own_sky
from rexpaco.analysis.limits.sensitivity import try_annulus
from rexpaco.formats.output.hdf5_output import open_product, write_product
from rexpaco.products.hdf5.statistics_product import load_start
from rexpaco.products.hdf5.weather_product import load_corrected
from rexpaco.products.tables.limit_table import annulus_product
from rexpaco.settings import Grid
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    paths, statistics = [step.input.observation, *step.input.later], step.input.statistics
    best = open_product(step.input.best, ["image", "secure_image", "sigma"])
    star = BareStar.of(
        [load_corrected(path, statistics, n) for n, path in enumerate(paths)],
        load_start(paths, statistics, step.params.method),
        own_sky(best.arrays["image"], best.arrays["secure_image"], best.values["disk_detected"]),
        best.arrays["sigma"],
        Grid(**step.params.grid),
    )
    product = annulus_product(try_annulus(star, step.params.annulus), star.problem.sky.units)
    write_product(step.output.trials, product, step.params, step.input)


with job(globals()["snakemake"]) as step:
    main(step)
