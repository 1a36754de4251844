"""One injected disk → injection/<case>.h5."""

from pathlib import Path
from typing import Any

from rexpaco.analysis.injections.scenes import built_in_scene, field_radius, image_scene
from rexpaco.analysis.injections.study import run_trial
from rexpaco.formats.output.hdf5_output import make_product, write_product
from rexpaco.products.hdf5.observation_product import load_prepared
from rexpaco.products.hdf5.weather_product import load_weather
from rexpaco.reading.scene_input import read_scene
from rexpaco.settings import Grid, Method
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    nights = [load_prepared(path) for path in [step.input.observation, *step.input.later]]
    shape, contrast, turn = step.params.case
    images = list(step.params.image)
    scene = (
        image_scene(read_scene(Path(images[0]))) if images else built_in_scene(shape, field_radius(nights[0]))
    )
    trial = run_trial(
        nights,
        list(map(load_weather, step.input.weathers)),
        scene,
        contrast,
        turn,
        method=Method(**step.params.method),
        grid=Grid(**step.params.grid),
        pca_rank=step.params.pca_rank,
        reverse_angles=step.params.reverse_angles,
    )
    units = nights[0].units
    product = make_product(
        "injection",
        {
            "shape": shape,
            "contrast": contrast,
            "orientation_deg": turn,
            "mu": trial.mu,
            "nrmse": trial.errors,
        },
        injected=(trial.truth, units.image),
        deconvolved=(trial.image, units.image),
        **{name: (image, units.data) for name, image in trial.blurred.items()},
        **{name: (trial.surfaces[name], "1") for name in ("sure", "risk", "nrmse")},
        bootstrap=(trial.surfaces["bootstrap"], "data"),
    )
    write_product(step.output.trial, product, step.params, [*step.input, *images])


with job(globals()["snakemake"]) as step:
    main(step)
