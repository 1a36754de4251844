"""One small survey through the command, then its products and what a change would rerun."""

import html
import json
import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from rexpaco import Grid, load_observation, open_product, reconstruct
from rexpaco.cli import main
from rexpaco.survey.run import code_hash
from tests.helpers import QUICK, gaussian, pending_jobs, rexpaco, write_config, write_target
from tests.release_helpers import assert_has_released_products

NAME = "β <b>$(touch x) {a}"
FOLDER = "β _b___touch x_ _a_"
IMAGE_PLOTS = ["plot_disk", "plot_errors", "plot_grid"]
SEARCH = {"paco": 1, "plot_planets": 1, "catalogue": 1}
PAGES = {"summary": 1, "target_report": 1}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my survey")
    files = write_target(folder / "data")
    fits.writeto(folder / "blob.fits", gaussian((21, 21), 4, 15, 2))
    fits.writeto(folder / "constant.fits", np.ones((12, 33, 33)))
    target = {
        "name": NAME,
        "source": [[95, 50]],
        "injection": {"image": "blob.fits", "contrasts": [3e-4], "orientations": [0, 90]},
    }
    settings = files | QUICK | {"pixel_scale": 10, "ra_deg": 86.8, "dec_deg": -51.1, "targets": [target]}
    bad = [{"name": "lost", "cube": "missing.fits"}, {"name": "flat", "cube": "constant.fits"}]
    printed = rexpaco(
        "run",
        write_config(folder / "all.yaml", **settings | {"targets": [*bad, target]}),
        "--cores",
        2,
        status=1,
        cwd=folder,
    )
    return folder, settings, printed


@pytest.fixture
def products(survey):
    return survey[0] / "results" / FOLDER


def pending(survey, target=(), **changes):
    folder, settings, _ = survey
    return pending_jobs(
        write_config(
            folder / "c.yaml", **settings | {"targets": [settings["targets"][0] | dict(target)]} | changes
        )
    )


def test_bad_targets_are_listed_and_stop_no_other(survey, products):
    folder, _, printed = survey
    assert "FAILED lost" in printed and "missing.fits" in printed
    assert "FAILED flat" in printed and "constant.fits: only 0 of 12 frames" in printed
    assert str(products / "best.fits") in printed
    table = Table.read(folder / "results/survey.ecsv")
    assert list(zip(table["name"], table["status"], strict=True)) == [
        ("lost", "failed"),
        ("flat", "failed"),
        (NAME, "done"),
    ]


def test_every_released_product_is_there(products):
    assert_has_released_products(products, "planet")
    assert_has_released_products(products.parent, "survey")


def test_images_are_north_up_with_the_star_at_crpix(products):
    for name in ("best.fits", "disk.fits", "paco.fits", "peers.fits", "injection.fits"):
        with fits.open(products / name) as hdus:
            for hdu in hdus:
                star = WCS(hdu.header).pixel_to_world(len(hdu.data) // 2, len(hdu.data) // 2)
                assert [offset.to_value("mas") for offset in star] == pytest.approx((0, 0), abs=1e-12)
                place = WCS(hdu.header, key="C").pixel_to_world_values(*[len(hdu.data) // 2] * 2)
                assert place == pytest.approx((86.8, -51.1), abs=1e-9)
    with fits.open(products / "best.fits") as hdus:
        assert [hdu.name for hdu in hdus] == [
            "PRIMARY",
            "BLURRED",
            "SIGMA",
            "SNR",
            "COVERAGE",
            "DIVERSITY",
            "LOWER",
            "UPPER",
            "SECURE",
            "UNCONSTRAINED",
            "UNEXPLAINED",
        ]
        y, x = np.unravel_index(hdus["BLURRED"].data.argmax(), hdus[0].shape)
        planet = WCS(hdus[0].header).pixel_to_world(x, y)
        assert [offset.to_value("mas") for offset in planet] == pytest.approx((80, 60), abs=0.01)
        assert hdus["BLURRED"].data.max() == pytest.approx(30, rel=0.15)


def test_a_planet_is_announced_as_a_point_and_not_as_a_disk(products):
    summary, (first, *_) = (
        json.loads((products / "summary.json").read_text()),
        Table.read(products / "features.ecsv"),
    )
    assert (first["kind"], first["secure"]) == ("point", True)
    assert (first["x_px"], first["y_px"]) == pytest.approx((-8, 6), abs=0.3)
    assert (summary["detected"], summary["disk_detected"]) == (True, False)
    assert summary["headline"].startswith("A point source was detected")
    survey = Table.read(products.parent / "survey.ecsv")
    assert not survey["disk_detected"].any()
    assert survey["secure_points"].max() == 1


def test_the_workflow_gives_the_librarys_image(survey, products):
    observation = load_observation(**{key: survey[1][key] for key in ("cube", "angles", "psf")})
    np.testing.assert_array_equal(
        open_product(products / "best.h5").arrays["image"],
        reconstruct(observation, grid=Grid(**QUICK["grid"])).image,
    )


def test_tables_and_summary_hold_the_planet(products):
    for name in ("candidates.ecsv", "sources.ecsv"):
        row = Table.read(products / name)[0]
        assert (row["separation_mas"], row["pa_deg"], row["contrast"]) == pytest.approx(
            (100, 53.1, 3e-3), rel=0.05
        )
    summary = json.loads((products / "summary.json").read_text())
    assert (summary["name"], summary["detected"], len(summary["sources"])) == (NAME, True, 1)
    assert fits.getdata(products / "disk.fits", "BLURRED").max() < 3


def test_the_planet_has_one_place_contrast_and_snr(products):
    source, candidate, feature = (
        Table.read(products / f"{name}.ecsv")[0] for name in ("sources", "candidates", "features")
    )
    for key in ("separation_mas", "pa_deg", "snr"):
        assert source[key] == candidate[key] == feature[key]
    assert source["contrast"] == candidate["contrast"] == feature["flux"]
    assert source["snr"] == pytest.approx(source["contrast"] / source["contrast_error"])
    assert f"S/N {source['snr']:.0f})" in json.loads((products / "summary.json").read_text())["headline"]


def test_the_injection_study_scores_every_method(products):
    table = Table.read(products / "injection.ecsv")
    assert list(table["method"]) == ["rexpaco", "cadi", "pca"] * 2
    assert (
        table["nrmse_reblurred"][table["method"] == "rexpaco"].max()
        < table["nrmse_reblurred"][table["method"] == "pca"].min()
    )
    mean = fits.getdata(products / "injection.fits", "IMAGE_0.0003_TRUTH_MEAN")
    assert np.unravel_index(mean.argmax(), mean.shape) == (len(mean) // 2 + 5, len(mean) // 2 - 6)


def test_every_hdf5_product_records_its_provenance(products):
    paths = list(products.rglob("*.h5"))
    assert {open_product(path).kind for path in paths} == {
        "observation",
        "weather",
        "statistics",
        "reconstruction",
        "scores",
        "best",
        "unmixing",
        "injection",
    }
    for product in map(open_product, paths):
        assert product.parameters and product.software["rexpaco"] and all(product.units.values())
        assert product.inputs and all(digest.startswith("sha256:") for digest in product.inputs.values())


def test_pages_are_self_contained_and_keep_text_as_text(survey, products):
    for page in (products / "report.html", products.parent / "index.html"):
        text = page.read_text()
        assert html.escape(NAME) in text and "<b>" not in text
        assert text.count("<img") == text.count('src="data:image/png') > 0
    assert not list(survey[0].rglob("x"))


def test_nothing_changed_reruns_nothing(survey):
    os.utime(survey[1]["cube"])
    assert pending(survey) == {}


def test_a_new_target_runs_alone(survey):
    jobs = pending(survey, targets=[*survey[1]["targets"], {"name": "new"}])
    rules = [
        "plot_calibration",
        "prepare",
        "diagnose",
        "weather",
        "statistics",
        "reconstruct",
        "sure",
        "select",
        "paco",
        "peers",
        *IMAGE_PLOTS,
        "plot_speckles",
        "plot_planets",
        "catalogue",
    ]
    assert jobs == dict.fromkeys(rules, 1) | PAGES


def test_a_new_grid_value_runs_its_point_and_what_follows(survey):
    following = {
        "sure": 1,
        "select": 1,
        **dict.fromkeys(IMAGE_PLOTS, 1),
        "unmix": 1,
        "plot_unmixing": 1,
        **SEARCH,
        "inject": 2,
        "injection_study": 1,
        "plot_injection": 1,
    }
    assert pending(survey, grid={"smooth": [1, 3], "sparse": [1]}) == {"reconstruct": 1} | following | PAGES


def test_a_plot_setting_redraws_only(survey):
    assert set(pending(survey, plots={"dpi": 31})) == {
        "plot_calibration",
        *IMAGE_PLOTS,
        "plot_speckles",
        "plot_planets",
        "plot_unmixing",
        "plot_injection",
        "target_report",
    }


def test_naming_a_source_reruns_only_the_unmixing_and_the_search(survey):
    jobs = pending(survey, {"source": [[95, 50], [70, 200]]})
    assert jobs == {"unmix": 1, "plot_unmixing": 1} | SEARCH | PAGES


def test_a_changed_input_reruns_what_depends_on_it_even_if_it_looks_older(survey):
    path = survey[0] / "blob.fits"
    for changed, rule in ((path, "inject"), (survey[0] / "data/psf.fits", "prepare")):
        original = changed.read_bytes()
        fits.writeto(changed, 2 * fits.getdata(changed), overwrite=True)
        os.utime(changed, (1e9, 1e9))
        jobs = pending(survey)
        changed.write_bytes(original)
        assert rule in jobs and ("statistics" in jobs) == (rule == "prepare")


@pytest.mark.parametrize(
    ("module", "addition", "expected"),
    [
        ("inverse/solver/quasi_newton.py", "# a remark", set()),
        ("analysis/injections/simulate.py", "CHANGED = 1", set()),
        (
            "analysis/planets/paco/adi_paco.py",
            "CHANGED = 1",
            {"unmix", "plot_unmixing", *SEARCH, *PAGES},
        ),
        (
            "inverse/selection/best_point.py",
            "CHANGED = 1",
            {
                "sure",
                "select",
                "unmix",
                "inject",
                "injection_study",
                *IMAGE_PLOTS,
                "plot_unmixing",
                "plot_injection",
                *SEARCH,
                *PAGES,
            },
        ),
        ("products/plots/speckle_plots.py", "CHANGED = 1", {"plot_errors", "plot_speckles", "target_report"}),
    ],
)
def test_changed_code_reruns_what_depends_on_it(survey, edit_code, module, addition, expected):
    edit_code(module, addition)
    assert set(pending(survey)) == expected


@pytest.fixture
def edit_code(monkeypatch):
    """Adds a line to a module of the core, as the code's digests see it."""
    read = Path.read_text

    def forget():
        for function in (code_hash._parse, code_hash.code_hash, code_hash.workflow_hash):
            function.cache_clear()

    def edit(module, line):
        edited = code_hash.PACKAGE / module
        assert edited.is_file()
        monkeypatch.setattr(Path, "read_text", lambda p, *a, **k: read(p, *a, **k) + line * (p == edited))
        forget()

    yield edit
    forget()


def test_snakemakes_report_has_the_captions(survey, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", str(write_config(survey[0] / "c.yaml", **survey[1])), "--report", "page.html"]) == 0
    assert "The robust weights" in (tmp_path / "page.html").read_text()
