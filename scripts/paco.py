"""observation.h5 → paco.fits, candidates.ecsv and contrast.ecsv."""

from typing import Any

from rexpaco.planets.candidates import search_planets
from rexpaco.products.pointing import read_pointing
from rexpaco.products.sources import write_candidates, write_contrast_curve
from rexpaco.products.weather import load_corrected
from rexpaco.settings import Method
from rexpaco.storage.fits import write_images
from rexpaco.survey.job import job


def main(step: Any) -> None:
    observation = load_corrected(step.input.observation, step.input.weather)
    search, scale = (
        search_planets(observation, Method(**step.params.method), step.params.threshold),
        observation.pixel_scale,
    )
    unit = observation.units.image
    write_images(
        step.output.maps,
        {"SNR": (search.snr, ""), "FLUX": (search.flux, unit), "SIGMA": (search.sigma, unit)},
        scale,
        pointing=read_pointing(step.input.observation),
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
