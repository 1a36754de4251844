"""ring_plots.h5 → plots/."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.plots import ring_plots
from rexpaco.products.plots.canvas import Canvas
from rexpaco.products.tables.ring_units import Conversions
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    facts, fit = open_product(step.input.observation, []).values, open_product(step.input.fit)
    canvas = Canvas.for_observation(facts, step.params.plots)
    conversions = Conversions.for_observation(facts, step.params.distance_pc, step.params.star_flux_jy)
    canvas.save(ring_plots.plot_model(canvas, fit, conversions), step.output.rings)
    canvas.save(ring_plots.plot_deprojection(canvas, fit, conversions), step.output.deprojection)
    canvas.save(ring_plots.plot_phase_function(canvas, fit), step.output.phase)
    canvas.save(ring_plots.plot_correlations(canvas, fit), step.output.correlations)


with job(globals()["snakemake"]) as step:
    main(step)
