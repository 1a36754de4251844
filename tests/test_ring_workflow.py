"""The ring fit's settings, rules and products."""

import html
import json
from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from rexpaco import Fit, Reconstruction, fit_rings, load_observation, open_product
from rexpaco.cli import main
from rexpaco.formats.output.tables import read_rows
from rexpaco.products.report.pages import render
from rexpaco.survey.config.config_file import read_config
from rexpaco.survey.plan.planning import make_plan
from tests.helpers import PSF, QUICK, relative_error, write_config
from tests.release_helpers import assert_has_released_products
from tests.ring_helpers import RING, assert_near, with_rings
from tests.stand_ins import run_scripts_here

PAGES = {"summary", "target_report"}
FIT = {"rings": 1, "alpha_in": RING.alpha_in, "aspect": RING.aspect}
RING_JOBS = {"fit_rings", "export_rings", "plot_rings"}


def test_asking_for_rings_or_for_units_reruns_nothing_else(tmp_path, flow, files):
    def jobs(*flags):
        calibrations = ("--angles", files["angles"], "--psf", files["psf"], "--pixel-scale", 10)
        assert (
            flow.rexpaco("reduce", files["cube"], "-o", tmp_path / "out", *calibrations, "--cores", 1, *flags)
            == 0
        )
        return {name.split("/")[-1] for name in flow.ran}

    assert not jobs() & RING_JOBS
    assert jobs("--fit-rings", 1) == RING_JOBS | PAGES
    assert jobs("--fit-rings", 1, "--distance-pc", 50) - PAGES == {"export_rings", "plot_rings"}


def test_the_table_has_columns_for_the_fit(tmp_path):
    (tmp_path / "t.csv").write_text(
        "name;fit.rings;fit.radius_px;fit.g;distance_pc\na;2;20,5 30;0,4;19,6\nb;;;;\n"
    )
    config = write_config(
        tmp_path / "c.yaml", targets="t.csv", fit={"offset": True, "each": [{"g": [0.1, 0.2]}]}
    )
    a, b = (request.target for request in read_config(config)[1])
    assert (a.fit.rings, a.fit.radius_px, a.fit.g, a.distance_pc) == (2, (20.5, 30), (0.4,), 19.6)
    assert (b.fit.rings, a.fit.offset, a.fit.each[0].g) == (0, True, (0.1, 0.2))


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"distance_pc": 9}, "distance_pc"),
        ({"fit": {"rings": 1, "each": [{"radius_mas": 90}]}}, "fit.radius_mas"),
    ],
)
def test_units_on_the_sky_are_refused_early_without_a_pixel_scale(files, keys, name):
    (unit,) = make_plan(files | {"fit": {"rings": 1}} | keys).units.values()
    assert f"{name} needs a pixel scale" in unit.problem


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    folder, observation = tmp_path_factory.mktemp("ring"), with_rings([RING])
    arrays = {"cube": observation.cube, "angles": observation.angles, "psf": PSF}
    for name, array in arrays.items():
        fits.writeto(folder / f"{name}.fits", array)
    data = {name: str(folder / f"{name}.fits") for name in arrays} | {"pixel_scale": 20}
    keys = {"fit": FIT, "distance_pc": 100, "star_flux_jy": 2, "paco": {"enabled": False}}

    with pytest.MonkeyPatch.context() as patch:
        run_scripts_here(patch, "plot_rings.py")
        config = write_config(folder / "c.yaml", name="ring", **data | keys | QUICK)
        assert main(["run", str(config), "--cores", "1"]) == 0
    return folder / "results/ring", data


def test_the_table_holds_the_ring_in_every_unit(target):
    (row,) = table = Table.read(target[0] / "rings.ecsv")
    names = ("radius_px", "inclination_deg", "pa_deg", "g")
    assert_near({name: SimpleNamespace(value=row[name], error=row[f"{name}_error"]) for name in names}, RING)
    assert row["contrast"] == pytest.approx(RING.contrast, abs=4 * row["contrast_error"])
    assert (row["radius_mas"], row["radius_au"]) == pytest.approx(np.array([20, 2]) * row["radius_px"])
    assert row["flux_mjy"] == pytest.approx(2000 * row["contrast"])
    assert (table.meta["status"], table.meta["leftover"], row["offset_major_px_status"]) == (
        "fitted",
        [],
        "fixed",
    )


def test_every_released_product_is_there(target):
    assert_has_released_products(target[0], "rings")


def test_the_images_and_curves_are_true(target):
    with fits.open(target[0] / "rings.fits") as hdus:
        truth = RING.image(len(hdus[0].data))
        assert relative_error(hdus[0].data, truth) < 0.25
        assert hdus["MODEL_SB"].header["BUNIT"] == "mJy/arcsec2"
        for name in ("MODEL_SB", "BLURRED_SB"):
            assert hdus[name].data.sum() * 0.02**2 == pytest.approx(2000 * RING.contrast, rel=0.35)
    phase, profile = (Table.read(target[0] / f"{name}.ecsv") for name in ("phase_function", "radial_profile"))
    true = (1.16 / (1.16 - 0.8 * np.cos(np.deg2rad(phase["angle_deg"].value)))) ** 1.5
    assert len(phase) == 8 and np.all(abs(phase["phase"] - true) < 4 * phase["phase_error"])
    assert np.median(phase["phase_error"]) < 0.2
    assert profile["radius_au"][profile["image"].argmax()] == pytest.approx(2 * RING.radius_px, abs=2)


def test_the_images_surface_brightness_is_the_rings(target):
    ours = fits.getdata(target[0] / "surface_brightness.fits", "BLURRED_SB")
    assert ours.sum() * 0.02**2 == pytest.approx(2000 * RING.contrast, rel=0.35)
    np.testing.assert_array_equal(ours, fits.getdata(target[0] / "rings.fits", "BLURRED_SB"))


def test_the_summary_and_the_report_give_the_ring(target):
    summary = json.loads((target[0] / "summary.json").read_text(encoding="utf-8"))
    page = html.unescape((target[0] / "report.html").read_text(encoding="utf-8"))
    assert summary["ring_fit"]["status"] == "fitted" and "Ring 1: radius 2" in summary["headline"]
    assert f">Inclination (°)<td>{int(summary['rings'][0]['inclination_deg'])}." in page
    assert all(f'alt="{plot}"' in page for plot in ("rings", "deprojection", "phase", "correlations"))


def test_the_report_gives_the_contrast_of_each_joint_channel(target):
    summary = json.loads((target[0] / "summary.json").read_text(encoding="utf-8"))
    summary["rings"][0] |= {
        "channel_wavelength_um": [1.0, 1.25],
        "channel_contrast": [2e-3, 3e-3],
        "channel_contrast_error": [1e-4, 2e-4],
    }
    page = render("target.html", plots={}, captions={}, parameters="", **summary)
    assert "Total contrast at 1.25 µm<td>(3.00 ± 0.20)e-3" in page and "also share the error" in page


def test_the_api_gives_the_workflows_numbers(target):
    observation = load_observation(**target[1])
    best = open_product(target[0] / "best.h5").arrays
    images = {field.name: best[field.name] for field in fields(Reconstruction) if field.name in best}
    result = Reconstruction(**images, mu=(1, 1), features=read_rows(target[0] / "features.ecsv"))
    (found,) = fit_rings(observation, result, Fit(**FIT), distance_pc=100, star_flux_jy=2, cores=1).rings
    assert found == pytest.approx(dict(Table.read(target[0] / "rings.ecsv")[0]), rel=1e-4, nan_ok=True)
