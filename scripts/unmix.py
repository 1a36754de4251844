"""Named sources → sources.ecsv, disk.fits and unmixing.h5."""

from typing import Any

from rexpaco.assessment.result import assess
from rexpaco.errors import blaming
from rexpaco.optics.points import named_sources, sky_image
from rexpaco.planets.unmix import add_candidates, source_rows, unmix, unmixing_warnings
from rexpaco.products.images import image_product, write_image_fits
from rexpaco.products.pointing import read_pointing
from rexpaco.products.sources import write_sources
from rexpaco.products.statistics import load_start
from rexpaco.storage.hdf5 import open_product, write_product
from rexpaco.storage.tables import read_rows
from rexpaco.survey.job import job


def main(step: Any) -> None:
    problem = load_start(
        [step.input.observation, *step.input.later], step.input.statistics, step.params.method
    ).problem
    sky, best = problem.sky, open_product(step.input.best, []).values
    rows = [row for path in step.input.candidates for row in read_rows(path)]
    with blaming(next(iter(open_product(step.input.observation, []).inputs), step.input.observation)):
        named = named_sources(step.params.source, step.params.separation_unit, sky.pixel_scale)
        result = unmix(
            problem, add_candidates(named, rows, step.params.unmix_above, sky.fwhm), tuple(best["mu_data"])
        )
    disk = assess(
        result.problem,
        result.pilot,
        result.fit.image,
        tuple(best["mu"]),
        unmixing_warnings(result),
        spectra=False,
    )
    points = sky_image([measured.source for measured in result.sources[0]], sky)
    product = image_product(
        "unmixing",
        disk.reconstruction,
        problem,
        {"settled": result.settled},
        path=(result.path, "pixel, pixel, contrast"),
        points=(points, "data"),
    )
    write_product(step.output.unmixing, product, step.params, step.input)
    pointing = read_pointing(step.input.observation, *step.input.later)
    write_image_fits(step.output.fits, disk.result, problem, pointing)
    fitted = [measured for night in result.sources for measured in night]
    rows = [row | {"at_limit": fit.at_limit} for row, fit in zip(source_rows(result), fitted, strict=True)]
    write_sources(step.output.sources, rows, sky.pixel_scale)


with job(globals()["snakemake"]) as step:
    main(step)
