"""The image's features, the candidates and the unmixed sources → sources.ecsv and features.ecsv."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.catalogue import bumps, list_sources, on_the_image, quote_sources
from rexpaco.products.tables.feature_table import write_features
from rexpaco.products.tables.source_tables import read_sources, write_sources
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    facts = [open_product(path, []).values for path in (step.input.observation, *step.input.later)]
    scales, fwhm = [values["pixel_scale_mas"] for values in facts], facts[0]["fwhm_px"]
    nights = list(map(read_sources, step.input.candidates))
    candidates = on_the_image(nights, scales[: len(nights)])
    best = open_product(step.input.best, ["image", "secure", "sigma"])
    features, secure_snr = best.values["features"], best.arrays["secure"] / best.arrays["sigma"]
    unmixed = [row for path in step.input.unmixing for row in open_product(path, []).values["sources"]]
    sources = list_sources(unmixed, candidates, features, fwhm)
    write_sources(step.output.sources, sources, scales[0])
    quoted = quote_sources(features, sources + candidates, fwhm)
    write_features(
        step.output.features, quoted + bumps(sources, quoted, best.arrays["image"], secure_snr, fwhm)
    )


with job(globals()["snakemake"]) as step:
    main(step)
