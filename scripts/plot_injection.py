"""One series of injections → plots/."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.plots.canvas import Canvas
from rexpaco.products.plots.injection_plots import plot_injection
from rexpaco.products.tables.injection_table import stack_trials
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    canvas = Canvas.for_observation(open_product(step.input.observation, []).values, step.params.plots)
    trials = [open_product(path) for path in step.input.trials]
    title = (
        f"Injected {trials[0].values['shape']} of contrast "
        f"{trials[0].values['contrast']:g}, in {len(trials)} orientation(s)"
    )
    canvas.save(
        plot_injection(canvas, title, stack_trials(trials), [trial.arrays for trial in trials]),
        step.output.figure,
    )


with job(globals()["snakemake"]) as step:
    main(step)
