"""The residuals of a ring model, reconstructed and tested for secure features like any other frames."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.features.reconstruction import Reconstruction, assess
from rexpaco.analysis.rings.subtraction import without_image
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.pilot import find_pilot
from rexpaco.optics.coverage import ring_average


@dataclass(frozen=True, eq=False)
class Leftover:
    """Two images, since neither can be negative: the light that the model lacks, and its excess."""

    residual: Reconstruction
    deficit: Reconstruction
    share: float  # ‖secure light / σ‖ of the stronger of the two, over that of the rings

    @property
    def features(self) -> list[dict[str, Any]]:
        """The secure features of both images, by falling S/N."""
        parts = {"residual": self.residual, "deficit": self.deficit}
        rows = [
            row | {"image": name} for name, part in parts.items() for row in part.features if row["secure"]
        ]
        return sorted(rows, key=lambda row: -row["snr"])


def _reconstruct(problem: Problem) -> Reconstruction:
    pilot = find_pilot(problem)
    return assess(problem, pilot, pilot.image, (1, 1), [], spectra=False).reconstruction


def find_leftover(problem: Problem, rings: Array, points: Array) -> Leftover:
    """Reconstruct the frames minus the model, whose parts `rings` and `points` are (size, size)."""
    residual, deficit = (_reconstruct(without_image(problem, rings + points, sign)) for sign in (1, -1))
    judged = problem.judged_region() & np.isfinite(residual.sigma)

    def strength(blurred: Array) -> float:
        # Without the azimuthal mean that ADI loses, a clump weighs as much as a ring with a gap there.
        seen = blurred - problem.unseen_ring_mean * ring_average(blurred, np.ones(blurred.shape), 0.5)
        return float(np.linalg.norm((seen / residual.sigma)[judged]))

    left = max(strength(residual.secure), strength(deficit.secure))
    return Leftover(residual, deficit, left / max(strength(problem.sky.blur(rings)), 1e-300))
