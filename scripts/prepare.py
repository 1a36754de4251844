"""The user's files → observation.h5."""

from dataclasses import replace
from typing import Any

from rexpaco.formats.output.hdf5_output import write_product
from rexpaco.products.hdf5.observation_product import observation_product
from rexpaco.settings import Target
from rexpaco.survey.plan.acquire import acquire
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    parameters = {**step.params.data, "simulate": step.params.simulate}
    observation, record = acquire(Target(**parameters))
    observation = replace(observation, warnings=(*observation.warnings, *step.params.warnings))
    print(*observation.notes, *observation.warnings, sep="\n")
    write_product(
        step.output.observation, observation_product(observation, record), parameters, record["files"]
    )


with job(globals()["snakemake"]) as step:
    main(step)
