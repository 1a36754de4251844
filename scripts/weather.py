"""observation.h5 → weather.h5."""

from typing import Any

from rexpaco.products.observation import load_prepared
from rexpaco.products.weather import weather_product
from rexpaco.settings import Method
from rexpaco.storage.hdf5 import open_product, write_product
from rexpaco.survey.job import job
from rexpaco.weather.findings import describe_weather
from rexpaco.weather.fit import fit_weather


def main(step: Any) -> None:
    night, record = load_prepared(step.input.observation), open_product(step.input.observation, []).values
    weather = fit_weather(night, Method(**step.params.method))
    said = describe_weather(night, weather, record["crop_origin"], record["mirrored"])
    print(*said.notes, *said.warnings, sep="\n")
    write_product(step.output.weather, weather_product(weather, said), step.params, step.input)


with job(globals()["snakemake"]) as step:
    main(step)
