"""A night's date and the star's coordinates, from the headers or the keys."""

import numpy as np
import pytest
from astropy.io import fits

from rexpaco import InputError, load_observation, open_product
from rexpaco._numerics.arrays import radii
from rexpaco.cli import main
from rexpaco.formats.output.hdf5_output import write_product
from rexpaco.products.hdf5.observation_product import load_prepared, observation_product
from rexpaco.reading.loader import read_observation
from rexpaco.settings import DataSettings, validated
from rexpaco.survey.plan.planning import make_plan
from rexpaco.survey.run import launcher
from rexpaco.survey.run.launcher import launch
from tests.helpers import write_config
from tests.stand_ins import run_scripts_here


def pointing(folder, /, **keys):
    observation, record = read_observation(validated(DataSettings, keys, "test"))
    write_product(folder / "o.h5", observation_product(observation, record), {}, [])
    values = open_product(folder / "o.h5").values
    return values["epoch_mjd"], values["ra_deg"], values["dec_deg"]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ({}, (None, None, None)),
        ({"MJD-OBS": 56324.1, "RA": 86.82, "DEC": -51.07, "RADECSYS": "FK5"}, (56324.1, 86.82, -51.07)),
        ({"MJD": "56324.1", "RA": "05:47:16.8", "DEC": "-00:30:00"}, (56324.1, 86.82, -0.5)),
        ({"MJD-OBS": 0, "DATE-OBS": "2013-02-01T06:00:00.000", "RA": 0, "DEC": 0}, (56324.25, None, None)),
        ({"DATE-OBS": "2013-02-01", "UTC": "12:00:00.0"}, (56324.5, None, None)),
        ({"DATE-OBS": "01/02/13", "RA": 86.5, "DEC": -51.1, "EQUINOX": 1950.0}, (None, None, None)),
    ],
)
def test_the_headers_give_them_unless_the_keys_do(tmp_path, files, header, expected):
    with fits.open(files["cube"], "update") as hdus:
        hdus[0].header.update(header)
    assert pointing(tmp_path, **files) == pytest.approx(expected, abs=1e-6)
    assert pointing(tmp_path, **files, epoch_mjd=60000, ra_deg=0, dec_deg=2) == (60000, 0, 2)


@pytest.mark.parametrize(
    ("keys", "cause"), [({"ra_deg": 3}, "both"), ({"epoch_mjd": 2456324.5}, "epoch_mjd")]
)
def test_half_a_place_or_a_julian_date_is_refused(tmp_path, files, keys, cause):
    with pytest.raises(InputError, match=cause):
        pointing(tmp_path, **files, **keys)


def test_au_mic_is_where_jwst_pointed_and_not_where_it_was_in_2000(tmp_path, shared):
    epoch, *place = pointing(tmp_path, preset="jwst", folder=shared / "data/jwst", crop=31)
    assert epoch == pytest.approx(59855.34, abs=0.02)
    assert place == pytest.approx([311.29175, -31.34318], abs=0.3 / 3600)  # RA_REF and DEC_REF


@pytest.mark.parametrize("way", ["keys", "columns", "flags"])
def test_the_epoch_and_a_field_stop_reach_the_product_by_any_way(tmp_path, files, monkeypatch, way):
    run_scripts_here(monkeypatch)
    keys, config = files | {"pixel_scale": 10}, tmp_path / "c.yaml"
    given = {"epoch_mjd": 58000.25, "mask": "outside 95.5 mas"}
    if way == "flags":
        monkeypatch.setattr(launcher, "launch", lambda *_: 0)  # it leaves a configuration
        flags = ["--angles", files["angles"], "--psf", files["psf"], "--pixel-scale", "10"]
        flags += ["--epoch-mjd", "58000.25", "--mask", "outside", "95.5", "mas"]
        assert main(["reduce", files["cube"], *flags, "-o", str(tmp_path / "results")]) == 0
        config = tmp_path / "results/config.yaml"
    else:
        (tmp_path / "t.csv").write_text("name;epoch_mjd;mask\ncube;58000,25;outside 95,5 mas\n")
        write_config(config, **keys | (given if way == "keys" else {"targets": "t.csv"}))
    assert launch(make_plan(config), ["-c1", "--until", "prepare"]) == 0
    stored = tmp_path / "results/cube/observation.h5"
    assert open_product(stored).values["epoch_mjd"] == 58000.25
    for observation in (load_prepared(stored), load_observation(**keys, **given)):
        np.testing.assert_array_equal(observation.mask, radii(observation.mask.shape) <= 9.55)
