"""observation.h5 and weather.h5 → statistics.h5 and frames.ecsv."""

from typing import Any

from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start import find_start
from rexpaco.products.observation import load_prepared
from rexpaco.products.statistics import statistics_product
from rexpaco.products.weather import load_weather, write_frames
from rexpaco.settings import Method
from rexpaco.storage.hdf5 import write_product
from rexpaco.survey.job import job
from rexpaco.weather.findings import frame_rows
from rexpaco.weather.flux_scales import with_flux_scales
from rexpaco.weather.model import corrected


def main(step: Any) -> None:
    method = Method(**step.params.method)
    nights = [load_prepared(path) for path in [step.input.observation, *step.input.later]]
    weathers = with_flux_scales(nights, list(map(load_weather, step.input.weathers)), method)
    nights = list(map(corrected, nights, weathers))
    problem = Problem.of(nights, method)
    product = statistics_product(nights, weathers, problem, find_start(problem))
    write_product(step.output.statistics, product, step.params, step.input)
    write_frames(step.output.frames, frame_rows(nights, weathers, problem))


with job(globals()["snakemake"]) as step:
    main(step)
