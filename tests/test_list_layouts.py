"""Lists in text whose layout only their expected length settles."""

import numpy as np
import pytest
from astropy.io import fits

from rexpaco import InputError, load_observation
from tests.helpers import speckles

ANGLES = (np.linspace(150, 207, 20) + 180) % 360 - 180


@pytest.fixture
def load(tmp_path):
    fits.writeto(tmp_path / "cube.fits", np.array([speckles(20, (17, 17), k) for k in range(4)]))

    def load(angles=None, wavelengths="1 1.1 1.2 1.3"):
        (tmp_path / "a.txt").write_text(angles or "\n".join(map(str, ANGLES)))
        (tmp_path / "w.csv").write_text(wavelengths)
        files = {"cube": "cube.fits", "angles": "a.txt", "wavelengths": "w.csv"}
        return load_observation(
            **{key: tmp_path / name for key, name in files.items()}, psf_fwhm=3, channel=1
        )

    return load


def wrapped(values, width, separator=" ", end=""):
    cells = [f"{value:10.5f}" for value in values]
    return "".join(separator.join(cells[i : i + width]) + end + "\n" for i in range(0, len(cells), width))


@pytest.mark.parametrize(
    "text",
    [
        wrapped(ANGLES, 6),
        wrapped(ANGLES, 5),
        wrapped(ANGLES, 19),
        wrapped(ANGLES, 6, ",", ","),
        wrapped(ANGLES, 8, ";").replace(".", ","),
        "IDL> print, pa\n" + wrapped(ANGLES, 6),
        "# in radians\n" + wrapped(np.deg2rad(ANGLES), 3),
    ],
)
def test_angles_may_run_on_over_the_lines(load, text):
    assert load(text).angles % 360 == pytest.approx(ANGLES % 360, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (wrapped(ANGLES[:-1], 6), "has 19 angles"),
        (wrapped(ANGLES, 6).replace("171.00000", "171.0O000"), r"line 2: .*171\.0O000"),
        (wrapped(np.c_[np.arange(10), ANGLES[:10]].ravel(), 2), "has 10 angles"),  # a table that is too short
    ],
)
def test_what_is_wrong_with_such_a_list_is_named(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@pytest.mark.parametrize("units", ["-,-", "--,--", "---,---", "-,nm", "—,[nm]"])
def test_a_row_of_dashes_under_the_titles_is_no_wavelength(load, units):
    assert (
        load(wavelengths=f"channel,wavelength\n{units}\n0,1000\n1,1010\n2,1020\n3,1030\n").wavelength == 1.01
    )


def test_dashes_may_be_followed_by_a_space_or_a_remark(load):
    rows = "".join(f"{k}, {1000 + 10 * k}.5, good\n" for k in range(4))
    assert load(wavelengths=f"channel, wavelength, quality\n-, -, good\n{rows}").wavelength == pytest.approx(
        1.0105
    )


def test_dashes_that_may_be_a_missing_value_are_named(load):
    with pytest.raises(InputError, match=r"has 6 wavelengths.*line 2"):
        load(wavelengths="wavelength\n-\n1\n2\n3\n4\n5\n")
    with pytest.raises(InputError, match="line 2"):
        load("angle\n-\n" + "\n".join(map(str, ANGLES[1:])))
