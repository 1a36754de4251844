"""The keys of the ring fit."""

import math
from typing import Annotated

from pydantic import AfterValidator, model_validator

from rexpaco.settings.sections import Listed, Section, setting


def _within(least: float, most: float, wraps: bool = False) -> AfterValidator:
    def checked(values: tuple[float, ...]) -> tuple[float, ...]:
        if len(values) > 2:
            raise ValueError("give one value to fix it, or two to bound it")
        if not all(least <= value <= most for value in values):
            raise ValueError(f"must lie between {least:g} and {most:g}")
        if values and values[0] > values[-1] and not wraps:
            raise ValueError("give the lower bound first")
        return values

    return AfterValidator(checked)


# One value fixes a parameter, two bound it, and none leaves it as it is by default.
Given = Annotated[tuple[float, ...], Listed]
Offset = Annotated[Given, _within(-math.inf, math.inf)]


class RingKeys(Section):
    """One value fixes a parameter, and two bound it."""

    radius_px: Annotated[Given, _within(1, math.inf)] = setting((), "R of the density law, in pixels.")
    radius_mas: Annotated[Given, _within(1, math.inf)] = setting((), "The same in mas.")
    inclination_deg: Annotated[Given, _within(0, 90)] = setting((), "0 is face-on.")
    pa_deg: Annotated[Given, _within(-360, 720, wraps=True)] = setting(
        (), "The major axis, east of north. The near side lies 90° before it."
    )
    g: Annotated[Given, _within(-0.999, 0.999)] = setting((), "Henyey-Greenstein asymmetry.")
    alpha_in: Annotated[Given, _within(0.1, 100)] = setting((), "Slope of the density inside R.")
    alpha_out: Annotated[Given, _within(-100, -1)] = setting((), "Slope of the density outside R.")
    aspect: Annotated[Given, _within(0, 0.5)] = setting((), "Scale height over radius.")
    offset_major_px: Offset = setting((), "Offset of the centre along the major axis, toward `pa_deg`.")
    offset_minor_px: Offset = setting((), "Offset of the centre in the ring's plane, toward the near side.")
    g2: Annotated[Given, _within(-0.999, 0.999)] = setting((), "Asymmetry of the second term.")
    weight2: Annotated[Given, _within(0, 1)] = setting((), "Its share of the scattered light.")
    contrast: Annotated[Given, _within(1e-30, math.inf)] = setting((), "Total flux over the star's.")

    @model_validator(mode="after")
    def _consistent(self) -> "RingKeys":
        if self.radius_px and self.radius_mas:
            raise ValueError("give radius_px or radius_mas, not both")
        return self


class Fit(RingKeys):
    """Scattered-light rings. For each parameter, one value fixes it and two bound it.

    Parameters
    ----------
    rings : int
        How many rings to fit, up to 4.
    offset, second_term : bool
        Whether to free the offset from the star, and a second Henyey-Greenstein term.
    each : sequence of dict
        The bounds of each ring in turn, which override those given for all.
    **bounds : float or (float, float)
        Any parameter of `Ring`, in its unit, or `radius_mas`.

    Examples
    --------
    >>> rexpaco.Fit(rings=2, aspect=0.04, each=[{"radius_px": (20, 30)}, {"radius_px": (50, 70)}])
    """

    rings: int = setting(0, "How many rings to fit.", ge=0, le=4)
    offset: bool = setting(False, "Free the offset of each ring's centre from the star.")
    second_term: bool = setting(False, "Free a second Henyey-Greenstein term.")
    each: tuple[Annotated[RingKeys, "a ring"], ...] = setting(
        (), "A mapping of parameters for each ring in turn. The keys above are their defaults."
    )

    @model_validator(mode="after")
    def _enough_rings(self) -> "Fit":
        if 0 < self.rings < len(self.each):
            raise ValueError(f"each has {len(self.each)} entries, but rings is {self.rings}")
        return self

    @property
    def uses_mas(self) -> bool:
        return any(keys.radius_mas for keys in (self, *self.each))
