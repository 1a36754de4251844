"""The keys of a target and of a configuration file."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, model_validator

from rexpaco.settings.data_keys import DataSettings
from rexpaco.settings.fit_keys import Fit
from rexpaco.settings.method_keys import Grid, Method
from rexpaco.settings.sections import (
    Index,
    Listed,
    Lower,
    Positive,
    Section,
    Values,
    Weights,
    pairs,
    sections_of,
    setting,
    validated,
)

Shape = Literal["ellipse", "spiral", "ring"]
_WIDEST_BAND = 3  # longest over shortest wavelength; beyond it, the simulator undersamples the shortest
ANNULI = 3  # ranges of radius in which `sensitivity` injects rings; each is a job


class Simulation(Section):
    """A simulated target, in place of files."""

    shape: Annotated[Shape, Lower] = setting("spiral", "The disk.")
    contrast: float = setting(3e-5, "Its peak contrast in a pixel.", ge=0)
    frames: int = setting(40, "Number of frames.", ge=5, le=2000)
    size: int = setting(81, "Side of a frame, in pixels.", ge=32, le=1024)
    rotation: float = setting(80.0, "Field rotation, in degrees.", ge=1, le=360)
    seed: Index = setting(0, "Seed of the speckles.")
    wavelengths: Annotated[tuple[Positive, ...], Listed] = setting(
        (), "Two or more, in µm, for channels that are reconstructed together.", max_length=128
    )
    colour: float = setting(0.0, "The disk's contrast goes as the wavelength to this power.", ge=-10, le=10)
    strehl_flicker: float = setting(0.0, "RMS share by which the Strehl ratio varies the sky.", ge=0, le=0.5)
    cloud_flicker: float = setting(0.0, "RMS share by which clouds vary whole frames.", ge=0, le=0.5)
    jitter_px: float = setting(0.0, "RMS shift of whole frames along each axis.", ge=0, le=3)
    smear_px: float = setting(0.0, "RMS width of a Gaussian that smears the sky in each frame.", ge=0, le=2)

    planet_contrast: float = setting(0.0, "Of a planet, in every channel; 0 for none.", ge=0)
    planet_separation_mas: Positive = setting(300.0, "Its separation. A pixel is 12.25 mas.")
    planet_pa_deg: float = setting(0.0, "Its position angle.", ge=-360, le=360)

    @model_validator(mode="after")
    def _distinct(self) -> "Simulation":
        if len(set(self.wavelengths)) < len(self.wavelengths):
            raise ValueError("wavelengths must all differ")
        if self.wavelengths and max(self.wavelengths) > _WIDEST_BAND * min(self.wavelengths):
            raise ValueError(f"wavelengths must lie within a factor {_WIDEST_BAND} of each other")
        return self


class Paco(Section):
    """Point sources."""

    enabled: bool = setting(True, "Make the S/N map, the candidates and the contrast curve.")
    threshold: Positive = setting(3.0, "Least S/N of a listed candidate.")
    unmix_above: Positive | None = setting(None, "Also unmix the candidates above this S/N.")


class Peers(Section):
    """The classical reductions shown beside ours."""

    pca_rank: int = setting(5, "Principal components that PCA removes.", ge=1)


class Injection(Section):
    """An injection study on the target's own cube."""

    shapes: Annotated[tuple[Annotated[Shape, Lower], ...], Listed] = setting((), "Built-in disks to inject.")
    image: Path | None = setting(
        None, "A north-up FITS image to inject, at the cube's pixel scale, star at N // 2."
    )
    contrasts: Weights = setting((5e-5,), "Peak contrasts in a pixel.")
    orientations: Values = setting((0.0, 60.0, 120.0), "Degrees by which the disk is turned, east of north.")
    reverse_angles: bool = setting(
        True, "Reverse the rotation, which smears the target's own disk and planets."
    )

    @model_validator(mode="after")
    def _visible(self) -> "Injection":
        if 0 in self.contrasts:
            raise ValueError("contrasts must be above 0")
        return self


class Plots(Section):
    """The look of the figures."""

    colormap: str = setting("inferno", "Matplotlib colour map of the images.")
    dpi: int = setting(130, "Resolution of the PNG files.", ge=30, le=1200)
    pdf: bool = setting(False, "Also write each figure as PDF.")


def _numbered(nights: Any) -> Any:
    """Validate the nights one at a time, so that an error can say which is wrong."""
    if not isinstance(nights, list | tuple) or not all(isinstance(n, dict | DataSettings) for n in nights):
        raise ValueError("must be a list of mappings of data keys, one for each night")
    return [validated(DataSettings, night, f"night {k}") for k, night in enumerate(nights, 1)]


class Target(DataSettings):
    """Everything about one target."""

    name: str | None = setting(None, "The target's name and folder; the cube's file name if unset.")
    source: Annotated[tuple[Annotated[tuple[Positive, float], Listed], ...], BeforeValidator(pairs)] = (
        setting((), "Point sources to unmix from the disk, each as `[separation, position angle]`.")
    )
    sequences: Annotated[tuple[Annotated[DataSettings, "a night"], ...], BeforeValidator(_numbered)] = (
        setting((), "The data keys of each night of one sky. The target's own data keys are their defaults.")
    )
    distance_pc: Positive | None = setting(None, "The star's distance, to give fitted rings in au.")
    star_flux_jy: Positive | None = setting(
        None, "The star's flux density in this band, to give the images in mJy/arcsec²."
    )
    sensitivity: bool = setting(
        False, "Inject rings, to find the contrast at which a disk would have been secure."
    )
    simulate: Simulation | None = None
    method: Method = Method()
    grid: Grid = Grid()
    paco: Paco = Paco()
    fit: Fit = Fit()
    peers: Peers = Peers()
    injection: Injection = Injection()
    plots: Plots = Plots()

    def nights(self) -> list[DataSettings]:
        """The data settings of each night. Without `sequences` there is one."""
        shared = {key: getattr(self, key) for key in self.model_fields_set & DataSettings.model_fields.keys()}
        nights = []
        for night in self.sequences or [DataSettings()]:
            own = {key: getattr(night, key) for key in night.model_fields_set}
            # An inherited cube would hide the one that the preset finds in the night's own folder.
            found_there = {"cube": None, "angles": None} if night.folder and self.cube else {}
            nights.append(DataSettings().model_copy(update=shared | found_there | own))
        return nights


class Config(Target):
    """A configuration file. Its target keys are every target's defaults."""

    output: Path = setting(Path("results"), "Folder of the results.")
    targets: Path | tuple[Target, ...] | None = setting(
        None, "A CSV or TSV table, or a list, of targets. Without it the file itself is the one target."
    )


SECTIONS = sections_of(Target)
