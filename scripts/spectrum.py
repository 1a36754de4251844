"""best.h5 and the sources → spectrum.ecsv, source_spectra.ecsv and plots/spectrum.png."""

from pathlib import Path
from typing import Any

from rexpaco.plots.canvas import Canvas
from rexpaco.plots.spectra import plot_spectrum
from rexpaco.products.spectra import feature_spectra, source_spectra, write_source_spectra, write_spectrum
from rexpaco.storage.hdf5 import open_product
from rexpaco.survey.job import job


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
