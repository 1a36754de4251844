"""observation.h5 and weather.h5 → statistics.h5 and frames.ecsv."""

from typing import Any

from rexpaco.formats.output.hdf5_output import write_product
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.starting_point import find_start
from rexpaco.inverse.weather.flux_scales import with_flux_scales
from rexpaco.inverse.weather.weather_model import corrected
from rexpaco.inverse.weather.weather_report import frame_rows
from rexpaco.products.hdf5.observation_product import load_prepared
from rexpaco.products.hdf5.statistics_product import statistics_product
from rexpaco.products.hdf5.weather_product import load_weather, write_frames
from rexpaco.settings import Method
from rexpaco.survey.run.job import job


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
