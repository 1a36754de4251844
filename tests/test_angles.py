import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from rexpaco import InputError, load_observation
from rexpaco.formats.binary.containers import ANGLES as ROLE
from rexpaco.formats.lists import read_list
from rexpaco.optics.angles import rotation_span
from rexpaco.remarks import Remarks

ANGLES = np.array([-12.5, -3.125, 0, 7.25, 21.375, 40])


def read_angles(path):
    return read_list(path, ROLE, None, Remarks()).require()


def lines(template, comma=False):
    return "".join(
        template.format(i=i, a=f"{a:g}".replace(".", "," if comma else ".")) + "\n"
        for i, a in enumerate(ANGLES)
    )


TEXTS = {
    "plain": lines("{a}").encode(),
    "header": ("parang (deg)\n" + lines("{a}")).encode(),
    "title and empty rows": ("Night of 2019-05-03, run 2\n\nANGLE\n\n" + lines("{a}\n")).encode(),
    "comments": ("# 6 angles\n" + lines("{a} # ok")).encode(),
    "bom": lines("{a}").encode("utf-8-sig"),
    "utf-16": lines("{a}").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lines("{a}").encode("utf-16-be"),
    "latin-1": ("angle (°)\n" + lines("{a}°")).encode("cp1252"),
    "decimal commas": lines("{a}", comma=True).encode(),
    "quoted decimal commas": ('"angle"\n' + lines('"{a}"', comma=True)).encode(),
    "semicolons": ("frame;PA\n" + lines("{i};{a}", comma=True)).encode(),
    "named column": ("seeing,Parang,file\n" + lines("0.8{i},{a},f{i}.fits")).encode(),
    "row numbers": lines("{i}\t{a}").encode(),
    "one line": ", ".join(map(str, ANGLES)).encode(),
    "one line of decimal commas": " ".join(map(str, ANGLES)).replace(".", ",").encode(),
    "typographic minus": lines("{a}").replace("-", "−").encode(),
    "old mac": lines("{a}").replace("\n", "\r").encode(),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_text_lists_give_the_same_angles(tmp_path, kind):
    (tmp_path / "angles.txt").write_bytes(TEXTS[kind])
    np.testing.assert_array_equal(read_angles(tmp_path / "angles.txt"), ANGLES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5\n1,7\n2,9\n3,11\n", "decimal comma, or a row number"),
        ("1.5 8.1\n2.5 9.7\n3.5 9.9\n", "which column"),
        ("1.5\n2.5\nlost\n4.5\n", "line 3"),
        ("angle\n", "no numbers"),
        ("angle\nNaN\n2.5\n3.5\n", "line 2"),
        ("(1.5)\n2.5\n3.5\n", "line 1"),
    ],
)
def test_doubtful_text_is_refused(tmp_path, text, cause):
    (tmp_path / "angles.txt").write_text(text)
    with pytest.raises(InputError, match=rf"angles\.txt.*{cause}"):
        read_angles(tmp_path / "angles.txt")


def test_arrays_and_tables_give_the_same_angles(tmp_path):
    fits.writeto(tmp_path / "column.fits", ANGLES[:, None])
    fits.writeto(tmp_path / "row.fits", ANGLES[None])
    np.save(tmp_path / "angles.npy", ANGLES)
    Table({"MJD": np.arange(6.0), "PARANG": ANGLES, "FILE": list("abcdef")}).write(tmp_path / "table.fits")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_angles(path), ANGLES)


@given(st.floats(-720, 720), st.floats(1, 250), st.sampled_from([0, 180]))
def test_wrapping_does_not_change_the_rotation(start, span, cut):
    assert rotation_span((np.linspace(start, start + span, 20) + cut) % 360 - cut) == pytest.approx(
        span, abs=1e-6
    )


def test_sign_then_offset(files):
    stored = fits.getdata(files["angles"])
    np.testing.assert_allclose(load_observation(**files, angle_sign=-1, angle_offset=10).angles, 10 - stored)


@pytest.mark.parametrize("count", [11, 13])
def test_a_wrong_count_is_refused_with_both_counts(files, count):
    fits.writeto(files["angles"], np.arange(count) * 5.0, overwrite=True)
    with pytest.raises(InputError, match=rf"12 frames.*angles\.fits has {count} angles"):
        load_observation(**files)


def test_radians_and_small_rotations_are_named(files):
    stored = fits.getdata(files["angles"])
    fits.writeto(files["angles"], np.deg2rad(stored), overwrite=True)
    assert "radians" in load_observation(**files).warnings[0]
    np.testing.assert_allclose(load_observation(**files, angle_unit="rad").angles, stored)
    fits.setval(files["angles"], "BUNIT", value="rad")
    np.testing.assert_allclose(load_observation(**files).angles, stored)
    fits.writeto(files["angles"], stored / 1000, overwrite=True)
    with pytest.raises(InputError, match=r"angles\.fits.*rotation is 0\.077°"):
        load_observation(**files)
