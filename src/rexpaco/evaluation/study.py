"""An injection study: known disks on the user's own speckles, through our method and the classical ones."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from rexpaco.arrays import Array
from rexpaco.evaluation.peers import classical_adi, pca
from rexpaco.evaluation.scenes import Scene, inject
from rexpaco.inverse.algorithms import find_pilots
from rexpaco.inverse.grid import reconstruct_point
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.selection import choose, score_grid
from rexpaco.observation import Observation
from rexpaco.optics.forward import blur
from rexpaco.settings import Grid, Method

_ON_DISK = 0.05  # of the peak


def nrmse(image: Array, truth: Array, region: Array) -> float:
    """The paper's N-RMSE over a region. Unseen pixels count as zero."""
    return float(np.linalg.norm(np.nan_to_num(image[region]) - truth[region]) / np.linalg.norm(truth[region]))


@dataclass(frozen=True, eq=False)
class Trial:
    """One injection. `blurred` holds the truth and each method's image, in the cube's units."""

    truth: Array
    image: Array
    blurred: dict[str, Array]
    errors: dict[str, dict[str, float]]
    mu: tuple[float, float]
    surfaces: dict[str, Array]  # over the grid: the criteria, the true risk and the true N-RMSE


def run_trial(
    observation: Observation,
    scene: Scene,
    contrast: float,
    turn: float,
    *,
    method: Method,
    grid: Grid,
    pca_rank: int,
    reverse_angles: bool,
) -> Trial:
    """Inject, and reduce exactly as the workflow does. The truth is used only to score."""
    if reverse_angles:
        observation = replace(observation, angles=observation.angles[::-1])
    observation, truth = inject(observation, scene, contrast, turn)
    problem = Problem(observation, method)
    pilots, region, psf = find_pilots(problem), problem.judged_region(), observation.mean_psf
    points = [
        reconstruct_point(problem, pilots, mu, grid.units)
        for mu in itertools.product(grid.smooth, grid.sparse)
    ]
    scores = score_grid(points, region)
    choice = choose(scores, grid.criterion)
    best = next(point for point in points if point.mu == choice.mu)
    blurred = {
        "truth": blur(truth, psf),
        "rexpaco": best.blurred,
        "cadi": classical_adi(observation),
        "pca": pca(observation, pca_rank),
    }
    # The classical images are not deconvolved; over the PSF's sum they are in contrast.
    sharp = {"rexpaco": best.image, "cadi": blurred["cadi"] / psf.sum(), "pca": blurred["pca"] / psf.sum()}
    errors = {
        name: {
            "disk": nrmse(image, truth, region & (truth > _ON_DISK * truth[region].max())),
            "field": nrmse(image, truth, region),
            "reblurred": nrmse(blurred[name], blurred["truth"], region),
        }
        for name, image in sharp.items()
    }
    statistics, shape = problem.statistics(pilots.data.image), scores.surfaces["sure"].shape
    without_data = problem.with_cube(np.zeros_like(observation.cube)).residuals
    risks = [
        statistics.chi_square(
            without_data.standardise(problem.model.forward(p.image - truth), statistics.scale)
        )
        for p in points
    ]
    true = {"risk": risks, "nrmse": [nrmse(point.blurred, blurred["truth"], region) for point in points]}
    return Trial(
        truth,
        best.image,
        blurred,
        errors,
        choice.mu,
        scores.surfaces | {k: np.reshape(v, shape) for k, v in true.items()},
    )
