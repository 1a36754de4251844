"""An injection study's figures, for one disk at one contrast."""

import numpy as np
from matplotlib.figure import Figure

from rexpaco._numerics.arrays import Array
from rexpaco.products.plots.canvas import Canvas, upper_level

METHODS = {"rexpaco": "REXPACO", "cadi": "cADI", "pca": "PCA"}


def plot_injection(
    canvas: Canvas, title: str, stacks: dict[str, Array], trials: list[dict[str, Array]]
) -> Figure:
    """Mean and spread over the orientations, line profiles, and the criteria against the truth."""
    methods = METHODS | ({"rdi": "RDI PCA"} if "rdi_mean" in stacks else {})
    figure, axes = canvas.figure(3, 1 + len(methods), 0.85)
    for spare in axes[2, 4:]:
        spare.set_axis_off()
    truth = stacks["truth_mean"]
    top, spread = (
        upper_level(truth),
        max(upper_level(canvas.crop(stacks[f"{name}_spread"])) for name in methods),
    )
    canvas.sky(axes[0, 0], truth, "Truth, blurred", canvas.counts, (-0.2 * top, top))
    for column, (name, label) in enumerate(methods.items(), 1):
        canvas.sky(
            axes[0, column], stacks[f"{name}_mean"], f"{label}: mean", canvas.counts, (-0.2 * top, top)
        )
        canvas.sky(
            axes[1, column],
            stacks[f"{name}_spread"],
            f"{label}: spread",
            canvas.counts,
            (0, spread),
            "viridis",
        )
    canvas.sky(axes[1, 0], stacks["deconvolved_mean"], "REXPACO: mean, deconvolved", canvas.brightness)
    middle = len(canvas.crop(truth)) // 2
    offsets = np.arange(-middle, middle + 1) * canvas.step
    for panel, direction, cut in (
        (axes[2, 0], "north", np.s_[:, middle]),
        (axes[2, 1], "east", np.s_[middle, ::-1]),
    ):
        panel.plot(offsets, canvas.crop(truth)[cut], "k--", label="truth", zorder=3)
        for name, label in methods.items():
            mean, sigma = (canvas.crop(stacks[f"{name}_{part}"])[cut] for part in ("mean", "spread"))
            panel.plot(offsets, mean, label=label)
            panel.fill_between(offsets, mean - sigma, mean + sigma, alpha=0.25)
        panel.set(
            title="Profile through the star",
            xlabel=f"{direction} offset ({canvas.unit})",
            ylabel=canvas.counts,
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
        ylabel=f"bootstrap ({canvas.counts})",
    )
    figure.suptitle(title)
    return figure
