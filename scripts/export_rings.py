"""rings.h5 → rings.ecsv, rings.fits, phase_function.ecsv and radial_profile.ecsv."""

from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.hdf5.pointing import read_pointing
from rexpaco.products.tables import ring_files
from rexpaco.products.tables.ring_units import Conversions
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    facts, fit = open_product(step.input.observation, []).values, open_product(step.input.fit)
    conversions = Conversions.for_observation(facts, step.params.distance_pc, step.params.star_flux_jy)
    ring_files.write_rings(step.output.table, fit, conversions)
    pointing = read_pointing(step.input.observation, *step.input.later)
    ring_files.write_ring_images(step.output.images, fit, conversions, pointing)
    ring_files.write_phase_function(step.output.phase, fit)
    ring_files.write_radial_profile(step.output.profile, fit, conversions)


with job(globals()["snakemake"]) as step:
    main(step)
