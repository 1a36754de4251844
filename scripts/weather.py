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
    paths = [step.input.observation, *step.input.later]
    nights, records = list(map(load_prepared, paths)), [open_product(path, []).values for path in paths]
    weathers = fit_weather(nights, Method(**step.params.method))
    remarks = [
        describe_weather(night, weather, record["crop_origin"], record["mirrored"])
        for night, weather, record in zip(nights, weathers, records, strict=True)
    ]
    print(*(text for said in remarks for text in said.notes + said.warnings), sep="\n")
    write_product(step.output.weather, weather_product(weathers, remarks), step.params, step.input)


with job(globals()["snakemake"]) as step:
    main(step)
