"""An injection study's figures, for one disk at one contrast."""

import numpy as np
from matplotlib.figure import Figure

from rexpaco.arrays import Array
from rexpaco.plots.canvas import COUNTS, Canvas, upper_level

METHODS = {"rexpaco": "REXPACO", "cadi": "cADI", "pca": "PCA"}


def plot_injection(
    canvas: Canvas, title: str, stacks: dict[str, Array], trials: list[dict[str, Array]]
) -> Figure:
    """Mean and spread over the orientations, line profiles, and the criteria against the truth."""
    figure, axes = canvas.figure(3, 4, 0.85)
    truth = stacks["truth_mean"]
    top, spread = (
        upper_level(truth),
        max(upper_level(canvas.crop(stacks[f"{name}_spread"])) for name in METHODS),
    )
    canvas.sky(axes[0, 0], truth, "Truth, blurred", COUNTS, (-0.2 * top, top))
    for column, (name, label) in enumerate(METHODS.items(), 1):
        canvas.sky(axes[0, column], stacks[f"{name}_mean"], f"{label}: mean", COUNTS, (-0.2 * top, top))
        canvas.sky(
            axes[1, column], stacks[f"{name}_spread"], f"{label}: spread", COUNTS, (0, spread), "viridis"
        )
    canvas.sky(axes[1, 0], stacks["deconvolved_mean"], "REXPACO: mean, deconvolved", "contrast per pixel")
    middle = len(canvas.crop(truth)) // 2
    offsets = np.arange(-middle, middle + 1) * canvas.step
    for panel, direction, cut in (
        (axes[2, 0], "north", np.s_[:, middle]),
        (axes[2, 1], "east", np.s_[middle, ::-1]),
    ):
        panel.plot(offsets, canvas.crop(truth)[cut], "k--", label="truth", zorder=3)
        for name, label in METHODS.items():
            mean, sigma = (canvas.crop(stacks[f"{name}_{part}"])[cut] for part in ("mean", "spread"))
            panel.plot(offsets, mean, label=label)
            panel.fill_between(offsets, mean - sigma, mean + sigma, alpha=0.25)
        panel.set(
            title="Profile through the star", xlabel=f"{direction} offset ({canvas.unit})", ylabel=COUNTS
        )
    axes[2, 0].legend(fontsize=7)
    for trial in trials:
        axes[2, 2].plot(
            (trial["risk"] - trial["risk"].min()).ravel(), (trial["sure"] - trial["sure"].min()).ravel(), "o"
        )
        axes[2, 3].plot(trial["nrmse"].ravel(), trial["bootstrap"].ravel(), "o")
    axes[2, 2].axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    axes[2, 2].set(
        title="SURE at each μ, by orientation",
        xlabel="true risk, above its lowest",
        ylabel="SURE, above its lowest",
    )
    axes[2, 3].set(
        title="Bootstrap at each μ, by orientation",
        xlabel="true N-RMSE, reblurred",
        ylabel=f"bootstrap ({COUNTS})",
    )
    figure.suptitle(title)
    return figure
