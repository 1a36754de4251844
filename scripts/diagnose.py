"""observation.h5 → diagnosis.json."""

from dataclasses import asdict
from typing import Any

from rexpaco.analysis.diagnostics import diagnose
from rexpaco.formats.output.atomic import write_json
from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.hdf5.observation_product import load_prepared
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    record = open_product(step.input.observation, []).values
    diagnosis = diagnose(load_prepared(step.input.observation), record["crop_origin"], record["mirrored"])
    write_json(step.output.diagnosis, asdict(diagnosis))


with job(globals()["snakemake"]) as step:
    main(step)
