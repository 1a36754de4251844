"""Named sources → disk.fits and unmixing.h5."""

from typing import Any

from rexpaco.analysis.features.reconstruction import assess
from rexpaco.analysis.planets.fitting.unmix import add_candidates, source_rows, unmix, unmixing_warnings
from rexpaco.analysis.planets.known_sky import search_beside
from rexpaco.errors import blaming
from rexpaco.formats.output.hdf5_output import open_product, write_product
from rexpaco.optics.points import named_sources, sky_image
from rexpaco.products.hdf5.image_product import image_product, write_image_fits
from rexpaco.products.hdf5.pointing import read_pointing
from rexpaco.products.hdf5.statistics_product import load_start
from rexpaco.products.hdf5.stored_sky import load_known_sky
from rexpaco.products.hdf5.weather_product import load_corrected
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    start = load_start([step.input.observation, *step.input.later], step.input.statistics, step.params.method)
    problem, sky, rows = start.problem, start.problem.sky, []
    best = open_product(step.input.best, []).values
    if least := step.params.unmix_above:
        first = load_corrected(step.input.observation, step.input.statistics)
        rows = search_beside(first, problem, start.pilot, load_known_sky(step.input.best), least).candidates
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
        {"settled": result.settled, "sources": source_rows(result)},
        path=(result.path, "pixel, pixel, contrast"),
        points=(points, "data"),
    )
    write_product(step.output.unmixing, product, step.params, step.input)
    pointing = read_pointing(step.input.observation, *step.input.later)
    write_image_fits(step.output.fits, disk.result, problem, pointing)


with job(globals()["snakemake"]) as step:
    main(step)
