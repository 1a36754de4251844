"""The keys of the reconstruction."""

from typing import Annotated, Literal

from rexpaco.settings.sections import Index, Lower, Section, Weights, setting


class Method(Section):
    """The noise model, the penalties and the solver.

    Parameters
    ----------
    algorithm : {"adaptive", "alternating", "joint"}
        Ours, or the paper's Algorithm 1 or 2.
    covariance : {"patch", "diagonal"}
    patch_size : int, optional
        The side of a patch, in pixels; twice the FWHM by default.
    robust, halo, gains, registration : bool
        Whether to down-weight outliers, filter a wind-driven halo, and fit each frame's gains and shift.
    tolerance, max_iterations, seed
        The relative change and the iteration at which the solver stops, and the seed of SURE's probe.

    Examples
    --------
    >>> result = rexpaco.reconstruct(observation, method=rexpaco.Method(algorithm="joint", patch_size=7))
    """

    algorithm: Annotated[Literal["adaptive", "alternating", "joint"], Lower] = setting(
        "adaptive", "Ours, or the paper's Algorithm 1 (alternating) or 2 (joint)."
    )
    covariance: Annotated[Literal["patch", "diagonal"], Lower] = setting(
        "patch", "Patch covariances, or variances alone."
    )
    patch_size: int | None = setting(
        None, "Side of a patch in pixels; twice the PSF's FWHM if unset.", ge=2, le=32
    )
    robust: bool = setting(True, "Give less weight to ruined frames and cosmic rays.")
    halo: bool = setting(
        True, "Take out starlight that turns with the sky, where its flicker shows it. Only `adaptive` does."
    )
    gains: bool = setting(
        True,
        "Fit each frame's gains and the width of its PSF, and each night's flux scale. Only `adaptive` does.",
    )
    registration: bool = setting(
        True, "Fit each frame's shift, and the centre of rotation. Only `adaptive` does."
    )
    tolerance: float = setting(5e-3, "Relative change of the image at which the solver stops.", gt=0, lt=1)
    max_iterations: int = setting(200, "Most iterations of one minimisation.", ge=1)
    seed: Index = setting(0, "Seed of SURE's random probe.")


class Grid(Section):
    """The values of μ.

    Parameters
    ----------
    smooth, sparse : sequence of float
        μ_smooth and μ_ℓ1 of the paper's Eq. (18). Every pair is reconstructed.
    units : {"data", "physical"}
        Multiples of a scale that is measured on the data, or the paper's μ itself.
    criterion : {"bootstrap", "sure"}
        What selects the best pair. The paper's algorithms always use SURE.

    Examples
    --------
    >>> result = rexpaco.reconstruct(observation, grid=rexpaco.Grid(smooth=[1, 3], sparse=[1]))
    """

    smooth: Weights = setting((0.5, 1.0, 2.5), "Weights of the edge-preserving penalty, around emission.")
    sparse: Weights = setting((0.5, 1.0, 3.0), "Weights of the ℓ1 penalty, around emission.")
    units: Annotated[Literal["data", "physical"], Lower] = setting(
        "data", "Multiples of a scale measured on the data, or the paper's μ itself."
    )
    criterion: Annotated[Literal["bootstrap", "sure"], Lower] = setting(
        "bootstrap", "What selects the grid point; the paper's algorithms always use SURE."
    )
