"""rings.h5: the ring fit in pixels and contrast, with the image that it started from."""

from dataclasses import asdict

from rexpaco.analysis.rings.known_scene import Scene
from rexpaco.analysis.rings.ring_fit import RingFit
from rexpaco.formats.output.hdf5_output import Product, make_product
from rexpaco.optics.sky_grid import SkyGrid

_VALUES = ("status", "warnings", "leftover_share", "rings", "parameters", "phase_function", "radial_profile")


def rings_product(fit: RingFit, scene: Scene, sky: SkyGrid) -> Product:
    values = {name: getattr(fit, name) for name in _VALUES}
    values |= {"best": [asdict(ring) for ring in fit.best], "psf_flux": float(sky.psf.sum()), "leftover": []}
    arrays = {
        "image": (scene.image, "contrast"),
        "blurred": (scene.blurred, "data"),
        "sigma": (scene.sigma, "data"),
        "model": (fit.model, "contrast"),
        "model_blurred": (sky.blur(fit.model), "data"),
        "correlation": (fit.correlation, "1"),
    }
    for name, part in (("residual", fit.residual), ("deficit", fit.deficit)):
        if part:
            arrays |= {
                name: (part.image, "contrast"),
                f"{name}_blurred": (part.blurred, "data"),
                f"{name}_snr": (part.snr, "1"),
                f"{name}_secure": (part.secure, "data"),
            }
            values["leftover"] += [{"image": name} | row for row in part.features if row["secure"]]
    if fit.deprojected is not None:
        arrays["deprojected"] = (fit.deprojected, "data")
    named = {name: (array, sky.units.name(unit)) for name, (array, unit) in arrays.items()}
    return make_product("rings", values, **named)
