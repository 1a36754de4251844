"""The manual's links and pictures, and the demo's scene."""

import re

import numpy as np
import pytest

from rexpaco.analysis.injections.simulate import simulate_disk
from rexpaco.settings import Simulation
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def links(page):
    """The file and the anchor of each link within the repository."""
    targets = (target.partition("#") for target in re.findall(r"\]\((?!https://)([^)]+)\)", prose(page)))
    return [((page.parent / file).resolve() if file else page, anchor) for file, _, anchor in targets]


def anchors(page):
    titles = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_resolves(page):
    for file, anchor in links(page):
        assert file.is_file() and (not anchor or anchor in anchors(file)), (file, anchor)


def test_every_page_and_picture_is_linked():
    linked = {file for page in PAGES for file, _ in links(page)}
    assert {*ROOT.glob("docs/*.md"), *ROOT.glob("docs/images/*")} <= linked


@pytest.mark.parametrize("wavelengths", [(), (1.0, 1.2)])
def test_a_simulated_planet_has_its_place_and_contrast(wavelengths):
    keys = {"size": 51, "frames": 5, "wavelengths": wavelengths}
    planet = {"planet_contrast": 1e-3, "planet_separation_mas": 15 * 12.25, "planet_pa_deg": 130}
    without, given = (simulate_disk(Simulation(**keys | more))[0] for more in ({}, planet))
    for star, both in zip(without.channels or [without], given.channels or [given], strict=True):
        for light, angle in zip(both.cube - star.cube, np.deg2rad(130 - star.angles), strict=True):
            y, x = np.unravel_index(light.argmax(), light.shape)
            assert (x - 25, y - 25) == pytest.approx((-15 * np.sin(angle), 15 * np.cos(angle)), abs=0.6)
            assert light.sum() == pytest.approx(1e-3 * star.psf.sum(), rel=0.05)
