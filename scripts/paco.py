"""The frames and their image → paco.fits, candidates.ecsv and contrast.ecsv."""

from typing import Any

from rexpaco.analysis.planets.known_sky import search_beside
from rexpaco.formats.output.fits_output import write_images
from rexpaco.products.hdf5.pointing import read_pointing
from rexpaco.products.hdf5.statistics_product import load_start
from rexpaco.products.hdf5.stored_sky import load_known_sky
from rexpaco.products.hdf5.weather_product import load_corrected
from rexpaco.products.tables.source_tables import write_candidates, write_contrast_curve
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    paths, index = [step.input.observation, *step.input.later], step.params.night_index
    start = load_start(paths, step.input.statistics, step.params.method)
    observation = load_corrected(paths[index], step.input.statistics, index)
    sky, scale = load_known_sky(next(iter(step.input.unmixing), step.input.best)), observation.pixel_scale
    search = search_beside(observation, start.problem, start.pilot, sky, step.params.threshold, index)
    unit = observation.units.image
    write_images(
        step.output.maps,
        {"SNR": (search.snr, ""), "FLUX": (search.flux, unit), "SIGMA": (search.sigma, unit)},
        scale,
        pointing=read_pointing(paths[index]),
    )
    write_candidates(step.output.candidates, search.candidates, scale)
    write_contrast_curve(
        step.output.curve,
        search.separations,
        search.contrast_limits,
        search.throughput,
        scale,
        search.warnings,
    )


with job(globals()["snakemake"]) as step:
    main(step)
