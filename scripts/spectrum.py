"""best.h5 and the sources → spectrum.ecsv, source_spectra.ecsv and plots/spectrum.png."""

from pathlib import Path
from typing import Any

from rexpaco.formats.output.hdf5_output import open_product
from rexpaco.products.plots.canvas import Canvas
from rexpaco.products.plots.spectrum_plots import plot_spectrum
from rexpaco.products.tables.spectrum_tables import (
    feature_spectra,
    source_spectra,
    write_source_spectra,
    write_spectrum,
)
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    best, folder = open_product(step.input.best, ["composite", "wavelengths"]), Path(step.input.best).parent
    features = feature_spectra(best.values["spectrum"], step.input.features)
    sources = source_spectra({Path(path).relative_to(folder).as_posix(): path for path in step.input.tables})
    write_spectrum(step.output.spectrum, features)
    write_source_spectra(step.output.sources, sources)
    canvas = Canvas.for_observation(open_product(step.input.observation, []).values, step.params.plots)
    figure = plot_spectrum(canvas, best.arrays["composite"], best.arrays["wavelengths"], features, sources)
    canvas.save(figure, step.output.figure)


with job(globals()["snakemake"]) as step:
    main(step)
