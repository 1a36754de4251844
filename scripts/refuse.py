"""Report why a target cannot run."""

from typing import Any

from rexpaco.errors import InputError
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    raise InputError(step.params.problem)


with job(globals()["snakemake"]) as step:
    main(step)
