"""statistics.h5 → plots/references.png."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.hdf5.night_names import of_night
from rexpaco.products.plots.canvas import Canvas
from rexpaco.products.plots.reference_plots import plot_references
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    nights = [
        open_product(path, ["reference_source"]) for path in (step.input.observation, *step.input.later)
    ]
    canvases = [Canvas.for_observation(night.values, step.params.plots) for night in nights]
    names = [f"reference_{name}" for name in ("scales", "weights", "leftovers", "leftover")]
    statistics = open_product(
        step.input.statistics, [of_night(k, n) for k in names for n in range(len(nights))]
    )
    sources = [night.arrays.get("reference_source") for night in nights]
    figure = plot_references(canvases, statistics.arrays, sources, [night.values for night in nights])
    canvases[0].save(figure, step.output.figure)


with job(globals()["snakemake"]) as step:
    main(step)
