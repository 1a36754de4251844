"""observation.h5 → weather.h5."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product, write_product
from rexpaco.inverse.weather.weather_fit import fit_weather
from rexpaco.inverse.weather.weather_report import describe_weather
from rexpaco.products.hdf5.observation_product import load_prepared
from rexpaco.products.hdf5.weather_product import weather_product
from rexpaco.settings import Method
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    night, record = load_prepared(step.input.observation), open_product(step.input.observation, []).values
    weather = fit_weather(night, Method(**step.params.method))
    said = describe_weather(night, weather, record["crop_origin"], record["mirrored"])
    print(*said.notes, *said.warnings, sep="\n")
    write_product(step.output.weather, weather_product(weather, said), step.params, step.input)


with job(globals()["snakemake"]) as step:
    main(step)
