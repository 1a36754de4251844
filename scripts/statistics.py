"""observation.h5 and weather.h5 → statistics.h5 and frames.ecsv."""

from typing import Any

from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start import find_start
from rexpaco.products.statistics import statistics_product
from rexpaco.products.weather import load_nights, load_weather, write_frames
from rexpaco.settings import Method
from rexpaco.storage.hdf5 import write_product
from rexpaco.survey.job import job
from rexpaco.weather.findings import frame_rows
from rexpaco.weather.model import Weather


def main(step: Any) -> None:
    nights = load_nights([step.input.observation, *step.input.later], step.input.weather)
    weathers = [
        load_weather(step.input.weather, n) or Weather.steady(night) for n, night in enumerate(nights)
    ]
    problem = Problem.of(nights, Method(**step.params.method))
    product = statistics_product(nights, weathers, problem, find_start(problem))
    write_product(step.output.statistics, product, step.params, step.input)
    write_frames(step.output.frames, frame_rows(nights, weathers, problem))


with job(globals()["snakemake"]) as step:
    main(step)
