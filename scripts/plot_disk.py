"""The image and its features → plots/."""

from typing import Any

from rexpaco.formats.output.fits_output import read_images
from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.plots import image_plots
from rexpaco.products.plots.canvas import Canvas
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    canvas = Canvas.for_observation(open_product(step.input.observation, []).values, step.params.plots)
    wanted = ["secure_image", "secure", "blurred", "sigma", "under_mask", "unconstrained", "unexplained"]
    best, peers, out = (
        open_product(step.input.best, wanted).arrays,
        read_images(step.input.peers),
        step.output,
    )
    features = open_product(step.input.best, []).values["features"]
    image_plots.save_thumbnail(canvas, best["secure"], out.thumbnail)
    canvas.save(image_plots.plot_image(canvas, best), out.image)
    canvas.save(image_plots.plot_features(canvas, best, features), out.features)
    canvas.save(image_plots.plot_comparison(canvas, best, peers, step.params.pca_rank), out.comparison)


with job(globals()["snakemake"]) as step:
    main(step)
