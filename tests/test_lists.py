"""Which numbers of a file are the angles, in which unit, and what a damaged row costs."""

import io
import json

import h5py
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from rexpaco import InputError, load_observation
from rexpaco.reading.loader import read_observation
from rexpaco.settings import DataSettings

ANGLES = np.linspace(-20, 57, 12) + 0.125
AIRMASS = 1.1 + (ANGLES / 100) ** 2


def rows(template):
    return [template.format(i=i, a=a, r=np.deg2rad(a), x=AIRMASS[i]) for i, a in enumerate(ANGLES)]


def written(form, **columns):
    text = io.StringIO()
    Table(columns).write(text, format=form)
    return text.getvalue()


@pytest.fixture
def load(files, tmp_path):
    def load(text, **settings):
        (tmp_path / "angles.txt").write_text(text if isinstance(text, str) else "\n".join(text), "utf-8")
        return load_observation(**files | {"angles": tmp_path / "angles.txt"}, **settings)

    return load


TEXTS = {
    "printed list": str(ANGLES.tolist()),
    "printed tuple": str(tuple(ANGLES.tolist())),
    "unit in each row": rows("{r} rad"),
    "sentence": ["# Rotation from the hour angle of each frame", *rows("{a}")],
    "printed array": repr(ANGLES),
    "printed column": str(ANGLES[:, None]),
    "printed scalars": str(list(ANGLES)),
    "printed quantity": str((ANGLES * u.deg).to(u.rad)),
    "json": json.dumps(ANGLES.tolist(), indent=1),
    "ecsv": written("ascii.ecsv", airmass=AIRMASS, angle=(ANGLES * u.deg).to(u.rad)),
    "printed table": str(Table({"airmass": AIRMASS, "angle": (ANGLES * u.deg).to(u.rad)})),
    "fixed width": written("ascii.fixed_width", airmass=AIRMASS, angle=ANGLES),
    "hour angle": ["hour_angle,q", *rows("{x},{a}")],
    "angle and its error": ["angle_err;angle", *rows("{x};{a}")],
    "row of units": ["airmass,angle", ",rad", *rows("{x},{r}")],
    "unit in a comment": ["# all in radians", "# angle", *rows("{r}")],
    "pandas": [",0", *rows("{i},{a}")],
    "R": ['"x" "angle"', *rows('"{i}" {x} {a}')],
    "gaps in another column": [
        "seeing,angle",
        *(f"{'' if i % 3 else 0.8},{a}" for i, a in enumerate(ANGLES)),
    ],
    "NaN in another column": ["seeing angle", f"nan {ANGLES[0]}", *rows("{x} {a}")[1:]],
}


@pytest.mark.parametrize("kind", TEXTS)
def test_titles_units_and_brackets_are_understood(load, kind):
    np.testing.assert_allclose(load(TEXTS[kind]).angles, ANGLES, atol=1e-5)


def test_the_chosen_column_is_named_and_a_doubtful_one_is_asked_for(load):
    assert "The angles are the column 'q' of angles.txt." in load(TEXTS["hour angle"]).notes
    for text in (["file,hour_angle", *rows("f{i},{a}")], ["parang,derot", *rows("{x},{a}")]):
        with pytest.raises(InputError, match="set angles_key to one of"):
            load(text)
    np.testing.assert_array_equal(load(text, angles_key="derot").angles, ANGLES)


@pytest.mark.parametrize("frame", [0, 7])
@pytest.mark.parametrize(
    ("template", "damaged"),
    [
        ("{a}", "nan"),
        ("{a}", "#N/A"),
        ("{a}", "--"),
        ("{a}", "1O.5"),
        ("f{i}.fits,{a}", "f0.fits,NaN"),
        ("f{i}.fits,{a}", "f0.fits,"),
        ("f{i}.fits,{a}", "f0.fits,lost"),
        ("f{i}.fits {a}", "f0.fits"),
        ("{x},{a}", "1.5,3,5"),
    ],
)
def test_a_damaged_row_is_named_unless_its_frame_is_dropped(load, template, damaged, frame):
    lines = ["angle" if template == "{a}" else f"other{template[-4]}angle", *rows(template)]
    lines[frame + 1] = damaged
    with pytest.raises(InputError, match=rf"angles\.txt, line {frame + 2}:"):
        load(lines)
    np.testing.assert_array_equal(load(lines, drop_frames=[frame]).angles, np.delete(ANGLES, frame))


def test_a_gap_in_a_list_on_one_line_keeps_its_place(load):
    text = " ".join(["nan", *rows("{a}")[1:]])
    np.testing.assert_array_equal(load(text, drop_frames=0).angles, ANGLES[1:])


@pytest.mark.parametrize("name", ["table.ecsv", "table.fits"])
def test_a_masked_angle_is_no_number(files, tmp_path, name):
    whole = np.rint(ANGLES).astype(int)
    Table({"angle": MaskedColumn(whole, mask=np.arange(12) == 4)}).write(tmp_path / name)
    files["angles"] = tmp_path / name
    with pytest.raises(InputError, match="entry 4 is not finite"):
        load_observation(**files)
    np.testing.assert_array_equal(load_observation(**files, drop_frames=4).angles, np.delete(whole, 4))


@pytest.mark.parametrize("turned", [False, True])
def test_a_key_picks_a_row_of_an_array(files, turned):
    table = np.array([AIRMASS, ANGLES])
    fits.writeto(files["angles"], table.T if turned else table, overwrite=True)
    np.testing.assert_array_equal(load_observation(**files, angles_key="1").angles, ANGLES)
    with pytest.raises(InputError, match="set angles_key to one of 0, 1"):
        load_observation(**files)


def test_names_and_units_of_datasets_are_used(files, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["hour_angle"], file["rotation"] = AIRMASS, np.deg2rad(ANGLES)
        file["rotation"].attrs["units"] = "radians"
    np.testing.assert_allclose(load_observation(**files | {"angles": tmp_path / "a.h5"}).angles, ANGLES)


def test_a_parallactic_angle_leaves_north_unknown_until_an_offset_is_set(load):
    assert "North is unknown" in load(["PARANG", *rows("{a}")]).warnings[0]
    assert load(["PARANG", *rows("{a}")], angle_offset=0).warnings == ()


@pytest.mark.parametrize("text", ["1.65", "1650", "1.65e-6", "wavelength (Angstrom)\n16500"])
def test_wavelengths_are_recorded_in_microns(files, tmp_path, text):
    (tmp_path / "w.txt").write_text(text)
    _, record = read_observation(DataSettings(**files, wavelengths=tmp_path / "w.txt"))
    assert record["wavelength_um"] == pytest.approx(1.65)
