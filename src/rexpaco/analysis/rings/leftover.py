"""What a model leaves in the frames, reconstructed and judged as any sky is."""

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
    """An image cannot be negative, so what the model lacks and what it has too much of are found apart."""

    residual: Reconstruction
    deficit: Reconstruction
    share: float  # the larger one's secure light over the rings' own, as the data weigh them

    @property
    def features(self) -> list[dict[str, Any]]:
        """The secure ones, by falling S/N."""
        parts = {"residual": self.residual, "deficit": self.deficit}
        rows = [
            row | {"image": name} for name, part in parts.items() for row in part.features if row["secure"]
        ]
        return sorted(rows, key=lambda row: -row["snr"])


def _reconstruct(problem: Problem) -> Reconstruction:
    pilot = find_pilot(problem)
    return assess(problem, pilot, pilot.image, (1, 1), [], spectra=False).reconstruction


def find_leftover(problem: Problem, rings: Array, points: Array) -> Leftover:
    """`rings` and `points` are the model's two parts, (size, size)."""
    residual, deficit = (_reconstruct(without_image(problem, rings + points, sign)) for sign in (1, -1))
    judged = problem.judged_region() & np.isfinite(residual.sigma)

    def strength(blurred: Array) -> float:
        # Without each ring's unseen mean, a clump weighs the same as a ring with a gap where the clump is.
        seen = blurred - problem.unseen_ring_mean * ring_average(blurred, np.ones(blurred.shape), 0.5)
        return float(np.linalg.norm((seen / residual.sigma)[judged]))

    left = max(strength(residual.secure), strength(deficit.secure))
    return Leftover(residual, deficit, left / max(strength(problem.sky.blur(rings)), 1e-300))
