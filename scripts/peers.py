"""observation.h5 → peers.fits, of the first night."""

from typing import Any

import numpy as np

from rexpaco._numerics.arrays import resize_centred
from rexpaco.analysis.injections.peers import classical_adi, pca, rdi_pca
from rexpaco.formats.output.fits_output import write_images
from rexpaco.optics.sky_grid import sky_grid
from rexpaco.products.hdf5.pointing import read_pointing
from rexpaco.products.hdf5.weather_product import load_corrected
from rexpaco.survey.run.job import job


def main(step: Any) -> None:
    nights = list(map(load_corrected, [step.input.observation, *step.input.later], step.input.weathers))
    observation, rank = nights[0], step.params.pca_rank
    images = {"CADI": classical_adi(observation), "PCA": pca(observation, rank)}
    if observation.reference is not None:
        images["RDI_PCA"] = rdi_pca(observation, observation.reference, rank)
    size = sky_grid(nights)[0].size
    write_images(
        step.output.peers,
        {
            name: (resize_centred(image, size, np.nan), observation.units.data)
            for name, image in images.items()
        },
        observation.pixel_scale,
        {"EXTNAME": ("CADI", ""), "PCARANK": (rank, "components removed in PCA")},
        pointing=read_pointing(step.input.observation, *step.input.later),
    )


with job(globals()["snakemake"]) as step:
    main(step)
