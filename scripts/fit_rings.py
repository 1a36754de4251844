"""The frames and their image → rings.h5."""

from typing import Any

from rexpaco.analysis.rings.known_scene import Scene, points_beside
from rexpaco.analysis.rings.ring_fit import fit_and_judge
from rexpaco.analysis.rings.subtraction import without_sources
from rexpaco.formats.output.hdf5_output import open_product, write_product
from rexpaco.products.hdf5.ring_product import rings_product
from rexpaco.products.hdf5.statistics_product import load_start
from rexpaco.settings import Fit
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    start = load_start([step.input.observation, *step.input.later], step.input.statistics, step.params.method)
    best, sky = open_product(step.input.best), start.problem.sky
    unmixed = [open_product(path) for path in step.input.unmixing]
    sources = [row for product in unmixed for row in product.values["sources"]]
    # As in the summary, a disk counts if it is secure with the sources or without them.
    disk = next((product for product in unmixed if product.values["disk_detected"]), best)
    scene = Scene(
        **{name: disk.arrays[name] for name in ("image", "blurred", "secure", "sigma")},
        disk_detected=disk.values["disk_detected"],
        points=points_beside(best.values["features"], sources, sky.fwhm),
    )
    fit = fit_and_judge(without_sources(start.problem, sources), scene, Fit(**step.params.fit))
    write_product(step.output.fit, rings_product(fit, scene, sky), step.params, step.input)


with job(globals()["snakemake"]) as step:
    main(step)
