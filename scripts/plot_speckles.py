"""statistics.h5 and frames.ecsv → plots/."""

from functools import partial
from typing import Any

from rexpaco.formats.output.hdf5_output import open_product, read_entry
from rexpaco.formats.output.tables import read_rows
from rexpaco.products.hdf5.night_names import of_night
from rexpaco.products.plots import speckle_plots
from rexpaco.products.plots.canvas import Canvas
from rexpaco.products.plots.weather_plots import plot_frames
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    nights = [open_product(path, []).values for path in (step.input.observation, *step.input.later)]
    canvases = [Canvas.for_observation(facts, step.params.plots) for facts in nights]
    canvas, center, numbers, out = canvases[0], nights[0]["center"], range(len(nights)), step.output
    wanted = ["mean", "shrinkage", "patch_pixels", "frame_weights", "mean_weights"]
    wanted += [of_night(name, n) for name in ("halo_image", "halo_amplitudes") for n in numbers]
    statistics = open_product(step.input.statistics, wanted)
    arrays, values = statistics.arrays, statistics.values
    covariance = partial(read_entry, step.input.statistics, "covariances")
    canvas.save(
        speckle_plots.plot_halo(canvases, arrays, [values[of_night("halo", n)] for n in numbers]), out.halo
    )
    canvas.save(speckle_plots.plot_covariances(canvas, arrays, center, covariance), out.covariances)
    canvas.save(speckle_plots.plot_weights(canvas, arrays, center, values["rejected_samples"]), out.weights)
    canvas.save(plot_frames(canvas, read_rows(step.input.frames)), out.frames)


with job(globals()["snakemake"]) as step:
    main(step)
